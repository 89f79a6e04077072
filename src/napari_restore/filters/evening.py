"""Letting a filter that assumes even noise follow the noise's map."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Sample, Tile, Triple
from ..engine.quantiles import thinned
from ..noise import Noise, Scale, Speckle
from ..noise.unevenness import is_uneven, strength_in_box


def evened(scale: Scale, noise: Noise, sample: Sample, first: int = 0) -> Scale:
    """Return a scale on which a kernel finds the noise equally strong in all places.

    `first` is the axis of (z, y, x) that comes first in the kernel's tiles.
    """
    if isinstance(noise, Speckle) or not is_uneven(noise) or not sample.values.size:
        return scale
    middle = float(np.median(scale.forward(thinned(sample.values, 10_000))))
    return _Evened(
        scale.variance,
        scale.relative,
        scale=scale,
        noise=noise,
        shape=sample.grid.shape,
        middle=middle,
        first=first,
    )


@dataclass(frozen=True, kw_only=True)
class _Evened(Scale):
    scale: Scale
    noise: Noise
    shape: Triple
    first: int
    middle: float
    """The level that dividing by the map leaves alone, so that the map hardly prints on it."""

    def forward(self, values: Floats) -> Floats:
        return self.scale.forward(values)

    def expected(self, means: Floats) -> Floats:
        return self.scale.expected(means)

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        return self.scale.backward(values, residual)

    def around(
        self, run: Callable[[Tile], NDArray], residual: float = 0.0
    ) -> Callable[[Tile], NDArray]:
        def run_evenly(tile: Tile) -> NDArray:
            shape = tile.values.shape
            size = np.moveaxis(tile.values, 0, self.first).shape
            strength = strength_in_box(self.noise, self.shape, tile.origin, size)
            strength = np.moveaxis(strength, self.first, 0)
            even = self.middle + (tile.values - self.middle) / strength
            after = run(replace(tile, values=even))
            core = tuple(
                slice((whole - part) // 2, (whole + part) // 2)
                for whole, part in zip(shape, after.shape, strict=True)
            )
            return tile.values[core] + (after - even[core]) * np.broadcast_to(strength, shape)[core]

        return self.scale.around(run_evenly, residual)
