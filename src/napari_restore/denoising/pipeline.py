"""The steps that denoise one tile."""

from dataclasses import dataclass

import numpy as np

from ..engine import Floats
from .finishing import flattened, smoothed, with_mean, with_outliers, with_texture, with_uptake
from .guidance import guided
from .linearised import Additive, Law, Power
from .lines import line_estimate
from .pyramid import local_estimate
from .rounds import nonlocal_estimate
from .sliding import THRESHOLD
from .survey import block_energies, line_noise, safe_threshold

# Noise this correlated within the planes of a volume comes from a tomographic reconstruction.
_RECONSTRUCTED = 0.3


@dataclass(frozen=True)
class Pipeline:
    law: Law
    correlation: tuple[float, float, float]
    best: bool
    volume: bool
    strength: float

    def run(self, values: Floats, guide: Floats | None = None) -> Floats:
        """Denoise a (z, y, x) array without NaN."""
        law, rho, volume = self.law, self.correlation, self.volume
        original = law.linear(values)
        noisy = self._without_lines(original)
        if isinstance(law, Additive):
            estimate = self._improved(noisy, self._local(noisy))
        else:
            first = self._local(law.stabilised(noisy), rough=not self.best)
            estimate = law.floored(law.scale.backward(first))
            pilot, unit = law.forward(noisy, estimate)
            better = self._improved(unit, pilot) if self.best else self._local(unit)
            estimate = law.backward(better - pilot, estimate)

        if guide is not None:
            estimate = guided(estimate, guide, law.variance(estimate), rho, volume)
        if volume and min(rho[1:]) > _RECONSTRUCTED:
            estimate = with_uptake(noisy, estimate, law.variance(estimate), rho)
        if isinstance(law, Additive):
            estimate = with_outliers(noisy, estimate, law.excess(noisy, estimate) / self._sigma)
        else:
            estimate = law.floored(estimate)
            if isinstance(law, Power) and law.textured:
                estimate = law.floored(with_texture(noisy, estimate, law.looks / self._sigma**2))
            excess = law.excess(noisy, estimate) / self._sigma
            estimate = law.floored(with_outliers(noisy, estimate, excess))
            estimate = with_mean(noisy, estimate, isinstance(law, Power), volume)
        if self.strength < 1:
            estimate = original + self.strength * (estimate - original)
        return law.stored(estimate)

    @property
    def _sigma(self) -> float:
        return max(self.strength, 1.0)

    def _without_lines(self, noisy: Floats) -> Floats:
        law = self.law
        if isinstance(law, Power) or max(self.correlation[1:]) > _RECONSTRUCTED:
            return noisy
        unit = law.stabilised(noisy)
        excess = line_noise(block_energies(unit))
        if excess is None:
            return noisy
        return noisy - line_estimate(unit, excess) * np.sqrt(law.variance(smoothed(noisy, 3)))

    def _local(self, unit: Floats, rough: bool = False) -> Floats:
        """Filter in the DCT. A `rough` estimate is only there to be linearised around."""
        # Texture is no understated noise, and the non-local step needs its pilot to keep some.
        threshold = THRESHOLD
        if not (self.best and isinstance(self.law, Power) and self.law.textured):
            threshold = safe_threshold(block_energies(unit), self._sigma, self.correlation)
        return local_estimate(unit, self._sigma, self.correlation, self.volume, threshold, rough)

    def _improved(self, unit: Floats, pilot: Floats) -> Floats:
        if not self.best:
            return pilot
        estimate = nonlocal_estimate(unit, pilot, self._sigma, self.correlation, self.volume)
        return flattened(estimate, self._sigma, self.correlation)
