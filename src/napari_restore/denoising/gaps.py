"""Pixels that the denoiser must neither change nor learn from."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, minimum_filter

from ..engine import Floats
from ..engine.pixels import filled
from ..filters.windows import box_mean, half
from .linearised import Counts, Law, Power

_CONSTANT = (1, 5, 5)
_FILLING = (1, 7, 7)
# Below this many counts, noise itself makes runs of equal pixels.
_COUNTS = 3
# Standard deviations above the brightest pixel around. Speckle gets there once in millions.
_TARGET = 3.5


def noiseless(values: Floats, law: Law) -> NDArray[np.bool_]:
    """Mark exactly constant areas, which noise cannot make: padding, saturation, scale bars."""
    equal = values[:, :, 1:] == values[:, :, :-1]
    if isinstance(law, Counts):
        equal &= values[:, :, 1:] > law.stored(np.array(_COUNTS))
    runs = equal[:, :, 3:] & equal[:, :, 2:-1] & equal[:, :, 1:-2] & equal[:, :, :-3]
    if not (runs[:, 2:] & runs[:, 1:-1] & runs[:, :-2]).any():
        return np.zeros(values.shape, bool)
    known = np.where(np.isnan(values), -np.inf, values)
    centres = (maximum_filter(known, _CONSTANT) == minimum_filter(known, _CONSTANT)) & (
        known > (law.stored(np.array(_COUNTS)) if isinstance(law, Counts) else -np.inf)
    )
    # A wider window takes in the slivers of the same value along a slanted border.
    return maximum_filter(np.where(centres, known, -np.inf), (1, 9, 9)) == values


def point_targets(values: Floats, law: Law) -> NDArray[np.bool_]:
    """Mark scatterers far brighter than all of the ring of pixels two steps away.

    They carry no speckle, and filtering their logarithm would cost them much of their power.
    """
    if not isinstance(law, Power):
        return np.zeros(values.shape, bool)
    power = law.linear(values)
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
    found[found] = law.excess(power[found], ring[found]) > _TARGET
    return found


def patched(values: Floats, gaps: NDArray[np.bool_]) -> Floats:
    """Fill the gaps with the mean of the pixels around, which makes no edge."""
    if not gaps.any():
        return values
    known = np.pad(np.where(gaps, np.nan, values), [(n, n) for n in half(_FILLING)], "symmetric")
    return np.where(gaps, filled(box_mean(known, _FILLING)), values)
