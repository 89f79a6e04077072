"""Blind noise analysis: choosing the model from the image alone, and having it filled in."""

import math
from dataclasses import replace

import numpy as np

from ..engine import Grid, Sample
from . import correlation, domains
from .blocks import Blocks, cut_blocks
from .counts import OFFSET_COST, best_offset, estimate_poisson
from .curve import Curve, measure_curve
from .looks import estimate_speckle, speckle_in_decibels
from .measure import measure
from .models import Gaussian, Noise, Poisson, Speckle

# The loss that a law must save to be preferred to a constant variance.
_GROWTH_COST = 3.0
_MIMICRY_COST = 100.0
_MOST_LOOKS_IN_VOLUMES = 4
_MOST_LOOKS_WITHOUT_CONTRAST = 40


def analyse(sample: Sample, model: Noise | None, speckle: bool = True) -> Noise:
    """Fill in `model`, or choose one too if it is None; `speckle` says if that is a candidate."""
    if isinstance(model, Speckle):
        return estimate_speckle(sample, model)
    blocks = cut_blocks(sample.patches)
    if blocks is None:
        return _noiseless(sample, model)
    if isinstance(model, Gaussian):
        return _gaussian(blocks, sample.grid, model)
    curve = measure_curve(blocks)
    if model is not None:
        return estimate_poisson(blocks, sample.grid, curve, model)
    decibels = speckle_in_decibels(sample, blocks) if speckle else None
    if decibels is not None:
        return decibels

    gaussian = curve.fit(np.ones_like(curve.mean))[0]
    loss, foot = best_offset(blocks, curve)
    poisson = loss + _GROWTH_COST
    # A steep line can mimic speckle, but leaves many pixels below its zero counts.
    mimicry = _MIMICRY_COST * np.mean(sample.values < foot) if foot > 0 else 0.0
    if speckle and _speckle_loss(blocks, curve) < min(gaussian, poisson + mimicry):
        found = _plausible_speckle(sample, blocks)
        if found is not None:
            return found
    if poisson < gaussian or (blocks.counting and blocks.low == 0):
        return estimate_poisson(blocks, sample.grid, curve, Poisson())
    return _gaussian(blocks, sample.grid, Gaussian())


def _speckle_loss(blocks: Blocks, curve: Curve) -> float:
    # Power that dips below zero has had thermal noise subtracted, but still speckles with it.
    thermal = [0.0, *(-blocks.low * np.array([1, 1.3, 2]))] if blocks.low < 0 else [0.0]
    return _GROWTH_COST + min(
        curve.fit((curve.mean + each) * np.abs(curve.mean + each))[0] + OFFSET_COST * (each > 0)
        for each in thermal
    )


def _plausible_speckle(sample: Sample, blocks: Blocks) -> Speckle | None:
    """Return speckle, unless structure explains better why the variance rises so steeply.

    It does so in a tomographic volume, from the air to the body, and on a lattice or among spots,
    where most blocks have much the same mean. Both would need implausibly many looks.
    """
    if domains.cannot_be_power(sample.values):
        return None
    found = estimate_speckle(sample, Speckle())
    most = math.inf
    if correlation.per_axis(found, sample.grid)[0] > 0.15:
        most = _MOST_LOOKS_IN_VOLUMES
    elif np.quantile(blocks.mean, 0.95) < 2 * np.quantile(blocks.mean, 0.05):
        most = _MOST_LOOKS_WITHOUT_CONTRAST
    return found if (found.looks or 0) <= most else None


def _gaussian(blocks: Blocks, grid: Grid, model: Gaussian) -> Gaussian:
    measured = measure(blocks, grid, model)
    return Gaussian(math.sqrt(measured.variance), correlation=measured.correlation)


def _noiseless(sample: Sample, model: Gaussian | Poisson | None) -> Noise:
    if not isinstance(model, Poisson):
        return Gaussian(0.0)
    offset = model.offset
    if offset is None:
        offset = float(sample.values.min(initial=0))
    top = float(np.abs(sample.values - offset).max(initial=0))
    return replace(model, gain=(top or 1.0) / domains.MOST_LOOKS, offset=offset)
