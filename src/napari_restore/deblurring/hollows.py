"""Keeping deblurring from hollowing out a bright body, such as a lesion or a nucleus.

The ringing of a closed surface meets at its centre. So a PSF that is a little too wide, or a
reconstruction that has sharpened already, turns a ball into a shell. A closed hollow is therefore
believed only if the blurred image shows it clearly. Any other is filled from its own wall.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine import Floats, checkpoint

# Ringing makes hollows whose wall lies within so many σ of the PSF.
_REACH = 5
# In shares of the body's contrast: the depth that proves a hollow in the blurred image, and by how
# much one that is not proven may deepen.
_PROVEN, _DEEPER = 0.12, 0.06
# Of the search for the level at which a hollow spills.
_HALVINGS = 5
# Bounds the time that a tile spends on them. The deepest are taken.
_MOST = 300


def without_new_hollows(sharp: Floats, blurred: Floats, sigmas: Floats, noise: float) -> Floats:
    """Return a (z, y, x) result. `blurred` is that result blurred again, by a PSF of these σ."""
    sigmas = np.maximum(sigmas, 0.5)
    reach = np.ceil(_REACH * sigmas).astype(int)
    depths = _walls(sharp, reach) - sharp
    contrast = sharp + depths - ndimage.minimum_filter(blurred, 2 * reach + 1)
    doubtful = (depths > np.maximum(_DEEPER * contrast, noise / 2)) & (
        sharp == ndimage.minimum_filter(sharp, 3)
    )
    places = np.argwhere(doubtful)
    result = sharp.copy()
    for place in places[np.argsort(-depths[doubtful])[:_MOST]]:
        checkpoint()
        box = tuple(
            slice(max(at - 2 * r, 0), at + 2 * r + 1) for at, r in zip(place, reach, strict=True)
        )
        centre, height = tuple(place - [part.start for part in box]), contrast[tuple(place)]
        seen = _depth(blurred[box], centre, reach)
        depth = _depth(result[box], centre, reach)
        if seen < _PROVEN * height and depth > seen + _DEEPER * height:
            _fill(result[box], centre, depth, sigmas)
    return result


def _walls(values: Floats, reach: NDArray[np.intp]) -> Floats:
    """Return the lowest of the six highest levels that are met along the axes."""
    walls = np.full(values.shape, np.inf)
    for axis, length in enumerate(reach.tolist()):
        for origin in (length // 2, -((length + 1) // 2)):
            np.minimum(
                walls,
                ndimage.maximum_filter1d(values, length + 1, axis, mode="nearest", origin=origin),
                out=walls,
            )
    return walls


def _depth(values: Floats, centre: tuple[int, ...], reach: NDArray[np.intp]) -> float:
    """Return how far a place lies under the median of those six levels."""
    walls = []
    for axis, (at, length) in enumerate(zip(centre, reach, strict=True)):
        line = np.moveaxis(values, axis, -1)[centre[:axis] + centre[axis + 1 :]]
        walls += [line[max(at - length, 0) : at + 1].max(), line[at : at + length + 1].max()]
    return float(np.median(walls) - values[centre])


def _fill(values: Floats, centre: tuple[int, ...], depth: float, sigmas: Floats) -> None:
    """Fill a hollow up to where it would spill, in place, with what is shaved off its wall.

    One that is open, as the gap between two fibres is, spills at once.
    """
    low, high, cavity = values[centre], values[centre] + depth, None
    for _ in range(_HALVINGS):
        level = (low + high) / 2
        regions = ndimage.label(values < level)[0]
        under = regions == regions[centre]
        if under[1:-1, 1:-1, 1:-1].sum() == under.sum():
            low, cavity = level, under
        else:
            high = level
    if cavity is None:
        return
    near = ndimage.distance_transform_edt(~cavity, sampling=1 / sigmas) < _REACH
    wall = near & (values > low)
    # The wall comes down as the hollow comes up, until they meet or the hollow is full.
    above, below = values[wall] - low, low - values[cavity]
    share = min(below.sum() / max(above.sum(), 1e-30), 1)
    values[wall] -= share * above
    values[cavity] += below * (share * above.sum() / below.sum())
