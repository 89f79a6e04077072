"""Splitting the spectrum of flat blocks into noise, with its correlation, and remaining signal."""

from dataclasses import dataclass

import numpy as np

from ..engine import Floats
from .blocks import Blocks
from .correlation import dct_variances
from .flatness import Flat

_MOST = 0.95
# What is smoother than this in both directions is more likely a clean image than noise.
_SMOOTHEST = 0.92
# Below this, a correlation cannot be told from faint texture, and would change little.
_LEAST = 0.08


@dataclass(frozen=True)
class Spectrum:
    variance: float
    """Of one pixel, in the units of the measured spectrum."""
    correlation: tuple[float, float]
    share: Floats
    """The part of each coefficient's energy that is this noise."""


def fit_spectrum(
    blocks: Blocks, measured: Floats, rounding: float, given: tuple[float, float] | None = None
) -> Spectrum:
    """Fit noise plus a power law of signal. `rounding` is white variance from quantisation."""
    if given is not None:
        return _best(blocks, measured, rounding, np.array(given[:1]), np.array(given[1:]))[1]
    white_loss, white = _best(blocks, measured, 0.0, np.zeros(1), np.zeros(1))
    if blocks.shape != (8, 8):
        return white
    coarse = np.linspace(0, _MOST, 13)
    rho_y, rho_x = _best(blocks, measured, rounding, coarse, coarse)[1].correlation
    steps = np.linspace(-0.06, 0.06, 9)
    near_y, near_x = (np.clip(rho + steps, 0, _MOST) for rho in (rho_y, rho_x))
    near_y, near_x = (np.unique(np.where(near < _LEAST, 0, near)) for near in (near_y, near_x))
    loss, correlated = _best(blocks, measured, rounding, near_y, near_x)

    # A level plateau at the highest frequencies is white noise, whatever lies below them.
    u, v = blocks.frequencies
    fine = u + v >= 7
    slopes = np.linalg.lstsq(
        np.stack([np.ones(fine.sum()), u[fine], v[fine]], 1), np.log(measured[fine]), rcond=None
    )[0][1:]
    plateau = slopes.min() > -0.05 and measured[fine].mean() > 2.5 * rounding
    smooth = min(correlated.correlation) > _SMOOTHEST
    return white if plateau or smooth or loss > 0.6 * white_loss else correlated


def correlation_between_planes(blocks: Blocks, flat: Flat, level: Floats, share: Floats) -> float:
    """Return the noise's ρ along z. What signal remains is taken as the same in both planes."""
    lower = np.flatnonzero(blocks.above >= 0)
    upper = blocks.above[lower]
    weights = np.minimum(flat.weights[lower], flat.weights[upper]) * share**4 / flat.spectrum
    if lower.size < 24 or not weights.any():
        return 0.0
    weights /= (level[lower] + level[upper])[:, None]
    a, b = blocks.coefficients[lower], blocks.coefficients[upper]
    rho = 1 - np.sum(weights * (a - b) ** 2) / np.sum(weights * share * (a * a + b * b))
    return 0.0 if rho < _LEAST else float(min(rho, _MOST))


def _best(
    blocks: Blocks, measured: Floats, rounding: float, rho_y: Floats, rho_x: Floats
) -> tuple[float, Spectrum]:
    """Try every pair of correlations, with the robust least squares of relative errors."""
    u, v = blocks.frequencies
    along_y = dct_variances(rho_y, blocks.shape[0])[:, None, None, u]
    along_x = dct_variances(rho_x, blocks.shape[1])[None, :, None, v]
    white = (rho_y[:, None] == 0) & (rho_x == 0)
    floor = np.minimum(np.where(white, 0, rounding)[..., None, None], 0.9 * measured) / measured
    noise = along_y * along_x / measured
    signal = np.hypot(u, v) ** -np.array([[2.0], [3.0], [4.5]]) / measured
    if u.size < 15:
        signal = np.zeros_like(signal)
    # Edges along the axes, and smooth shading, follow no power law.
    trust = np.minimum((u + v) / 5, 1) * np.where((u == 0) | (v == 0), 0.5, 1)
    weights = trust
    for _ in range(4):
        nn, ns, ss, n1, s1 = (
            np.einsum("...k,...k,...k->...", weights, a, b)[..., None]
            for a, b in (
                (noise, noise),
                (noise, signal),
                (signal, signal),
                (noise, 1 - floor),
                (signal, 1 - floor),
            )
        )
        determinant = np.where(ss > 0, np.maximum(nn * ss - ns * ns, 1e-12 * nn * ss), 1)
        amount = np.clip((s1 * nn - n1 * ns) / determinant, 0, 0.98 * n1 / np.where(ns, ns, 1))
        variance = (n1 - amount * ns) / nn
        error = np.square(np.log(variance * noise + amount * signal + floor) / 0.15)
        weights = trust / (1 + error)
    loss = np.sum(trust * np.log1p(error), -1)
    y, x, law = np.unravel_index(np.argmin(loss), loss.shape)
    found = float(variance[y, x, law, 0])
    share = np.minimum(found * noise[y, x, 0], 1)
    return float(loss[y, x, law]), Spectrum(found, (float(rho_y[y]), float(rho_x[x])), share)
