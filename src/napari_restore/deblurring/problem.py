"""What is settled about a whole blurred image before its tiles are restored."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..engine import Floats, Grid, Sample
from ..filters.outliers import Despiked
from ..noise import FittedNoise, Gaussian, NoiseLike, correlation, fit, resolve
from ..noise.fitted import on_grid
from .fourier import Frequencies
from .lower_bound import background
from .psf import PointSpread
from .spectrum import Periodogram, PowerLaw, fit_power_law

# No PSF is known well enough to trust data beyond this share of the image's contrast.
_LEAST_NOISE = 5e-4


@dataclass(frozen=True)
class Problem:
    """The work is done on the noise's linear values."""

    psf: PointSpread
    grid: Grid
    reported: FittedNoise
    """The noise as given or estimated."""
    noise: FittedNoise
    """The same for linear values, and never zero."""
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
    law: PowerLaw = field(default_factory=PowerLaw)

    @property
    def correlation(self) -> tuple[float, float, float]:
        return correlation.per_axis(self.noise.model, self.grid)

    @property
    def volume(self) -> bool:
        """Whether neighbouring planes are close enough to be filtered together."""
        return self.grid.is_volume and (self.psf.radius[0] > 0 or self.grid.steps[0] < 3)

    def noise_power(self, frequencies: Frequencies) -> Floats:
        """Return the spectrum of all that is not blurred scene, over the noise's variance."""
        return frequencies.noise(self.correlation)

    def periodogram(self, patches: list[Floats], extended: bool = True) -> Periodogram | None:
        return Periodogram.of(patches, self.deviation, self.psf, self.grid.steps, extended)

    def with_law(self, patches: list[Floats]) -> "Problem":
        """Fit the scene's spectrum, as Melnik's methods need it."""
        if (seen := self.periodogram(patches)) is None:
            return self
        noise = seen.frequencies.noise(self.correlation, least=0)
        return replace(self, law=fit_power_law(seen, noise, self.psf))


def settle(sample: Sample, psf: PointSpread, noise: NoiseLike) -> tuple[Problem, list[Floats]]:
    """Return the problem, as yet without the scene's spectrum, and the sample's linear values."""
    despiked = Despiked.like(sample)
    reported = fit(resolve(noise, despiked), despiked)
    fitted = reported.of_linear_values()
    patches = [reported.linear(patch) for patch in despiked.patches]
    values = reported.linear(despiked.values) if patches else np.zeros(1)
    contrast = float(values.std()) or float(np.abs(sample.values).max(initial=0)) or 1.0
    # The mean square of speckled power is 1 + 1 / looks times that of the scene.
    deviation = math.sqrt(fitted.variance(values).mean() / (1 + fitted.relative))
    if deviation < _LEAST_NOISE * contrast:
        deviation = _LEAST_NOISE * contrast
        fitted = on_grid(Gaussian(deviation), sample.grid)
    lit = values[values > 0]
    # The lowest percentile is the image's dark level, which a few stray pixels do not move.
    dark = float(np.quantile(lit, 0.01)) if lit.size else contrast
    positive = bool(reported.relative or values.min() >= 0)
    problem = Problem(
        psf,
        sample.grid,
        reported,
        fitted,
        despiked.step,
        deviation,
        contrast,
        dark,
        positive,
        background(patches, fitted),
    )
    return problem, patches
