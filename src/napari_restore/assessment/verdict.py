"""From the balance of a result to a word and a sentence."""

from typing import Literal, TypeAlias

import numpy as np

from .cells import Balance

Outcome: TypeAlias = Literal["good", "over-smoothed", "under-smoothed", "unknown"]

# Lost detail counts once it exceeds this variance, plus this share of the unavoidable error.
_LOST, _LOST_OF_MIXED = 0.01, 0.22
# Noise counts as left in if even the cleanest tenth of the flat blocks keeps the first share of
# its amplitude, or if a quarter of them keep the second.
_LEFT_EVERYWHERE, _LEFT_IN_PLACES = 0.45, 0.85
_POOREST_FIT = 0.6
# One small object that was wiped out hardly moves an average, so the worst place counts too.
_WORST = 10


def tolerance(balance: Balance) -> float:
    """Return the lost variance, in noise variances, that still passes."""
    return _LOST + _LOST_OF_MIXED * balance.mixed + balance.chance


def judge(balance: Balance) -> tuple[Outcome, str]:
    if balance.fit < _POOREST_FIT:
        return "unknown", (
            "The noise model does not fit: most of the image varies only "
            f"{balance.fit**0.5:.0%} as much as that noise would, so removing it would take "
            "detail too. Check again with the noise estimated."
        )
    left = ""
    if balance.left.size:
        cleanest, middle, worst = np.quantile(balance.left, (0.1, 0.5, 0.75))
        if cleanest > _LEFT_EVERYWHERE:
            left = f"flat areas still hold {middle:.0%} of their noise"
        elif worst > _LEFT_IN_PLACES:
            left = f"a quarter of the flat areas still hold {worst:.0%} of their noise or more"
    yet = f", and yet {left}" if left else ""
    if balance.lost > tolerance(balance):
        return "over-smoothed", (
            f"Over-smoothed: detail of about {balance.lost**0.5:.2f} times the noise's amplitude "
            f"was removed as well{yet}."
        )
    if balance.worst > _WORST:
        return "over-smoothed", (
            "Over-smoothed in places: small objects or edges, which show in the removed part, "
            f"lost far more than noise explains{yet}."
        )
    if left:
        return "under-smoothed", f"Under-smoothed: no loss of detail shows, but {left}."
    if not balance.left.size:
        return "unknown", (
            "No loss of detail shows, but no area is flat enough to tell how much noise is left; "
            "the noise may be stronger than the model says."
        )
    return "good", (
        "Good: no more was removed than noise explains, and flat areas hold "
        f"{middle:.0%} of their noise."
    )
