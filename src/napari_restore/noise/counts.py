"""Estimating the gain and offset of Poisson noise."""

import math
from dataclasses import replace

import numpy as np

from ..engine import Grid
from .blocks import Blocks
from .curve import Curve
from .measure import measure
from .models import Poisson

# The loss that a free offset must save to be preferred.
OFFSET_COST = 5.0
# A variance equal to the mean, in steps of the stored values, is hardly chance.
_COUNTING_BONUS = 10.0


def best_offset(blocks: Blocks, curve: Curve) -> tuple[float, float]:
    """Return the loss and the offset of the best line, preferring one through zero counts."""
    loss, offset = curve.fit_offset()
    lines = [(loss + OFFSET_COST, offset)]
    through_zero, gain = curve.fit(curve.mean)
    if abs(gain - blocks.step) < 0.15 * blocks.step:
        through_zero -= _COUNTING_BONUS
    lines.append((through_zero, 0.0))
    if blocks.counting and np.median(blocks.mean) < blocks.low + 6 * blocks.step:
        lines.append((curve.fit(curve.mean - blocks.low)[0] + 1, blocks.low))
    return min(lines)


def estimate_poisson(blocks: Blocks, grid: Grid, curve: Curve, model: Poisson) -> Poisson:
    """Fill in `model`."""
    # The line variance = gain × (mean − foot) meets zero at foot = offset − read² / gain.
    read = model.read_sigma**2
    if model.offset is None:
        loss, foot = best_offset(blocks, curve)
        foot = foot if math.isfinite(loss) else blocks.low
    else:
        shot = replace(curve, variance=np.maximum(curve.variance - read, 0.05 * curve.variance))
        foot = (
            model.offset - read / shot.fit(curve.mean - model.offset)[1] if read else model.offset
        )
    if not np.any(blocks.mean > foot):
        raise ValueError(
            f"The image lies below the Poisson offset of {model.offset:g}, so it holds no counts. "
            "Correct the offset, or leave it None to have it estimated."
        )
    blocks = blocks.only(blocks.mean >= curve.air_level(foot))
    above = blocks.mean - foot
    measured = measure(blocks, grid, model, np.maximum(above, 1e-3 * above.max()))
    gain, rho = measured.variance, measured.correlation
    if blocks.counting and rho is None and abs(gain / blocks.step - 1) < 0.15:
        gain = blocks.step
    offset = foot + read / gain if model.offset is None else model.offset
    return Poisson(gain, offset, model.read_sigma, correlation=rho)
