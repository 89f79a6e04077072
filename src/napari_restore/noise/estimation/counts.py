"""Estimating the gain and offset of Poisson noise."""

import math
from dataclasses import replace

import numpy as np

from ...engine import Grid
from ..models import Poisson
from .blocks import Blocks
from .curve import Curve
from .pattern import Found, measure_pattern

# The loss that a free offset must save to be preferred.
OFFSET_COST = 5.0
# A variance equal to the mean, in steps of the stored values, is hardly chance: it earns a bonus,
# and a gain this close to the step is taken to be the step.
_COUNTING_BONUS, _NEAR_STEP = 10.0, 0.15
# A median of fewer steps than this above the lowest value leaves many pixels without a count.
_FEW_COUNTS = 6
# A read noise that was given too high leaves this share of the variance to the counts.
_LEAST_SHOT = 0.05
# A block is expected to have at least this share of a bright one's variance, so that none near
# the foot dominates the fit.
_DIMMEST = 1e-3


def best_offset(blocks: Blocks, curve: Curve) -> tuple[float, float]:
    """Return the loss and the offset of the best line, preferring one through zero counts."""
    loss, offset = curve.fit_offset()
    lines = [(loss + OFFSET_COST, offset)]
    through_zero, gain = curve.fit(curve.mean)
    if abs(gain - blocks.step) < _NEAR_STEP * blocks.step:
        through_zero -= _COUNTING_BONUS
    lines.append((through_zero, 0.0))
    # Where most pixels hold only a few counts, the lowest value is that of none.
    if blocks.counting and np.median(blocks.mean) < blocks.low + _FEW_COUNTS * blocks.step:
        lines.append((curve.fit(curve.mean - blocks.low)[0] + 1, blocks.low))
    return min(lines)


def estimate_poisson(
    blocks: Blocks, grid: Grid, curve: Curve, model: Poisson
) -> tuple[Poisson, Found]:
    """Fill in `model`."""
    # The line variance = gain × (mean − foot) meets zero at foot = offset − read² / gain.
    read = model.read_sigma**2
    if model.offset is None:
        loss, foot = best_offset(blocks, curve)
        foot = foot if math.isfinite(loss) else blocks.low
    else:
        least = _LEAST_SHOT * curve.variance
        shot = replace(curve, variance=np.maximum(curve.variance - read, least))
        foot = (
            model.offset - read / shot.fit(curve.mean - model.offset)[1] if read else model.offset
        )
    if not np.any(blocks.mean > foot):
        raise ValueError(
            f"The image lies below the Poisson offset of {model.offset:g}, so it holds no counts. "
            "Correct the offset, or leave it None to have it estimated."
        )
    blocks = blocks.only((blocks.mean >= curve.air_level(foot)) & (blocks.mean > foot))
    above = blocks.mean - foot
    above = np.maximum(above, _DIMMEST * np.quantile(above, 0.99))
    found = measure_pattern(blocks, above, grid, model)
    gain = found.factor
    if (
        blocks.counting
        and "spectrum" not in found.fields
        and abs(gain / blocks.step - 1) < _NEAR_STEP
    ):
        gain = blocks.step
    offset = foot + read / gain if model.offset is None else model.offset
    return replace(model, gain=gain, offset=offset, **found.fields), found
