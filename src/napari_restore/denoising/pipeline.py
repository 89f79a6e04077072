"""The steps that denoise one tile."""

from dataclasses import dataclass

from ..engine import Floats
from .finishing import flattened, with_mean, with_outliers, with_texture, with_uptake
from .guidance import guided
from .linearised import Additive, Law, Power
from .pyramid import local_estimate, safe_threshold
from .rounds import nonlocal_estimate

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
        noisy = law.linear(values)
        if isinstance(law, Additive):
            threshold = safe_threshold(noisy, self._sigma, rho)
            estimate = self._improved(
                noisy, local_estimate(noisy, self._sigma, rho, volume, threshold)
            )
        else:
            estimate = law.floored(law.scale.backward(self._local(law.scale.forward(noisy))))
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
            if isinstance(law, Power):
                estimate = law.floored(with_texture(noisy, estimate, law.looks / self._sigma**2))
            excess = law.excess(noisy, estimate) / self._sigma
            estimate = law.floored(with_outliers(noisy, estimate, excess))
            estimate = with_mean(noisy, estimate, isinstance(law, Power), volume)
        if self.strength < 1:
            estimate = noisy + self.strength * (estimate - noisy)
        return law.stored(estimate)

    @property
    def _sigma(self) -> float:
        return max(self.strength, 1.0)

    def _local(self, unit: Floats) -> Floats:
        return local_estimate(unit, self._sigma, self.correlation, self.volume)

    def _improved(self, unit: Floats, pilot: Floats) -> Floats:
        if not self.best:
            return pilot
        estimate = nonlocal_estimate(unit, pilot, self._sigma, self.correlation, self.volume)
        return flattened(estimate, self._sigma, self.correlation)
