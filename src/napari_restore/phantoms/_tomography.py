"""A small PET scanner: parallel projections of each slice, and their reconstruction."""

import numpy as np
from scipy import ndimage, sparse

ANGLES = 96
SUBSETS = 12
ITERATIONS = 3
RANDOMS = 0.3  # Scattered and random coincidences, for each true one.


def scan(
    activity: np.ndarray, attenuation: np.ndarray, counts: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Project a volume, and reconstruct it both with and without counting noise.

    Parameters
    ----------
    activity
        A volume (z, y, x) whose pixels are square in the plane. The results have its units.
    attenuation
        The attenuation coefficient of each voxel, per pixel width.
    counts
        The expected number of true coincidences in the whole scan.
    rng
        Generator of the noise.
    """
    # A column for each slice, so that one sparse product projects them all.
    emitted, absorbing = (v.reshape(len(v), -1).T for v in (activity, attenuation))
    angles = np.arange(ANGLES) * np.pi / ANGLES
    projectors = [_projector(activity.shape[1:], angles[n::SUBSETS]) for n in range(SUBSETS)]

    efficiency = np.exp(-np.stack([projector @ absorbing for projector in projectors]))
    ideal = np.stack([projector @ emitted for projector in projectors])
    efficiency *= counts / (efficiency * ideal).sum()
    randoms = RANDOMS * counts / ideal.size
    expected = efficiency * ideal + randoms

    noisy, clean = (
        _osem(measured, projectors, efficiency, randoms).T.reshape(activity.shape)
        for measured in (rng.poisson(expected), expected)
    )
    return noisy, clean


def blur(volume: np.ndarray, fwhm: float, spacing: tuple[float, ...]) -> np.ndarray:
    """Apply a Gaussian whose full width at half maximum is in the units of `spacing`."""
    return ndimage.gaussian_filter(volume, fwhm / np.sqrt(8 * np.log(2)) / np.array(spacing))


def _projector(shape: tuple[int, ...], angles: np.ndarray) -> sparse.csr_array:
    """Return the matrix that shares each pixel between the two nearest rays of each angle."""
    y, x = (index.ravel() - (n - 1) / 2 for index, n in zip(np.indices(shape), shape, strict=True))
    rays = int(np.linalg.norm(shape)) + 2
    position = np.outer(np.cos(angles), x) + np.outer(np.sin(angles), y) + (rays - 1) / 2
    position += rays * np.arange(len(angles))[:, None]
    ray, share = np.divmod(position.ravel(), 1)
    rows = np.concatenate([ray, ray + 1]).astype(int)
    columns = np.tile(np.arange(x.size), 2 * len(angles))
    weights = np.concatenate([1 - share, share])
    return sparse.csr_array((weights, (rows, columns)), shape=(rays * len(angles), x.size))


def _osem(
    measured: np.ndarray,
    projectors: list[sparse.csr_array],
    efficiency: np.ndarray,
    randoms: float,
) -> np.ndarray:
    """Reconstruct by ordered-subsets expectation maximisation."""
    sensitivity = [p.T @ e for p, e in zip(projectors, efficiency, strict=True)]
    estimate = np.ones_like(sensitivity[0])
    for _ in range(ITERATIONS):
        for n, projector in enumerate(projectors):
            predicted = efficiency[n] * (projector @ estimate) + randoms
            estimate *= projector.T @ (efficiency[n] * measured[n] / predicted) / sensitivity[n]
    return estimate
