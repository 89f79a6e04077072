"""Poisson noise: the generalised Anscombe transform, and the tangent of the square root."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from ...engine import Floats, Sample
from .. import anscombe
from ..unevenness import is_uneven
from .base import FittedNoise

# In counts. It keeps the tangent of the square root finite where there are none.
_DARK = 0.03
# With this much more in the mean, a single count on black ground is no outlier.
_DARK_FOR_EXCESS = 10 * _DARK
# Anscombe's transform, 2 √(n + 3/8), goes on below zero counts along its tangent there.
_ROOT_AT_ZERO = anscombe.SHIFT**0.5


class CountingNoise(FittedNoise):
    """Above the `foot`, and in units of the gain, the variance equals the mean."""

    def fitted_to(self, sample: Sample) -> Self:
        # The offset is only an estimate, so it bounds nothing. But a scene of counts is not
        # negative, unless the image itself is.
        signed = any((patch < 0).any() for patch in sample.patches)
        return replace(super().fitted_to(sample), lowest=-np.inf if signed else 0.0)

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
        def continued(transform: Callable[[Floats, float], Floats], values: Floats) -> Floats:
            counts = self._counts(values)
            return transform(np.maximum(counts, 0), 0.0) + np.minimum(counts, 0) / _ROOT_AT_ZERO

        known = 0.0 if prior is None else continued(anscombe.expected, prior)
        unit = run(continued(anscombe.forward, values) - known) + known
        counts = np.maximum(anscombe.inverse(np.maximum(unit, 0), 0.0, 0.0), 0)
        counts += np.minimum(unit - 2 * _ROOT_AT_ZERO, 0) * _ROOT_AT_ZERO
        return counts * self._gain + self.foot

    def linearised(self, estimate: Floats) -> Floats:
        root = self._root(estimate)
        return 2 * root + np.minimum(self._counts(estimate), 0) / root

    def unit(self, estimate: Floats) -> Floats:
        return self._gain * self._root(estimate)

    def stepped(self, estimate: Floats, step: Floats) -> Floats:
        """Go up along the tangent, and down along the curve."""
        root = self._root(estimate)
        lower = np.maximum(root + np.minimum(step, 0) / 2, _DARK**0.5)
        return estimate + self._gain * (lower**2 - root**2 + (step - 2 * (lower - root)) * lower)

    def excess(self, values: Floats, estimate: Floats) -> Floats:
        """Return the root of the deviance, of pixels that lie above the estimate."""
        mean = np.maximum(self._counts(estimate), 0) + _DARK_FOR_EXCESS
        ratio = np.maximum(self._counts(values) / mean, 1)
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
        return np.sqrt(np.maximum(self._counts(estimate), 0) + _DARK)
