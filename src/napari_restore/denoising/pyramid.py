"""The sliding DCT at three scales: small patches alone leave blotches of their own size."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from ..engine import Floats
from .sliding import THRESHOLD, dct_denoise

_COARSER = 2


def local_estimate(
    noisy: Floats,
    sigma: float,
    correlation: tuple[float, float, float],
    volume: bool,
    threshold: float = THRESHOLD,
    rough: bool = False,
    coarser: int = _COARSER,
) -> Floats:
    """Threshold, then Wiener filter, and take the lowest frequencies from a halved image.

    A `rough` estimate of a plane takes fewer patches, and only thresholds the full-size image.
    """
    rough = rough and not volume
    stride = 2 if volume else 4 if rough else 1
    run = partial(dct_denoise, noisy, sigma, correlation, volume=volume)
    estimate = run(stride=max(stride, 2), threshold=threshold)
    if not rough or coarser < _COARSER:
        estimate = run(stride=stride, pilot=estimate)
    if coarser == 0 or min(noisy.shape[1:]) < 16:
        return estimate
    rho_z, rho_y, rho_x = correlation
    coarse = local_estimate(
        _halved(noisy),
        sigma * float(np.sqrt((1 + rho_y) * (1 + rho_x))) / 2,
        (rho_z, _halved_correlation(rho_y), _halved_correlation(rho_x)),
        volume,
        threshold,
        rough,
        coarser - 1,
    )
    change = _doubled(gaussian_filter(coarse - _halved(estimate), (0, 1, 1), truncate=3))
    return estimate + change[:, : noisy.shape[1], : noisy.shape[2]]


def _halved(image: Floats) -> Floats:
    even = np.pad(image, ((0, 0), (0, image.shape[1] % 2), (0, image.shape[2] % 2)), mode="edge")
    rows = even[:, ::2] + even[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) / 4


def _doubled(image: Floats) -> Floats:
    """Interpolate linearly onto the grid that `_halved` started from."""
    for axis in (1, 2):
        along = np.moveaxis(image, axis, 0)
        framed = np.concatenate([along[:1], along, along[-1:]])
        halves = np.stack([3 * along + framed[:-2], 3 * along + framed[2:]], 1) / 4
        image = np.moveaxis(halves.reshape(-1, *along.shape[1:]), 0, axis)
    return image


def _halved_correlation(rho: float) -> float:
    return (rho + 2 * rho**4 + rho**9) / (2 + 2 * rho)
