"""The noise variance at each level of an image whose speckle, if any, is given as power."""

import numpy as np

from ..engine import Floats
from .models import Noise, Poisson, Speckle


def variance_at(noise: Noise, levels: Floats) -> Floats:
    """Return the variance of pixels with these means. Counts have at least that of 3/8 count."""
    if isinstance(noise, Speckle):
        return levels * levels / (noise.looks or 1.0)
    if isinstance(noise, Poisson):
        gain = noise.gain or 1.0
        return gain * np.maximum(levels - (noise.offset or 0.0), 0.375 * gain) + noise.read_sigma**2
    return np.full(np.shape(levels), (noise.sigma or 0.0) ** 2)
