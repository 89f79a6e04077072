"""Keeping the bright scatterers of SAR whole.

They carry no speckle, and filtering their logarithm would cost them much of their power.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..engine.pixels import reflected
from ..noise import FittedNoise

# Standard deviations above the ground. Speckle gets there once in thousands of pixels, and above
# the brightest of the pixels around once in millions.
_TARGET, _SURE_TARGET = 3.5, 5.0
# How far the estimate's natural logarithm must peak over its ground: from 1 dB, fully at 3 dB.
_PEAK, _CLEAR_PEAK = 0.2, 0.7
# A scatterer is shorter than this many pixels in every direction; edges and roads are not.
_LENGTH = 7
_FRAME = ((0, 0), (_LENGTH // 2,) * 2, (_LENGTH // 2,) * 2)
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))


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


def with_scatterers(power: Floats, estimate: Floats, noise: FittedNoise) -> Floats:
    """Give back the power of small peaks that the estimate shows, and speckle cannot explain.

    These are the scatterers of a town, which stand too close together to be point targets.
    """
    single = estimate.astype(np.float32) / np.float32(noise.floor)
    framed = reflected(single, _FRAME)
    ground = reduce(np.maximum, (_opened(framed, *each) for each in _DIRECTIONS))
    where = np.nonzero((single > np.exp(_PEAK) * ground) & (power > estimate))
    peak = (np.log(single[where] / ground[where]) - _PEAK) / (_CLEAR_PEAK - _PEAK)
    sure = (noise.excess(power[where], ground[where] * noise.floor) - _TARGET) / (
        _SURE_TARGET - _TARGET
    )
    result = estimate.copy()
    result[where] += np.clip(peak, 0, 1) * np.clip(sure, 0, 1) * (power[where] - estimate[where])
    return result


def _opened(framed: Floats, down: int, along: int) -> Floats:
    """Return the morphological opening by a line, which takes out all that is shorter.

    The image is `framed` by half of the line.
    """
    eroded = _along_line(np.minimum, framed, down, along)
    return _along_line(np.maximum, reflected(eroded, _FRAME), down, along)


def _along_line(extreme: np.ufunc, framed: Floats, down: int, along: int) -> Floats:
    """Return the extreme of the line through each pixel, by joining ever longer runs."""
    half, step = _LENGTH // 2, down * framed.shape[2] + along
    runs, length = framed.ravel(), 1
    while length < _LENGTH:
        more = min(length, _LENGTH - length)
        runs, length = extreme(runs[: -more * step], runs[more * step :]), length + more
    centred = np.empty(framed.shape, framed.dtype)
    centred.ravel()[half * step : -half * step] = runs
    return centred[:, half:-half, half:-half]
