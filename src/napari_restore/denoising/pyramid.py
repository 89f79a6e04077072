"""The sliding DCT at three scales: small patches alone leave blotches of their own size."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..engine import Floats
from ..noise.correlation import dct_matrix, dct_variances
from .sliding import THRESHOLD, dct_denoise

_COARSER = 2


def local_estimate(
    noisy: Floats,
    sigma: float,
    correlation: tuple[float, float, float],
    volume: bool,
    threshold: float = THRESHOLD,
    coarser: int = _COARSER,
) -> Floats:
    """Threshold, then Wiener filter, and take the lowest frequencies from a halved image."""
    stride = 2 if volume else 1
    pilot = dct_denoise(
        noisy, sigma, correlation, volume=volume, stride=stride, threshold=threshold
    )
    estimate = dct_denoise(noisy, sigma, correlation, volume=volume, stride=stride, pilot=pilot)
    if coarser == 0 or min(noisy.shape[1:]) < 16:
        return estimate
    rho_z, rho_y, rho_x = correlation
    coarse = local_estimate(
        _halved(noisy),
        sigma * float(np.sqrt((1 + rho_y) * (1 + rho_x))) / 2,
        (rho_z, _halved_correlation(rho_y), _halved_correlation(rho_x)),
        volume,
        threshold,
        coarser - 1,
    )
    change = _doubled(gaussian_filter(coarse - _halved(estimate), (0, 1, 1), truncate=3))
    return estimate + change[:, : noisy.shape[1], : noisy.shape[2]]


def safe_threshold(noisy: Floats, sigma: float, correlation: tuple[float, float, float]) -> float:
    """Raise the pilot's threshold if the fine detail of most blocks exceeds the stated noise.

    Noise left in the pilot is kept by every later step, whereas lost detail is partly recovered.
    This is what makes an understated level harmless.
    """
    depth, rows, columns = noisy.shape
    if min(rows, columns) < 16:
        return THRESHOLD
    blocks = noisy[:: 1 + depth // 4, : rows // 8 * 8, : columns // 8 * 8]
    blocks = blocks.reshape(-1, 8, columns // 8, 8).swapaxes(1, 2).reshape(-1, 64)
    fine = np.add.outer(range(8), range(8)).ravel() >= 5
    basis = np.kron(dct_matrix(8), dct_matrix(8))[fine]
    stated = np.kron(dct_variances(correlation[1], 8), dct_variances(correlation[2], 8))[fine].sum()
    found = np.median(np.square(blocks[::2] @ basis.T).sum(1)) / (stated * sigma**2)
    return THRESHOLD * float(np.clip(np.sqrt(found) - 0.05, 1, 1.4))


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
