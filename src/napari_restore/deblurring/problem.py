"""What is settled about a whole blurred image before its tiles are restored."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..engine import Floats, Grid, Sample
from ..filters.outliers import Despiked
from ..noise import Gaussian, Noise, NoiseLike, Speckle, correlation, domains
from ..noise.estimation.thermal import subtracted_power
from .lower_bound import background
from .psf import PointSpread
from .spectrum import PowerLaw, fit_power_law
from .stopband import noise_under_blur

# No PSF is known well enough to trust data beyond this share of the image's contrast.
_LEAST_NOISE = 5e-4


@dataclass(frozen=True)
class Problem:
    """Speckle is always handled as power, and `domain` is the way back."""

    psf: PointSpread
    grid: Grid
    reported: Noise
    """The noise as given or estimated."""
    noise: Noise
    """The same for power, and never zero."""
    domain: str
    thermal: float
    """The power that was subtracted from speckle, and is added back meanwhile."""
    step: float
    """The value of one count or grey level, or 0."""
    deviation: float
    """The root mean square of the noise."""
    contrast: float
    """The image's standard deviation."""
    dark: float
    """A level that few pixels are below."""
    positive: bool
    """Whether the image has no negative values."""
    background: float
    """The lower edge of a flat background that nothing is darker than, or −inf."""
    law: PowerLaw

    @property
    def correlation(self) -> tuple[float, float, float]:
        return correlation.per_axis(self.noise, self.grid)

    @property
    def volume(self) -> bool:
        """Whether neighbouring planes are close enough to be filtered together."""
        return self.grid.is_volume and (self.psf.radius[0] > 0 or self.grid.steps[0] < 3)


def settle(sample: Sample, psf: PointSpread, noise: NoiseLike) -> Problem:
    despiked = Despiked.like(sample)
    reported = model = noise_under_blur(noise, despiked, psf)
    domain = "intensity"
    if isinstance(model, Speckle):
        domain, model = model.domain, replace(model, domain="intensity")
    thermal = subtracted_power(reported, despiked)
    patches = [domains.to_power(patch, domain) + thermal for patch in despiked.patches]
    values = domains.to_power(despiked.values, domain) + thermal if patches else np.zeros(1)
    contrast = float(values.std()) or float(np.abs(sample.values).max(initial=0)) or 1.0
    deviation = math.sqrt(_mean_variance(model, values))
    if deviation < _LEAST_NOISE * contrast:
        deviation = _LEAST_NOISE * contrast
        model = Gaussian(deviation)
    rho = correlation.per_axis(model, sample.grid)
    law = fit_power_law(patches, deviation**2, rho, psf, sample.grid.steps)
    lit = values[values > 0]
    # The lowest percentile is the image's dark level, which a few stray pixels do not move.
    dark = float(np.quantile(lit, 0.01)) if lit.size else contrast
    positive = isinstance(reported, Speckle) or bool(values.min() >= 0)
    return Problem(
        psf,
        sample.grid,
        reported,
        model,
        domain,
        thermal,
        despiked.step,
        deviation,
        contrast,
        dark,
        positive,
        background(patches, model),
        law,
    )


def _mean_variance(noise: Noise, values: Floats) -> float:
    variance = float(noise.variance_at(values).mean())
    # The mean square of speckled power is 1 + 1 / looks times that of the scene.
    return variance / (1 + 1 / (noise.looks or 1.0)) if isinstance(noise, Speckle) else variance
