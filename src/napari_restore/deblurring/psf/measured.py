"""Preparing a measured PSF, a (z, y, x) array: its background, its pixel size and its centre."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from ...engine import Floats

# A narrower array does not show what surrounds the point.
_SMALLEST_JUDGED = 7
# The median pixel of an array on a background is at the level of its rim, within these shares of
# that level and of the peak's height. The tails of a PSF fall on to the rim.
_LEVEL_SHARE, _HEIGHT_SHARE = 0.2, 0.1
# In median deviations: four standard deviations of noise.
_OUTLYING = 6
# A background with less of the array's sum does no harm.
_HARMLESS = 0.02
# The point's light is where the smoothed array is this many standard deviations above the
# background, and this many pixels around.
_SIGNIFICANT, _MARGIN = 3, 2
# Between the half pixel of a symmetric array of even length, and a shift of a whole pixel.
_OFF_CENTRE = 0.75
# A further spot reaches the first share of the peak, beyond a gap that is under the second.
_SPOT, _BETWEEN_SPOTS = 0.3, 0.15


def background(weights: Floats) -> float:
    """Return the level of a flat background, such as a camera's offset; or 0."""
    if min(weights.shape[1:]) < _SMALLEST_JUDGED:
        return 0.0
    rim = _rim(weights)
    # The mean of all but outliers, since the median of few counts is a whole number.
    apart = np.abs(rim - np.median(rim))
    level = float(rim[apart <= _OUTLYING * np.median(apart)].mean())
    rise = abs(float(np.median(weights) - np.median(rim)))
    flat = rise < min(_LEVEL_SHARE * abs(level), _HEIGHT_SHARE * (weights.max() - level))
    return level if flat and abs(level) * weights.size > _HARMLESS * abs(weights.sum()) else 0.0


def without_background(weights: Floats, level: float) -> Floats:
    """Subtract the background, and clear what is only its noise."""
    weights = weights - level
    smooth = scipy.ndimage.gaussian_filter(weights, 1.0)
    regions = scipy.ndimage.label(smooth > _SIGNIFICANT * _rim(smooth).std())[0]
    own = regions == regions.flat[smooth.argmax()]
    return np.where(scipy.ndimage.maximum_filter(own, 2 * _MARGIN + 1), weights, 0.0)


def resampled(weights: Floats, ratios: Sequence[float]) -> Floats:
    """Gather the light into pixels that are `ratios` times as large, keeping the centre."""
    signed = weights.min() < 0
    for axis, ratio in enumerate(ratios):
        length = weights.shape[axis]
        if ratio == 1 or length == 1:
            continue
        edges = np.arange(length + 1) - length // 2 - 0.5
        reach = math.ceil(-edges[0] / ratio - 0.5)
        new = np.clip((np.arange(-reach, reach + 2) - 0.5) * ratio, edges[0], edges[-1])
        gathered = np.insert(weights.cumsum(axis), 0, 0, axis)
        weights = np.diff(
            scipy.interpolate.CubicSpline(edges, gathered, axis, "clamped")(new), axis=axis
        )
    return weights if signed else np.maximum(weights, 0)


def is_wrapped(weights: Floats) -> bool:
    """Tell whether the peak is in the first corner and goes on in the others, as for an FFT."""
    middle = weights[tuple(length // 2 for length in weights.shape)]
    if min(weights.shape[1:]) < _SMALLEST_JUDGED:
        return False
    return bool(weights.argmax() == 0 and weights[0, -1, -1] > 2 * abs(middle))


def spots(weights: Floats) -> int:
    """Count the bright spots that lie well apart, as seen from above."""
    if min(weights.shape[1:]) < _SMALLEST_JUDGED:
        return 1
    seen = scipy.ndimage.gaussian_filter(weights.max(0), 1.0)
    seen -= np.quantile(seen, 0.25)
    regions = scipy.ndimage.label(seen > _BETWEEN_SPOTS * seen.max(), np.ones((3, 3)))[0]
    return max(len(np.unique(regions[seen > _SPOT * seen.max()])), 1)


def shift(weights: Floats) -> tuple[float, ...] | None:
    """Return how far the bright core is from the centre, if the PSF as a whole is off it too."""
    middle = np.array(weights.shape) // 2
    core = np.maximum(weights - weights.max() / 2, 0)
    of_core, of_all = (
        np.array(scipy.ndimage.center_of_mass(each)) - middle for each in (core, weights)
    )
    off = np.minimum(np.abs(of_core), np.abs(of_all)).max() > _OFF_CENTRE
    return tuple(of_core.tolist()) if off else None


def _rim(weights: Floats) -> Floats:
    edge = np.ones(weights.shape, bool)
    edge[:, 1:-1, 1:-1] = False
    return weights[edge]
