"""What follows from a correlation of ρ^(k²) at a distance of k pixels.

That is white noise after a Gaussian blur, the usual effect of reconstruction and resampling. The
axes are independent, so each quantity is a product of one factor per axis.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..engine import Floats, Grid
from .models import Noise


def per_axis(noise: Noise, grid: Grid) -> tuple[float, float, float]:
    """Return the noise's ρ along (z, y, x)."""
    given = grid.per_axis("correlation", noise.correlation or 0.0, 0.0)
    z, y, x = (rho if length > 1 else 0.0 for rho, length in zip(given, grid.shape, strict=True))
    return z, y, x


def autocorrelation(rho: ArrayLike, lags: ArrayLike) -> Floats:
    """Return the correlation at each lag, on new last axes after those of `rho`."""
    return np.power.outer(np.asarray(rho, dtype=float), np.square(lags))


def blur_width(rho: float) -> float:
    """Return the σ, in pixels, of the Gaussian blur that gives white noise this correlation."""
    return float(np.sqrt(-0.25 / np.log(rho))) if rho > 0 else 0.0


@cache
def dct_matrix(length: int) -> Floats:
    """Return the orthonormal DCT-II, one basis function per row."""
    k = np.arange(length)
    matrix = np.cos(np.pi * np.outer(k, k + 0.5) / length) * np.sqrt(2 / length)
    matrix[0] /= np.sqrt(2)
    matrix.flags.writeable = False
    return matrix


def dct_variances(rho: ArrayLike, length: int) -> Floats:
    """Return the variance of each DCT coefficient of unit noise. Their mean is 1."""
    k = np.arange(length)
    basis = dct_matrix(length)
    return np.einsum("ui,...ij,uj->...u", basis, autocorrelation(rho, k[:, None] - k), basis)


def power_spectrum(rho: float, frequencies: Floats) -> Floats:
    """Return the spectrum of unit noise, at frequencies in cycles per pixel."""
    lags = np.arange(1, 24)  # By then even ρ = 0.95 has fallen below 1e-12.
    waves = np.cos(2 * np.pi * frequencies[..., None] * lags)
    return np.maximum(1 + 2 * (waves * autocorrelation(rho, lags)).sum(-1), 0)


def coloured(white: Floats, correlation: tuple[float, ...]) -> Floats:
    """Give white noise a correlation along each axis, keeping its variance."""
    for axis, rho in enumerate(correlation):
        if rho and white.shape[axis] > 1:
            along = np.moveaxis(white, axis, -1)
            length = along.shape[-1]
            gain = np.sqrt(power_spectrum(rho, np.fft.rfftfreq(length)))
            white = np.moveaxis(np.fft.irfft(np.fft.rfft(along) * gain, length), -1, axis)
    return white
