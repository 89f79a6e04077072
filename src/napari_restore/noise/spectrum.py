"""The power spectrum of noise, and what the filters need to know of it.

A spectrum within the plane may have any shape that is symmetric about both axes: white, blurred,
smeared along the rows, band-pass, or a sum of those. Along z it is a Gaussian correlation.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from ..engine import Floats, Grid, Triple
from . import correlation
from .models import Noise
from .pattern import BLOCK

# Frequencies along each axis. Correlations can reach as many pixels.
_BINS = 32
_FREQUENCIES = (np.arange(_BINS) + 0.5) / (2 * _BINS)
_WAVES = np.cos(2 * np.pi * np.outer(np.arange(_BINS), _FREQUENCIES))
# Rounds of undoing the DCT's leakage. After these, the spectrum gives its table back within 5%.
_SHARPENINGS = 12
TENT = np.outer([1, 2, 1], [1, 2, 1]) / 16
"""Smooths a table of the spectrum."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum of noise whose pixels have the variance ``power.mean()``, usually 1."""

    power: Floats
    """At evenly spaced vertical and horizontal frequencies from 0 to half a cycle per pixel."""
    between_planes: float = 0.0
    """The correlation ρ along z."""

    @classmethod
    def of(cls, noise: Noise, grid: Grid) -> "Spectrum":
        """Return a model's measured spectrum, or else the one that its correlation implies."""
        rho = correlation.per_axis(noise, grid)
        if noise.spectrum is None:
            return cls.of_correlation(rho)
        return cls.of_table(np.array(noise.spectrum), rho[0])

    @classmethod
    def of_correlation(cls, rho: tuple[float, float, float]) -> "Spectrum":
        """Return the spectrum of blurred white noise with this ρ along (z, y, x)."""
        along_y, along_x = (correlation.power_spectrum(each, _FREQUENCIES) for each in rho[1:])
        return cls(np.outer(along_y, along_x), rho[0])

    @classmethod
    def of_table(cls, table: Floats, between_planes: float = 0.0) -> "Spectrum":
        """Return the smooth spectrum whose DCT coefficients have these relative variances."""
        return cls(_power_of_table(np.asarray(table, float).tobytes()), between_planes)

    def with_variances(self, table: Floats) -> "Spectrum":
        """Return the spectrum whose DCT coefficients have these variances, and this ρ along z."""
        return self.of_table(table, self.between_planes).times(table.mean())

    @property
    def is_white(self) -> bool:
        """Whether the noise is white within each plane."""
        return bool(np.ptp(self.power) <= 1e-9 * self.power.max())

    @cached_property
    def lags(self) -> Floats:
        """The covariance of two pixels that lie so many rows and columns apart."""
        return _WAVES @ self.power @ _WAVES.T / _BINS**2

    @property
    def neighbours(self) -> tuple[float, float, float]:
        """The correlation of adjoining pixels along (z, y, x)."""
        own, below, beside = self.lags[0, 0], self.lags[1, 0], self.lags[0, 1]
        return self.between_planes, float(below / own), float(beside / own)

    def dct_variances(self, size: int = BLOCK) -> Floats:
        """Return the variance of each coefficient of a square block's DCT."""
        return _responses(size) @ self.power @ _responses(size).T

    def covariance(self, patch: Triple) -> Floats:
        """Return the covariance matrix of a patch's pixels."""
        z, y, x = (np.abs(each[:, None] - each) for each in np.indices(patch).reshape(3, -1))
        return correlation.autocorrelation(self.between_planes, z) * self.lags[y, x]

    def at(self, along_y: Floats, along_x: Floats) -> Floats:
        """Return the power on a grid of frequencies, in cycles per pixel."""
        rows, columns = (interpolation(_FREQUENCIES, np.abs(f)) for f in (along_y, along_x))
        return np.einsum("yk,kx->yx", rows, np.einsum("kl,xl->kx", self.power, columns))

    def deviation_after_blur(self, widths: Floats) -> float:
        """Return the standard deviation after a Gaussian blur with these σ along (z, y, x)."""
        z, y, x = (np.exp(-np.square(2 * np.pi * _FREQUENCIES * width)) for width in widths)
        along_z = np.mean(z * correlation.power_spectrum(self.between_planes, _FREQUENCIES))
        return float(np.sqrt(along_z * (y @ self.power @ x)) / _BINS)

    def variance_between(self, fine: float, coarse: float) -> float:
        """Return the variance of the difference of two Gaussian blurs within the plane."""
        widths = fine, coarse, np.sqrt((fine**2 + coarse**2) / 2)
        a, b, both = (self.deviation_after_blur(np.array([0, w, w])) ** 2 for w in widths)
        return max(a + b - 2 * both, 1e-12)

    def times(self, factor: float) -> "Spectrum":
        """Return the spectrum of noise with `factor` times the variance."""
        return Spectrum(self.power * factor, self.between_planes)

    def halved(self) -> "Spectrum":
        """Return the spectrum of the means of 2×2 pixels."""
        return Spectrum(_halving() @ self.power @ _halving().T, self.between_planes)


WHITE = Spectrum(np.ones((_BINS, _BINS)))


def smoothed_table(table: Floats) -> Floats:
    """Average a table of the spectrum under `TENT`, with its edges repeated."""
    for _ in range(2):
        framed = np.concatenate([table[:1], table, table[-1:]])
        table = (framed[:-2] + 2 * table + framed[2:]).T / 4
    return table


def interpolation(known: Floats, wanted: Floats) -> Floats:
    """Return the matrix that interpolates linearly, and holds the end values beyond the ends."""
    return np.stack([np.interp(wanted, known, unit) for unit in np.eye(len(known))], 1)


@cache
def _responses(size: int) -> Floats:
    """Return the share that each DCT coefficient takes from each frequency."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), _FREQUENCIES))
    return np.abs(correlation.dct_matrix(size) @ waves) ** 2 / _BINS


@cache
def _halving() -> Floats:
    """Averaging pairs passes cos²(πf); then f and ½ − f both land on the new frequency 2f."""
    kept, folded = (
        np.cos(np.pi * f[:, None]) ** 2 * interpolation(_FREQUENCIES, f)
        for f in (_FREQUENCIES / 2, 0.5 - _FREQUENCIES / 2)
    )
    return (kept + folded) / 2


@lru_cache(maxsize=32)
def _power_of_table(stored: bytes) -> Floats:
    table = np.frombuffer(stored).reshape(BLOCK, BLOCK)
    table = np.maximum(table / table.mean(), 1e-9)
    spread = interpolation(np.arange(BLOCK) / (2 * BLOCK), _FREQUENCIES)
    power = np.ones((_BINS, _BINS))
    for _ in range(_SHARPENINGS):
        misfit = np.log(table / Spectrum(power).dct_variances())
        power = power * np.exp(spread @ misfit @ spread.T)
    return power / power.mean()
