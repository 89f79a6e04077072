"""The steps that denoise one tile."""

from dataclasses import dataclass

import numpy as np

from ..engine import Floats
from ..noise import Noise, Poisson, Scale, Speckle
from .finishing import flattened, with_mean, with_outliers
from .guidance import guided
from .linearised import Counts, Power
from .pyramid import local_estimate
from .rounds import nonlocal_estimate


@dataclass(frozen=True)
class Pipeline:
    noise: Noise
    scale: Scale
    """The noise's scale of unit variance."""
    correlation: tuple[float, float, float]
    best: bool
    volume: bool
    strength: float

    def run(self, values: Floats, guide: Floats | None = None) -> Floats:
        """Denoise a (z, y, x) array without NaN."""
        unit = self.scale.forward(values)
        pilot = self._local(unit)
        law = self._law()
        if law is None:
            estimate = self._improved(unit, pilot, guide)
            estimate = with_outliers(unit, estimate, np.abs(unit - estimate) / self._sigma)
            return self.scale.backward(self._weakened(unit, estimate))

        noisy = law.linear(values)
        estimate = law.floored(law.linear(self.scale.backward(pilot)))
        pilot, unit = law.forward(noisy, estimate)
        better = self._improved(unit, pilot if self.best else self._local(unit), guide)
        estimate = law.backward(better - pilot, estimate)
        estimate = with_outliers(noisy, estimate, law.excess(noisy, estimate) / self._sigma)
        estimate = with_mean(noisy, estimate, isinstance(law, Power), self.volume)
        return law.stored(self._weakened(noisy, estimate))

    @property
    def _sigma(self) -> float:
        return max(self.strength, 1.0)

    def _law(self) -> Counts | Power | None:
        noise = self.noise
        if isinstance(noise, Poisson) and noise.gain:
            return Counts(noise.gain, (noise.offset or 0) - noise.read_sigma**2 / noise.gain)
        if isinstance(noise, Speckle) and noise.looks:
            return Power(noise.looks, noise.domain, getattr(self.scale, "floor"))
        return None

    def _local(self, unit: Floats) -> Floats:
        return local_estimate(unit, self._sigma, self.correlation, self.volume)

    def _improved(self, unit: Floats, estimate: Floats, guide: Floats | None) -> Floats:
        if self.best:
            estimate = nonlocal_estimate(unit, estimate, self._sigma, self.correlation, self.volume)
            estimate = flattened(estimate, self._sigma, self.correlation)
        if guide is not None:
            estimate = guided(unit, estimate, guide, self._sigma, self.correlation, self.volume)
        return estimate

    def _weakened(self, noisy: Floats, estimate: Floats) -> Floats:
        return estimate if self.strength >= 1 else noisy + self.strength * (estimate - noisy)
