"""What a restoration took out of an image, in units of the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine import Array, Floats, Kernel, Progress, Sample, Scene, Tile, Triple, listen, restore
from ..noise import FittedNoise, NoiseLike, fit, resolve
from .evidence.pair import box_around


@dataclass(frozen=True, eq=False)
class Piece:
    """One (z, y, x) part of an image before and after. Both are the noise's linear values."""

    before: Floats
    after: Floats
    noise: FittedNoise
    strength: Floats
    """The noise's map: a factor on its standard deviation."""

    @classmethod
    def of(cls, noise: FittedNoise, before: Floats, after: Floats, origin: Triple) -> "Piece":
        """Return the piece with these stored values."""
        strength = noise.strength(origin, before.shape)
        return cls(noise.linear(before), noise.linear(after), noise, strength)

    def trimmed(self) -> "Piece":
        """Leave out the margins in which nothing was removed that could be measured."""
        box = box_around(np.isfinite(self.removed))
        strength = np.broadcast_to(self.strength, self.before.shape)
        return Piece(self.before[box], self.after[box], self.noise, strength[box])

    @cached_property
    def deviation(self) -> Floats:
        """The noise's standard deviation at the restored level; NaN where it has none."""
        variance = self.noise.variance(self.after) * self.strength**2
        return np.sqrt(np.where(variance > 0, variance, np.nan))

    @cached_property
    def removed(self) -> Floats:
        return (self.before - self.after) / self.deviation

    @cached_property
    def symmetric(self) -> Floats:
        """`removed`, with speckle made nearly Gaussian by a cube root (Wilson and Hilferty).

        As a plain ratio, a lost dark line would hardly count, and a bright grain far too much.
        """
        return self.noise.symmetric(self.removed)

    @cached_property
    def fullness(self) -> Floats:
        """The variance that `removed` should have: 1, but less where there are hardly counts."""
        return self.noise.bare_variance(self.after) * (self.strength / self.deviation) ** 2

    def drawn(self, valid: Array, rng: np.random.Generator) -> Floats:
        """Draw what `removed` would hold at the `valid` pixels if it were the model's noise."""
        levels = self.after[valid]
        return self.noise.independent_draws(levels, rng) / np.sqrt(self.noise.variance(levels))


def removed_part(
    scene: Scene, restored: Array, nodata: float, noise: NoiseLike, progress: Progress = None
) -> Array:
    """Return (image − restored) / noise at every pixel; lazily, if the image is lazy.

    `nodata` is the marker in `restored`.
    """

    def plan(sample: Sample) -> Kernel:
        fitted = fit(resolve(noise, sample), sample)

        def run(tile: Tile) -> Floats:
            after = tile.companions["restored"]
            after = np.where(after == nodata, np.nan, after)
            return Piece.of(fitted, tile.values, after, tile.origin).removed

        return Kernel(run, (0, 0, 0), kind="map")

    with listen():
        return restore(scene, plan, None, progress, {"restored": restored})
