"""Keeping the local mean of counts and of power, which filtering on a curved scale shifts."""

import numpy as np

from ..engine import Floats
from ..noise import FittedNoise
from .smoothing import smoothed

# Wide enough that the mean of sparse counts puts no visible noise back.
_WINDOW = 27


def with_mean(noisy: Floats, estimate: Floats, noise: FittedNoise, volume: bool) -> Floats:
    """Scale the estimate so that it has the local mean of the noisy counts or power.

    Under speckle, dark pixels count as much as bright ones.
    """
    foot, relative = noise.foot, noise.relative
    if foot is None:
        return estimate
    noisy, estimate = noisy - foot, noise.floored(estimate) - foot
    weight = 1 / smoothed(estimate, 5) if relative else 1.0
    wanted = smoothed(noisy * weight, _WINDOW, volume)
    found = smoothed(estimate * weight, _WINDOW, volume)
    if relative:
        return estimate * np.clip(wanted / found, 0.5, 2)
    factor = np.clip(wanted / np.maximum(found, 1e-9 * (noise.floor - foot)), 0, 2)
    return estimate * factor + (wanted - found * factor) + foot
