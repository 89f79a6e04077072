"""The law of Poisson noise."""

import math
from dataclasses import dataclass

import numpy as np

from ...engine import Floats, Sample
from ...noise import Poisson, Scale, anscombe
from ..smoothing import smoothed
from .law import Law

# Keeps the tangent of the square root finite where there are no counts.
_DARK = 0.03
# With this much more in the mean, a single count on black ground is no outlier.
_DARK_FOR_EXCESS = 10 * _DARK
# Anscombe's transform, 2 √(n + 3/8), goes on below zero counts along its tangent there.
_ROOT_AT_ZERO = anscombe.SHIFT**0.5


@dataclass(frozen=True)
class Counts(Law):
    """Poisson noise, as values whose variance equals their mean."""

    gain: float
    foot: float
    least: float
    """The lowest count that a result may have."""

    @classmethod
    def of(cls, noise: Poisson, sample: Sample) -> "Counts":
        gain = noise.gain or 1.0
        foot = (noise.offset or 0.0) - noise.read_sigma**2 / gain
        # The offset is only an estimate, so it bounds nothing. But a scene of counts is not
        # negative, unless the image itself is.
        signed = sample.values.min(initial=0) < 0
        return cls(gain, foot, -math.inf if signed else -foot / gain)

    @property
    def scale(self) -> Scale:
        """The stabilising transform of the linear values, for the first estimate."""
        return Poisson(1).unit_scale()

    def stabilised(self, counts: Floats) -> Floats:
        return self.scale.forward(np.maximum(counts, 0)) + np.minimum(counts, 0) / _ROOT_AT_ZERO

    def unstabilised(self, unit: Floats) -> Floats:
        """Undo `stabilised` for a noise-free estimate. Below zero counts it is a straight line."""
        counts = np.maximum(self.scale.backward(np.maximum(unit, 0)), 0)
        return counts + np.minimum(unit - 2 * _ROOT_AT_ZERO, 0) * _ROOT_AT_ZERO

    def expected(self, estimate: Floats) -> Floats:
        return (
            self.scale.expected(np.maximum(estimate, 0)) + np.minimum(estimate, 0) / _ROOT_AT_ZERO
        )

    def linearised(self, estimate: Floats) -> Floats:
        deviation = np.sqrt(self.variance(estimate))
        return 2 * deviation + np.minimum(estimate, 0) / deviation

    def departure(self, counts: Floats, estimate: Floats) -> Floats:
        return (counts - estimate) / np.sqrt(
            self.variance(np.maximum(estimate, smoothed(counts, 5)))
        )

    def mixing_variance(self, counts: Floats) -> float:
        known = counts[~np.isnan(counts)]
        return max(float(known.mean()), 1e-6) if known.size else 1.0

    def roughly_linearised(self, counts: Floats) -> Floats:
        return self.forward(counts, smoothed(counts, 3))[1]

    def bounded(self, estimate: Floats) -> Floats:
        return np.maximum(estimate, self.least)

    def linear(self, values: Floats) -> Floats:
        return (values - self.foot) / self.gain

    def stored(self, counts: Floats) -> Floats:
        return counts * self.gain + self.foot

    def variance(self, estimate: Floats) -> Floats:
        return np.maximum(estimate, 0) + _DARK

    def forward(self, counts: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        pilot = self.linearised(estimate)
        return pilot, pilot + (counts - estimate) / np.sqrt(self.variance(estimate))

    def backward(self, step: Floats, estimate: Floats) -> Floats:
        """Move the estimate by a step on that scale: up along the tangent, down along the curve."""
        deviation = np.sqrt(self.variance(estimate))
        lower = np.maximum(deviation + np.minimum(step, 0) / 2, _DARK**0.5)
        along_curve = 2 * (lower - deviation)
        return estimate + lower**2 - deviation**2 + (step - along_curve) * lower

    def excess(self, counts: Floats, estimate: Floats) -> Floats:
        """Return how many standard deviations each pixel lies above the estimate, by deviance."""
        mean = np.maximum(estimate, 0) + _DARK_FOR_EXCESS
        ratio = np.maximum(counts / mean, 1)
        return np.sqrt(2 * mean * np.maximum(ratio * np.log(ratio) - ratio + 1, 0))
