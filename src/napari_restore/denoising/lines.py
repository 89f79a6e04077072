"""Scan-line noise: a part that is correlated along the rows only, on top of white noise."""

import numpy as np
from scipy.ndimage import convolve1d

from ..engine import Floats
from ..noise.correlation import dct_matrix
from .sliding import dct_denoise


def line_estimate(noisy: Floats, excess: Floats) -> Floats:
    """Return the lines' part of the noise, given their variance at each horizontal frequency.

    That is the share of all the noise, at each frequency, that the white unit noise leaves.
    """
    pilot = dct_denoise(noisy, 1, excess=excess)
    noise = noisy - dct_denoise(noisy, 1, excess=excess, pilot=pilot)
    basis = dct_matrix(8)
    shares = basis.T @ np.diag(excess / (1 + excess)) @ basis
    return convolve1d(noise, [np.trace(shares, lag) / 8 for lag in range(-7, 8)], axis=2)
