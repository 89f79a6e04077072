"""The scales on which methods work, and the way there and back.

Each noise model names two. On its `natural_scale` noise is additive or, for speckle, multiplies
power. On its `unit_scale` it is always additive, with unit variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Tile
from ..engine.jit import jit
from ..engine.quantiles import quantile, thinned
from . import anscombe, domains

# The floor of power is this quantile, which a few stray pixels do not move. So many values put
# two hundred below it.
_DARKEST, _ENOUGH_VALUES = 0.002, 100_000


@dataclass(frozen=True)
class Scale:
    """The image's own values. On any scale, noise variance = variance + relative × mean²."""

    variance: float = 0.0
    relative: float = 0.0

    def forward(self, values: Floats) -> Floats:
        """Bring noisy pixels to this scale."""
        return values

    def expected(self, means: Floats) -> Floats:
        """Bring a noise-free estimate to this scale: the average of `forward` over the noise."""
        return self.forward(means)

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        """Return to the image's units without bias. `residual` is the share of variance left."""
        return values

    def around(
        self, run: Callable[[Tile], NDArray], residual: float = 0.0
    ) -> Callable[[Tile], NDArray]:
        """Make a kernel written for this scale work on the image's values.

        `run` must leave the tile's values as they are. A pixel that it did not change comes back
        exactly, free of any bias correction.
        """
        if type(self) is Scale:
            return run

        def run_on_scale(tile: Tile) -> NDArray:
            before = self.forward(tile.values)
            after = run(replace(tile, values=before))
            rounding = 8 * float(np.finfo(after.dtype).eps)
            after = np.ascontiguousarray(after, dtype=float)
            restored = self.backward(after, residual)
            _keep_unchanged(tile.values, before, after, rounding, restored)
            return restored

        return run_on_scale


@dataclass(frozen=True, kw_only=True)
class Divided(Scale):
    sigma: float

    def forward(self, values: Floats) -> Floats:
        return values / self.sigma

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        return values * self.sigma


@dataclass(frozen=True, kw_only=True)
class Anscombe(Scale):
    gain: float
    offset: float
    read: float

    def forward(self, values: Floats) -> Floats:
        return anscombe.forward((values - self.offset) / self.gain, self.read)

    def expected(self, means: Floats) -> Floats:
        return anscombe.expected((means - self.offset) / self.gain, self.read)

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        return anscombe.inverse(values, self.read, residual) * self.gain + self.offset


@dataclass(frozen=True, kw_only=True)
class AsPower(Scale):
    domain: str

    def forward(self, values: Floats) -> Floats:
        return domains.to_power(values, self.domain)

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        return domains.from_power(values, self.domain)


@dataclass(frozen=True, kw_only=True)
class Logarithm(Scale):
    domain: str
    floor: float
    bias: float
    spread: float

    def forward(self, values: Floats) -> Floats:
        power = domains.to_power(values, self.domain)
        return np.log(np.where(power <= 0, self.floor, power)) / self.spread

    def expected(self, means: Floats) -> Floats:
        return self.forward(means) + self.bias / self.spread

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        power = np.exp(values * self.spread - (1 - residual) * self.bias)
        return domains.from_power(power, self.domain)


def power_floor(values: Floats, domain: str) -> float:
    """Return a power as low as the image's darkest, to stand in for zero and below."""
    power = domains.to_power(thinned(values, _ENOUGH_VALUES), domain)
    positive = power[power > 0]
    return float(quantile(positive, _DARKEST)) if positive.size else 1.0


@jit
def _keep_unchanged(
    values: Floats, before: Floats, after: Floats, rounding: float, restored: Floats
) -> None:
    """Put `values` into `restored` where `after` equals `before`. The first two have a margin."""
    depth, rows, columns = after.shape
    dz, dy = (before.shape[0] - depth) // 2, (before.shape[1] - rows) // 2
    dx = (before.shape[2] - columns) // 2
    for z in range(depth):
        for y in range(rows):
            stored, old = values[z + dz, y + dy, dx:], before[z + dz, y + dy, dx:]
            new, out = after[z, y], restored[z, y]
            for x in range(columns):
                same = abs(new[x] - old[x]) <= rounding * abs(old[x])
                out[x] = stored[x] if same else out[x]
