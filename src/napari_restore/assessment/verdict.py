"""From the balance of a result, and the faults seen in it, to a word and a verdict."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..noise.estimation.analysis import DOUBTFUL
from .cells import Balance
from .plain_blur import Comparison
from .traces import TRACES

Outcome: TypeAlias = Literal["good", "over-smoothed", "under-smoothed", "unknown"]

# Lost detail counts once it exceeds this variance, plus this share of the unavoidable error.
_LOST, _LOST_OF_MIXED = 0.02, 0.3
# Noise counts as left in if even the cleanest tenth of the flat blocks keeps the first share of
# its amplitude, or if a quarter of them keep the second.
_LEFT_EVERYWHERE, _LEFT_IN_PLACES = 0.55, 0.85
# An image cannot vary less than its noise. Below this share, the model must overstate it. A model
# of a torn scan rightly exceeds its flat areas, as it includes the tearing that is left.
_POOREST_FIT = 0.3
# One small object that was wiped out hardly moves an average, so the worst place counts too.
_WORST = 10
# At this excess a result is some 1.9 dB behind the best blur, whose error is 60% noise.
_BEHIND_BLUR = 0.9
# Beyond this expected error of the variance's logarithm, passing every test proves nothing.
_MOST_DOUBT = 0.2
# A fault that was seen outweighs a noise model that cannot tell.
_GRAVEST_FIRST = ("over-smoothed", "under-smoothed", "unknown", "good")
_HOW_TO_MEASURE = (
    "Mark a flat region or give a second frame when you estimate the noise, or give its level, "
    "and check again."
)
_HOW_TO_KEEP_DETAIL = (
    "Look at the removed part. If you can see the scene in it, lower the strength. If not, the "
    "noise was underestimated: measure it in a flat region, and check again."
)


class Statement(NamedTuple):
    outcome: Outcome
    text: str
    """Whole sentences, but for the first capital letter."""


def tolerance(balance: Balance) -> float:
    """Return the lost variance, in noise variances, that still passes."""
    return _LOST + _LOST_OF_MIXED * balance.mixed + balance.chance


def judge(
    balance: Balance, blur: Comparison | None, traces: Mapping[str, float], doubt: float
) -> Statement:
    """Say what the noise model makes of the result. It is good only if every test can say so."""
    if balance.fit < _POOREST_FIT:
        return Statement(
            "unknown",
            "the noise model does not fit. It overstates the noise, since most of the image varies "
            f"only {balance.fit**0.5:.0%} as much as it predicts. {_HOW_TO_MEASURE}",
        )
    left = ""
    if balance.left.size:
        cleanest, middle, worst = np.quantile(balance.left, (0.1, 0.5, 0.75))
        if cleanest > _LEFT_EVERYWHERE:
            left = f"flat areas still hold {middle:.0%} of their noise"
        elif worst > _LEFT_IN_PLACES:
            left = f"a quarter of the flat areas still hold {worst:.0%} of their noise or more"
    also = f" Also, {left}." if left else ""
    if balance.lost > tolerance(balance):
        return Statement(
            "over-smoothed",
            "detail was removed along with the noise. Its amplitude is about "
            f"{balance.lost**0.5:.2f} times that of the noise.{also} {_HOW_TO_KEEP_DETAIL}",
        )
    if balance.worst > _WORST:
        return Statement(
            "over-smoothed",
            "in places, small objects or edges lost far more contrast than noise explains. Look "
            f"for them in the removed part.{also}",
        )
    statement = _of_the_rest(balance, left, blur, traces)
    # Under doubt, what looks like noise that was left may as well be specimen that was kept.
    if doubt > (_MOST_DOUBT if statement.outcome == "good" else DOUBTFUL):
        return Statement(
            "unknown",
            f"the noise's variance is uncertain by about {np.expm1(doubt):.0%}, so the check "
            f"cannot tell whether the image's grain is noise or specimen. {_HOW_TO_MEASURE}",
        )
    return statement


def _of_the_rest(
    balance: Balance, left: str, blur: Comparison | None, traces: Mapping[str, float]
) -> Statement:
    """Judge a result that lost no plain detail. `left` says how much noise stayed, if too much."""
    if left:
        return Statement("under-smoothed", f"{left}.")
    if blur and blur.excess > _BEHIND_BLUR + blur.chance:
        return _behind(blur)
    if seen := [each.text for name, each in TRACES.items() if traces[name] > each.most]:
        return Statement(
            "unknown",
            "no more was removed than the noise model allows, but the removed part "
            f"{' and '.join(seen)}. So the check cannot tell whether it is only noise. Look for "
            f"the scene in it. {_HOW_TO_MEASURE}",
        )
    if not balance.left.size:
        return unmeasured("every area varies more than the noise model predicts")
    kept = np.median(balance.left)
    return Statement(
        "good", f"no loss of detail was found, and flat areas keep {kept:.0%} of their noise."
    )


def _behind(blur: Comparison) -> Statement:
    plain = f"a Gaussian blur of {blur.width:.2g} pixels" if blur.width else "the image itself"
    closer = f"that {plain} is probably closer to the truth."
    if blur.is_smoother:
        return Statement("over-smoothed", f"so much faint detail was removed {closer}")
    return Statement("under-smoothed", f"so much noise or artefact is left {closer}")


def unmeasured(reason: str) -> Statement:
    return Statement("unknown", f"the noise cannot be measured, as {reason}. {_HOW_TO_MEASURE}")


def conclude(statements: Iterable[Statement]) -> tuple[Outcome, str]:
    """Return the gravest outcome, and a verdict that begins with it and tells every fault."""
    first, *others = sorted(statements, key=lambda each: _GRAVEST_FIRST.index(each.outcome))
    more = [each.text[0].upper() + each.text[1:] for each in others if each.outcome != "good"]
    return first.outcome, " ".join([f"{first.outcome.capitalize()}: {first.text}", *more])
