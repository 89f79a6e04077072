"""What a tile's own fine detail says beyond the noise model."""

import numpy as np

from ..engine import Floats
from ..engine.products import product
from ..noise.correlation import dct_matrix, dct_variances
from .sliding import THRESHOLD

_FEWEST = 16
# The median of a squared standard normal variable.
_MEDIAN_SQUARE = 0.455


def block_energies(image: Floats) -> Floats:
    """Return the squared DCT coefficients of up to about a thousand 8×8 blocks."""
    depth, rows, columns = image.shape
    planes = image[:: 1 + depth // 4, : rows // 8 * 8, : columns // 8 * 8]
    shape = (len(planes), rows // 8, 8, columns // 8, 8)
    blocks = planes.reshape(shape).swapaxes(2, 3).reshape(-1, 64)
    basis = np.kron(dct_matrix(8), dct_matrix(8))
    return np.square(product(blocks[:: 1 + len(blocks) // 1024], basis.T)).reshape(-1, 8, 8)


def safe_threshold(
    energies: Floats, sigma: float, correlation: tuple[float, float, float]
) -> float:
    """Raise the pilot's threshold if the fine detail of most blocks exceeds the stated noise.

    Noise left in the pilot is kept by every later step, whereas lost detail is partly recovered.
    This is what makes an understated level harmless.
    """
    if len(energies) < _FEWEST:
        return THRESHOLD
    fine = np.add.outer(range(8), range(8)) >= 5
    stated = np.outer(dct_variances(correlation[1], 8), dct_variances(correlation[2], 8))
    found = np.median(energies[:, fine].sum(1)) / (stated[fine].sum() * sigma**2)
    return THRESHOLD * float(np.clip(np.sqrt(found) - 0.05, 1, 1.4))


def line_noise(energies: Floats) -> Floats | None:
    """Return, by horizontal frequency, the variance that scan lines add to white unit noise.

    It is equally strong at every vertical frequency, which no structure is, and absent from the
    same measure taken across the lines.
    """
    if len(energies) < 8 * _FEWEST:
        return None
    spectrum = np.median(energies, 0) / _MEDIAN_SQUARE
    along, across = spectrum[3:], spectrum[:, 3:].mean(1)
    excess = np.minimum.accumulate(np.maximum(along.mean(0) - np.maximum(across, 1), 0))
    level = along[3:, 0].mean() > 0.65 * along[:2, 0].mean()
    return excess if level and along[:, 0].min() > 1.6 * max(across[0], 1) else None
