"""The law of speckle."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaincinv

from ...engine import Floats, Sample
from ...noise import Scale, Speckle, domains
from ...noise.estimation.thermal import thermal_power
from ...noise.scales import power_floor
from ..smoothing import smoothed
from .law import Law

# The share of the pixel in a mix with the estimate, whose logarithm is taken (Azzari and Foi's
# idea). Towards 0 it is the tangent; more tames speckle's long bright tail.
_MIX = 0.4
# How far below its surroundings a pixel's natural logarithm may lie: 15 dB.
_DEEPEST = 3.5
# Enough is added to negative power to lift its lowest sampled pixel above zero, with this margin
# for the pixels that the sample missed.
_BEYOND_LOWEST = 1.2
# Keeps the exponential of a step finite.
_LONGEST_STEP = 200
# Means over speckle are taken at so many of its quantiles.
_QUANTILES = 2000


@dataclass(frozen=True)
class Power(Law):
    """Speckle, as values whose standard deviation is their mean over √looks."""

    looks: float
    domain: str
    floor: float
    thermal: float

    @classmethod
    def of(cls, noise: Speckle, sample: Sample) -> "Power":
        thermal, looks = thermal_power(sample, noise)
        if noise.domain == "intensity":
            thermal = max(thermal, -_BEYOND_LOWEST * float(sample.values.min(initial=0)))
        floor = power_floor(sample.values, noise.domain)
        return cls(looks, noise.domain, floor, thermal)

    @cached_property
    def scale(self) -> Scale:
        return Speckle(self.looks).unit_scale(np.array([self.floor + self.thermal]))

    def stabilised(self, power: Floats) -> Floats:
        """Return the scaled logarithm, without the deep nulls that would pass for dark spots."""
        unit = self.scale.forward(power)
        deepest = _DEEPEST / math.sqrt(domains.log_variance(self.looks))
        return np.maximum(unit, smoothed(unit, 3) - deepest)

    def unstabilised(self, unit: Floats) -> Floats:
        return self.floored(self.scale.backward(unit))

    def expected(self, estimate: Floats) -> Floats:
        return self.scale.expected(self.floored(estimate))

    def linearised(self, estimate: Floats) -> Floats:
        return math.sqrt(self.looks) * np.log(estimate)

    def departure(self, power: Floats, estimate: Floats) -> Floats:
        ratio = power / self.floored(estimate)
        return self.forward(ratio, np.maximum(smoothed(ratio, 3), 1e-6))[1]

    def mixing(self, power: Floats) -> Floats:
        """Dates of one scene differ by factors, so it is their logarithms that add."""
        return np.log(np.maximum(power, self.floor))

    def unmixed(self, mixed: Floats) -> Floats:
        return np.exp(mixed)

    def mixing_variance(self, power: Floats) -> float:
        return domains.log_variance(self.looks)

    def mixing_offset(self, power: Floats, mixed: Floats) -> float:
        return float(np.nanmean(self.mixing(power) - mixed)) - domains.log_mean(self.looks)

    def roughly_linearised(self, power: Floats) -> Floats:
        return self.forward(power, self.floored(smoothed(power, 3)))[1]

    def linear(self, values: Floats) -> Floats:
        return domains.to_power(values, self.domain) + self.thermal

    def stored(self, power: Floats) -> Floats:
        if self.thermal:
            power = np.maximum(power - self.thermal, self.floor / 2)
        return domains.from_power(power, self.domain)

    def floored(self, estimate: Floats) -> Floats:
        return np.maximum(estimate, 1e-6 * self.floor)

    def variance(self, estimate: Floats) -> Floats:
        return np.square(self.floored(estimate)) / self.looks

    def forward(self, power: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        bias, slope = _mixed_logarithm(self.looks)
        root = math.sqrt(self.looks)
        pilot = self.linearised(estimate)
        mixed = np.log1p(_MIX * (np.maximum(power / estimate, -1) - 1))
        return pilot, pilot + (mixed - bias) * (root / slope)

    def backward(self, step: Floats, estimate: Floats) -> Floats:
        slope = _mixed_logarithm(self.looks)[1]
        step = np.minimum(step / math.sqrt(self.looks), _LONGEST_STEP)
        tempering = 1 + (slope - 1) * (step > 0)
        return self.floored(estimate * (np.exp(step * tempering) + (tempering - 1)) / tempering)

    def excess(self, power: Floats, estimate: Floats) -> Floats:
        ratio = np.maximum(power / estimate, 1)
        return np.sqrt(2 * self.looks * np.maximum(ratio - 1 - np.log(ratio), 0))


@lru_cache(maxsize=16)
def _mixed_logarithm(looks: float) -> tuple[float, float]:
    """Return the mean of the mix's logarithm, and its derivative by the scene's logarithm."""
    speckle = gammaincinv(looks, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) / looks
    mix = 1 + _MIX * (speckle / speckle.mean() - 1)
    return float(np.log(mix).mean()), float(np.mean(1 - (1 - _MIX) / mix))
