"""A noisy image together with its truth."""

from dataclasses import dataclass

import numpy as np

from ..io import Image


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated acquisition.

    Attributes
    ----------
    image
        The noisy data, with its pixel size and position.
    truth
        What the instrument would record without noise: float32, on the same grid and
        in the same units, and NaN where the image has no data.
    """

    image: Image
    truth: np.ndarray
