"""Keeping the texture of built-up ground in SAR, by Unser's post-filter.

Such ground is random at the scale of a pixel, so no transform makes it sparse. It is told by a
removed part that clearly exceeds the speckle.
"""

import numpy as np

from ..engine import Floats
from .smoothing import smoothed

# The removed variance over the speckle's, in a window of this width, is scene beyond doubt
# between these two values.
_WINDOW, _LIKELY, _SURE = 17, 1.3, 1.5
# The looks of correlated speckle are less sure, and its local variance scatters more. Giving back
# what is only speckle costs far more than the step can gain.
_CORRELATED_MARGIN = 2.0
# One scatterer must not make its surroundings count as rough.
_MOST_DEVIANCE = 16
# A null counts as no deeper than this share of the ground's power, or its logarithm would rule.
_DEEPEST = 0.02


def with_rough_ground(power: Floats, estimate: Floats, looks: float, correlated: bool) -> Floats:
    """Give back the share of the removed part that is scene."""
    looks = looks / _CORRELATED_MARGIN if correlated else looks
    ratio = np.maximum(power / estimate, _DEEPEST)
    # The divisor is Bartlett's correction, which gives pure speckle a mean of 1.
    deviance = 2 * looks * (ratio - 1 - np.log(ratio)) / (1 + 1 / (6 * looks))
    removed = np.maximum(smoothed(np.minimum(deviance, _MOST_DEVIANCE), _WINDOW), 1)
    if removed.max() <= _LIKELY:
        return estimate
    rough = np.clip((removed - _LIKELY) / (_SURE - _LIKELY), 0, 1)
    return estimate + (power - estimate) * rough * (1 - 1 / removed)
