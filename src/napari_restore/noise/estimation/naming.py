"""Blind noise analysis: naming the law that the curve follows, and having its model filled in."""

import math
from dataclasses import replace

import numpy as np

from ...engine import Grid, Sample
from .. import correlation, domains
from ..models import Gaussian, Noise, Poisson, Speckle
from ..scan_lines import without_line_faults
from ..unevenness import strength_at
from .blocks import Blocks
from .counts import OFFSET_COST, best_offset, estimate_poisson
from .curve import Curve, measure_curve
from .doubts import warn_of_doubts
from .line_faults import measure_lines
from .looks import estimate_speckle, may_be_decibels
from .measure import Measured, measure, rough_level
from .pattern import Found, measure_pattern
from .stored_values import left_by_clipping
from .views import NoiseViews

# The loss that a law must save to be preferred to a constant variance.
_GROWTH_COST = 3.0
# A steep line can mimic speckle, but leaves pixels below its zero counts: the loss for all of
# them, and the most that this may decide.
_MIMICRY_COST, _MOST_MIMICRY_COST = 100.0, 8.0
# With more looks than these, structure is the likelier cause of the rise: see `_as_speckle`.
_MOST_LOOKS_IN_VOLUMES = 4
_MOST_LOOKS_WITHOUT_CONTRAST = 40
# The cube root of speckle is hardly skewed; that of sparse counts or spots is by more than this.
# So is a town's, but that has neither such a share of empty pixels, nor many looks.
_MOST_SKEWNESS, _EMPTY = 1.5, 0.02
# A map that spans this factor bends the curve more than texture does.
_VERY_UNEVEN = 1.5
# Subtracted thermal power is at least the depth of the lowest pixel. These multiples are tried.
_THERMAL_DEPTHS = np.array([1, 1.3, 2])
# Single-look amplitude: the slopes tried for its curve, and the range about its 0.27.
_AMPLITUDE_POWERS, _AMPLITUDE_FACTORS = (1.4, 1.7, 2), (0.2, 0.4)


def analyse(
    views: NoiseViews, model: Noise | None, speckle: bool = True, any_domain: bool = False
) -> Noise:
    """Fill in `model`, or choose one too if it is None; `speckle` says if that is a candidate.

    With `any_domain`, speckle that was asked for as intensity may turn out to be amplitude.
    """
    noise, found = _analysed(views, model, speckle, any_domain)
    sample = views.sample
    warn_of_doubts(sample, found)
    chosen = model is None or (isinstance(model, Speckle) and model.domain != "amplitude")
    if chosen and isinstance(noise, Speckle) and noise.domain == "amplitude":
        sample.note("The values were recognised as single-look amplitude, and filtered as power.")
    return noise


def _analysed(
    views: NoiseViews, model: Noise | None, speckle: bool, any_domain: bool
) -> tuple[Noise, Found | None]:
    sample = views.sample
    if views.twins is not None and speckle and not isinstance(model, Gaussian | Poisson):
        # Speckle is told by the skewness of one view, which a difference lacks.
        alone = _analysed(NoiseViews(sample), model, speckle, any_domain)[0]
        if isinstance(alone, Speckle):
            return estimate_speckle(views, replace(model or Speckle(), domain=alone.domain))
        speckle = False
    if isinstance(model, Speckle):
        return estimate_speckle(views, model, any_domain)
    blocks = views.blocks()
    if blocks is None:
        return _noiseless(sample, model), None
    measured = measure(blocks, rough_level(blocks))
    curve = measure_curve(measured)
    if model is None and speckle and (as_speckle := _as_speckle(views, measured, curve)):
        return as_speckle

    lines = measure_lines(sample.patches)
    if lines.stripes or lines.jitter:
        blocks = views.blocks(cleaned=lambda patch: without_line_faults(patch, lines)) or blocks
        curve = measure_curve(measure(blocks, rough_level(blocks)))
    noise, found = _filled(blocks, curve, sample.grid, model, measured.is_white)
    strength = strength_at(noise, sample.grid.shape, blocks.centre)
    if strength.max() > _VERY_UNEVEN * strength.min():
        # The flattest blocks were then just the quietest, so the curve is measured again.
        even = replace(blocks, coefficients=blocks.coefficients / strength[:, None])
        curve = measure_curve(measure(even, rough_level(even)))
        noise, found = _filled(blocks, curve, sample.grid, model, measured.is_white)
    return replace(noise, stripes=lines.stripes, jitter=lines.jitter), found


def _filled(
    blocks: Blocks, curve: Curve, grid: Grid, model: Gaussian | Poisson | None, white: bool
) -> tuple[Gaussian | Poisson, Found]:
    """Fill in `model`, or the one whose law the curve follows."""
    # Silent air fits no law. It says only that the noise does come with the signal.
    air = curve.silent_below()
    if model is None:
        body, bonus = curve.above(air), 2 * _GROWTH_COST * math.isfinite(air)
        counts = blocks.counting and blocks.low == 0 and white
        rises = _poisson_loss(blocks, body) - bonus < _gaussian_loss(body)
        model = Poisson() if rises or counts else Gaussian()
    if isinstance(model, Poisson):
        return estimate_poisson(blocks, grid, curve.unsaturated(), model)
    blocks = blocks.only(blocks.mean > air)
    kept = np.interp(blocks.mean, curve.mean, left_by_clipping(curve.clipped).prod(1))
    found = measure_pattern(blocks, kept, grid, model)
    return replace(model, sigma=math.sqrt(found.factor), **found.fields), found


def _gaussian_loss(curve: Curve) -> float:
    return curve.unclipped().fit(np.ones_like(curve.mean))[0]


def _poisson_loss(blocks: Blocks, curve: Curve) -> float:
    return best_offset(blocks, curve.unsaturated())[0] + _GROWTH_COST


def _speckle_loss(blocks: Blocks, curve: Curve) -> float:
    # Power that dips below zero has had thermal noise subtracted, but still speckles with it.
    thermal = [0.0, *(-blocks.low * _THERMAL_DEPTHS)] if blocks.low < 0 else [0.0]
    powers = ((curve.mean + each, OFFSET_COST * (each > 0)) for each in thermal)
    losses = (curve.unsaturated().fit(power * np.abs(power))[0] + cost for power, cost in powers)
    return _GROWTH_COST + min(losses)


def _amplitude_loss(blocks: Blocks, curve: Curve) -> float:
    """Single-look amplitude has a variance of 0.27 mean², but is less skewed than that implies.

    So on even ground, where the blocks' means differ mostly by chance, its curve is less steep.
    """
    if blocks.counting or blocks.low < 0:
        return math.inf
    middle = np.median(blocks.mean)
    fits = (curve.fit(middle**2 * (curve.mean / middle) ** power) for power in _AMPLITUDE_POWERS)
    low, high = _AMPLITUDE_FACTORS
    return _GROWTH_COST + min(loss if low < factor < high else math.inf for loss, factor in fits)


def _as_speckle(
    views: NoiseViews, measured: Measured, curve: Curve
) -> tuple[Speckle, Found | None] | None:
    """Return speckle, unless something else explains better why the variance rises so steeply.

    Structure does in a tomographic volume, from the air to the body, and on a lattice or among
    spots, where most blocks have much the same mean. Both would need implausibly many looks.
    """
    sample, blocks = views.sample, measured.blocks
    if may_be_decibels(sample, measured, curve.fit(np.ones_like(curve.mean))[1]):
        return estimate_speckle(views, Speckle(domain="db"))
    loss, foot = best_offset(blocks, curve.unsaturated())
    below = np.mean(sample.values < foot) if foot > 0 else 0.0
    mimicry = min(_MIMICRY_COST * below, _MOST_MIMICRY_COST)
    others = min(_gaussian_loss(curve), loss + _GROWTH_COST + mimicry)
    power, amplitude = (each(blocks, curve) < others for each in (_speckle_loss, _amplitude_loss))
    if not (power or amplitude) or domains.cannot_be_power(sample.values):
        return None
    found, evidence = estimate_speckle(views, Speckle(), any_domain=True)
    skewed = evidence is not None and evidence.skewness > _MOST_SKEWNESS
    sparse = skewed and blocks.clipped[:, 0].mean() > _EMPTY
    if sparse or not (power or found.domain == "amplitude"):
        return None
    most = math.inf
    if correlation.per_axis(found, sample.grid)[0]:
        most = _MOST_LOOKS_IN_VOLUMES
    elif skewed or _lacks_contrast(blocks):
        most = _MOST_LOOKS_WITHOUT_CONTRAST
    return (found, evidence) if (found.looks or 0) <= most else None


def _lacks_contrast(blocks: Blocks) -> bool:
    """Tell whether nine blocks in ten lie within a factor of two in brightness."""
    dark, bright = np.quantile(blocks.mean, (0.05, 0.95))
    return bool(bright < 2 * dark)


def _noiseless(sample: Sample, model: Gaussian | Poisson | None) -> Noise:
    if not isinstance(model, Poisson):
        return Gaussian(0.0)
    offset = model.offset
    if offset is None:
        offset = float(sample.values.min(initial=0))
    top = float(np.abs(sample.values - offset).max(initial=0))
    return replace(model, gain=(top or 1.0) / domains.MOST_LOOKS, offset=offset)
