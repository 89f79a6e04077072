"""Additive noise whose strength is a table of the brightness."""

from functools import cached_property

import numpy as np

from ...engine import Floats
from .base import FittedNoise

# Entries of the transform between two rows of the model, and beyond its first and last.
_STEPS = 32
# Means over the noise are taken at so many Gauss-Hermite nodes, which span this many σ.
_NODES, _SPAN = 15, 6.4


class TabulatedNoise(FittedNoise):
    """The transform f(μ) = ∫ dμ / σ(μ) is summed once, and then read in either direction."""

    def stabilised(self, values: Floats) -> Floats:
        levels, unit = self._transform
        return _continued(values, levels, unit)

    def expected(self, means: Floats) -> Floats:
        return _continued(means, self._transform[0], self._averages)

    def unstabilised(self, unit: Floats, residual: float = 0.0) -> Floats:
        levels, exact = self._transform
        return _continued(unit, residual * exact + (1 - residual) * self._averages, levels)

    @cached_property
    def _transform(self) -> tuple[Floats, Floats]:
        """Levels, and f at each. At both ends, noise no longer reaches where f is bent."""
        given = np.array(self.model.by_level)[:, 0]
        first, last = 2 * _SPAN * self.unit(given[[0, -1]])
        knots = np.r_[given[0] - first, given, given[-1] + last]
        places = np.arange((len(knots) - 1) * _STEPS + 1) / _STEPS
        levels = np.interp(places, np.arange(len(knots)), knots)
        steps = np.diff(levels) / self.unit((levels[1:] + levels[:-1]) / 2)
        return levels, np.r_[0, np.cumsum(steps)]

    @cached_property
    def _averages(self) -> Floats:
        """The mean of f over the noise at each level. It is made to rise, to have an inverse."""
        levels, unit = self._transform
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        noisy = levels[:, None] + self.unit(levels)[:, None] * nodes
        averages = np.average(self.stabilised(noisy), 1, weights)
        least = 0.1 * unit
        return np.maximum.accumulate(averages - least) + least


def _continued(wanted: Floats, known: Floats, values: Floats) -> Floats:
    """Interpolate linearly, and go on straight beyond both ends."""
    first, last = ((values[j] - values[i]) / (known[j] - known[i]) for i, j in ((0, 1), (-2, -1)))
    beyond = first * np.minimum(wanted - known[0], 0) + last * np.maximum(wanted - known[-1], 0)
    return np.interp(wanted, known, values) + beyond
