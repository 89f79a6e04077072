"""Smoothing away the last ripples of noise in the parts of an estimate that have no detail."""

from ..engine import Floats
from .smoothing import blended, smoothed

# The width of the smoothing and of the window, and the variance that the non-local rounds leave
# of unit noise at that scale.
_SCALES = ((3, 7, 0.001), (11, 15, 0.002))
# A prediction from many frames is so good that the little noise which the filters leave in one
# frame's departure, this share of its variance, would be most of the error.
# Real ground decorrelates between dates, which leaves more in speckle.
_LEFT_IN_CHANGE, _LEFT_OF_SPECKLE, _SLOW, _WINDOW = 0.004, 0.05, 41, 15


def flattened(estimate: Floats) -> Floats:
    """Blend an estimate of unit noise with smoother ones, as far as they differ by ripples only."""
    for width, window, ripples in _SCALES:
        estimate = blended(estimate, smoothed(estimate, width), ripples, window)
    return estimate


def flattened_onto(
    prior: Floats, estimate: Floats, variance: Floats, speckle: bool, volume: bool
) -> Floats:
    """Return to a prediction, but for slow changes, wherever the estimate only ripples about it."""
    change = estimate - prior
    slow = smoothed(change, _SLOW, volume)
    left = _LEFT_OF_SPECKLE if speckle else _LEFT_IN_CHANGE
    return prior + blended(change, slow, left * variance, _WINDOW, volume)
