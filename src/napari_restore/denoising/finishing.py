"""The last touches that keep a result honest: flat areas, local means and lone bright pixels."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from ..engine import Floats
from ..filters.windows import box_mean
from ..noise.correlation import blur_width, power_spectrum

# (Width of the smoothing, of the window, residual noise variance of the non-local estimate.)
_FLATTENING = ((3, 7, 0.001), (11, 15, 0.002))
_MEAN_WINDOW = 27
# Noise reaches 5 standard deviations in one pixel of millions.
_UNLIKELY, _IMPOSSIBLE = 5.0, 6.5


def smoothed(image: Floats, width: int, volume: bool = False) -> Floats:
    """Average twice over a box, which weighs pixels like a tent."""
    window = (min(width, 3) if volume else 1, width, width)
    padded = np.pad(image, [(each - 1, each - 1) for each in window], mode="symmetric")
    return box_mean(box_mean(padded, window, True), window, True)


def blended(
    estimate: Floats, candidate: Floats, noise: Floats, window: int, volume: bool = False
) -> Floats:
    """Unser's constrained blend: take `candidate` as far as it differs by `noise` variance only."""
    detail = estimate - candidate
    return estimate - detail / np.maximum(smoothed(detail**2 / noise, window, volume), 1)


def flattened(estimate: Floats, sigma: float, correlation: tuple[float, float, float]) -> Floats:
    """Smooth away the last ripples where the estimate holds nothing else."""
    coarse = math.prod(float(power_spectrum(rho, np.zeros(1))[0]) for rho in correlation[1:])
    for width, window, residual in _FLATTENING:
        noise = np.asarray(residual * coarse * sigma**2)
        estimate = blended(estimate, smoothed(estimate, width), noise, window)
    return estimate


def with_uptake(
    noisy: Floats, estimate: Floats, variance: Floats, correlation: tuple[float, float, float]
) -> Floats:
    """Give small objects back the mean that shrinkage took, at the price of a little noise.

    Correlated noise looks like small objects, so filtering it costs them several per cent.
    """
    widths = 1.7 * np.array([blur_width(rho) for rho in correlation])
    contrast = gaussian_filter((estimate - gaussian_filter(estimate, 2)) ** 2 / variance, 1)
    return estimate + contrast / (contrast + 1.5) * gaussian_filter(noisy - estimate, widths)


def with_texture(power: Floats, estimate: Floats, looks: float) -> Floats:
    """Unser's post-filter for speckle: give back the share of the removed part that is scene.

    Built-up ground is random at the scale of a pixel, so no transform makes it sparse. It is told
    by structure in the estimate, and by a removed part above 0.7 of the speckle's variance, which
    is what a good estimate removes among structure. Without structure the excess must be clear.
    """
    ratio = np.maximum(power / estimate, 0.02)
    deviance = 2 * looks * (ratio - 1 - np.log(ratio)) / (1 + 1 / (6 * looks))
    removed = smoothed(np.minimum(deviance, 16), 17)
    logarithm = np.log(estimate)
    structure = looks * smoothed((logarithm - smoothed(logarithm, 5)) ** 2, 13)
    textured = np.clip((removed - 0.7) / 0.2, 0, 1) * structure / (structure + 0.03)
    textured = np.maximum(textured, np.clip((removed - 1.15) / 0.2, 0, 1))
    return estimate + (power - estimate) * textured * (1 - 0.7 / np.maximum(removed, 0.7))


def with_outliers(noisy: Floats, estimate: Floats, excess: Floats) -> Floats:
    """Give back the pixels that noise cannot explain, such as point targets."""
    share = np.clip((excess - _UNLIKELY) / (_IMPOSSIBLE - _UNLIKELY), 0, 1)
    return estimate + share * (noisy - estimate)


def with_mean(noisy: Floats, estimate: Floats, relative: bool, volume: bool) -> Floats:
    """Scale the estimate so that it has the local mean of the noisy counts or power.

    Under `relative` noise, dark pixels count as much as bright ones.
    """
    weight = 1 / smoothed(estimate, 5) if relative else 1.0
    wanted = smoothed(noisy * weight, _MEAN_WINDOW, volume)
    found = smoothed(estimate * weight, _MEAN_WINDOW, volume)
    if relative:
        return estimate * np.clip(wanted / found, 0.5, 2)
    factor = np.clip(wanted / np.maximum(found, 1e-9), 0, 2)
    return estimate * factor + (wanted - found * factor)
