"""How dark the sharp image can be. A lower bound is what stops bright points from ringing."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter, minimum_filter, uniform_filter

from ..engine import Floats
from ..engine.pixels import filled
from ..noise import FittedNoise

# Leaves a fifth of the noise, so that the darkest place is not merely the noisiest.
_SMOOTHING = (0, 1.5, 1.5)
# How much deeper a dark feature may be than it looks after the blur.
_DEEPER = 30
# The darkest place and a quarter. A background is flat if these quantiles differ by noise alone.
_BACKGROUND = (0.001, 0.25)


def dark_levels(patches: list[Floats]) -> Floats:
    """Return the level of the smoothed patches' darkest place, and their lower quartile."""
    smooth = [gaussian_filter(filled(patch), _SMOOTHING)[~np.isnan(patch)] for patch in patches]
    return np.quantile(np.concatenate(smooth), _BACKGROUND)


def background(patches: list[Floats], noise: FittedNoise) -> float:
    """Return the lower edge of a flat background that nothing is darker than, or −inf."""
    if not patches:
        return -math.inf
    darkest, quartile = dark_levels(patches)
    return float(darkest) if (quartile - darkest) ** 2 < noise.variance(quartile) else -math.inf


def floor_under(observed: Floats, level: float, radius: Sequence[int]) -> Floats | float:
    """Return the background's `level`, lowered wherever the data dips below it after all."""
    if level == -math.inf:
        return level
    window = [2 * reach + 1 for reach in radius]
    darkest = minimum_filter(gaussian_filter(observed, _SMOOTHING), window)
    return level - _DEEPER * np.maximum(level - darkest, 0)


def raised(values: Floats, floor: Floats | float, radius: Sequence[int]) -> Floats:
    """Raise pixels to the floor, and take what that adds from the pixels around them."""
    if np.all(values >= floor):
        return values
    above = values - floor
    for widening in (1, 2, 4):
        window = [2 * widening * reach + 1 for reach in radius]
        kept = np.maximum(above, 0)
        around = uniform_filter(kept, window)
        payable = around > 1e-9 * kept.max()
        owed = np.divide(kept - above, around, out=np.zeros_like(kept), where=payable)
        above = kept * (1 - uniform_filter(owed, window)) + np.where(payable, 0, above - kept)
        if above.min() >= 0:
            break
    return floor + np.maximum(above, 0)
