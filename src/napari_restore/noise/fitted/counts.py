"""Poisson noise: the generalised Anscombe transform, and the tangent of the square root."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...engine import Floats, Sample
from ...engine.quantiles import thinned
from .. import anscombe
from ..unevenness import is_uneven
from .base import FittedNoise

# In counts. It keeps the tangent of the square root finite where there are none.
_DARK = 0.03
# With this much more in the mean, a single count on black ground is no outlier.
_DARK_FOR_EXCESS = 10 * _DARK
# So many pixels are searched for those under the foot, of which so many must lie there.
_SEARCHED, _ENOUGH_BELOW = 100_000, 20


@dataclass(frozen=True, eq=False)
class CountingNoise(FittedNoise):
    """Above the `foot`, and in units of the gain, the variance equals the mean."""

    least: float = 0.0
    """In counts, the variance that pixels under the foot prove. Were the law followed further down,
    a deep trough of the noise would seem free of noise, and stay as a black speck."""

    def fitted_to(self, sample: Sample) -> Self:
        # The offset is only an estimate, so it bounds nothing. But a scene of counts is not
        # negative, unless the image itself is.
        signed = any((patch < 0).any() for patch in sample.patches)
        counts = self._counts(thinned(sample.values, _SEARCHED))
        below = counts[counts < 0]
        # The median square of a normal variable is 0.455 of its variance.
        least = float(np.median(below**2)) / 0.455 if below.size >= _ENOUGH_BELOW else 0.0
        return replace(super().fitted_to(sample), lowest=-np.inf if signed else 0.0, least=least)

    @property
    def foot(self) -> float:
        return self._offset - self._gain * self._read**2

    @property
    def floor(self) -> float:
        return self._offset + anscombe.SHIFT * self._gain

    def bare_variance(self, levels: Floats) -> Floats:
        return self._gain**2 * np.maximum(self._counts(levels), self._read**2 + 1e-6)

    def stabilised(self, values: Floats) -> Floats:
        return anscombe.forward((values - self._offset) / self._gain, self._read)

    def unstabilised(self, unit: Floats, residual: float = 0.0) -> Floats:
        return anscombe.inverse(unit, self._read, residual) * self._gain + self._offset

    def expected(self, means: Floats) -> Floats:
        return anscombe.expected((means - self._offset) / self._gain, self._read)

    def first_estimate(
        self, values: Floats, prior: Floats | None, run: Callable[[Floats], Floats]
    ) -> Floats:
        # Anscombe's transform, 2 √(n + 3/8), goes on below zero counts in a straight line.
        root = (anscombe.SHIFT + self.least) ** 0.5

        def continued(transform: Callable[[Floats, float], Floats], values: Floats) -> Floats:
            counts = self._counts(values)
            return transform(np.maximum(counts, 0), 0.0) + np.minimum(counts, 0) / root

        known = 0.0 if prior is None else continued(anscombe.expected, prior)
        unit = run(continued(anscombe.forward, values) - known) + known
        counts = np.maximum(anscombe.inverse(np.maximum(unit, 0), 0.0, 0.0), 0)
        counts += np.minimum(unit - 2 * anscombe.SHIFT**0.5, 0) * root
        return counts * self._gain + self.foot

    def linearised(self, estimate: Floats) -> Floats:
        root = self._root(estimate)
        return 2 * root + np.minimum(self._counts(estimate) - self.least, 0) / root

    def unit(self, estimate: Floats) -> Floats:
        return self._gain * self._root(estimate)

    def stepped(self, estimate: Floats, step: Floats) -> Floats:
        """Go up along the tangent, and down along the curve."""
        root = self._root(estimate)
        lower = np.maximum(root + np.minimum(step, 0) / 2, (self.least + _DARK) ** 0.5)
        return estimate + self._gain * (lower**2 - root**2 + (step - 2 * (lower - root)) * lower)

    def excess(self, values: Floats, estimate: Floats) -> Floats:
        """Return the root of the deviance."""
        mean = np.maximum(self._counts(estimate), self.least) + _DARK_FOR_EXCESS
        ratio = np.maximum(1 + (values - estimate) / (self._gain * mean), 1e-9)
        return np.sqrt(2 * mean * np.maximum(ratio * np.log(ratio) - ratio + 1, 0))

    def independent_draws(self, levels: Floats, rng: np.random.Generator) -> Floats:
        # Correlated counts have been averaged, so they are no longer whole.
        if not self.spectrum.is_white or is_uneven(self.model):
            return super().independent_draws(levels, rng)
        counts = np.clip((levels - self._offset) / self._gain, 0, 1e15)
        return self._gain * (rng.poisson(counts) - counts + rng.normal(0, self._read, levels.shape))

    @property
    def _gain(self) -> float:
        return float(self.model.gain)

    @property
    def _offset(self) -> float:
        return self.model.offset or 0.0

    @property
    def _read(self) -> float:
        return float(self.model.read_sigma / self._gain)

    def _counts(self, values: Floats) -> Floats:
        return (values - self.foot) / self._gain

    def _root(self, estimate: Floats) -> Floats:
        return np.sqrt(np.maximum(self._counts(estimate), self.least) + _DARK)
