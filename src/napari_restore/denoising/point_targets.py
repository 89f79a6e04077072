"""Finding the bright point targets of SAR, which would ring if they were filtered."""

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..noise import FittedNoise

# Standard deviations above the brightest pixel around. Speckle gets there once in millions.
_TARGET = 3.5


def point_targets(values: Floats, noise: FittedNoise) -> NDArray[np.bool_]:
    """Mark the pixels far brighter than all of the ring two steps away, to be left unfiltered."""
    if not noise.relative:
        return np.zeros(values.shape, bool)
    power = noise.linear(values)
    framed = np.pad(power, ((0, 0), (2, 2), (2, 2)), constant_values=np.nan)
    _, rows, columns = power.shape
    above_and_below = np.fmax(framed[:, :-4], framed[:, 4:])
    beside = np.fmax(framed[:, :, :-4], framed[:, :, 4:])
    ring = above_and_below[:, :, :columns].copy()
    for x in range(1, 5):
        np.fmax(ring, above_and_below[:, :, x : x + columns], out=ring)
    for y in range(1, 4):
        np.fmax(ring, beside[:, y : y + rows], out=ring)
    found = (power > ring) & (ring > 0)
    found[found] = noise.excess(power[found], ring[found]) > _TARGET
    return found
