"""Estimating the looks of speckle, and recognising it as amplitude or in decibels.

All is measured on the cube root of power. That is nearly Gaussian at any number of looks (Wilson
and Hilferty), so neither bright grains nor dark nulls disturb it, and what skewness it has tells
of something else.
"""

import math
from dataclasses import replace

import numpy as np

from ...engine import Sample
from .. import domains
from ..models import Speckle
from .blocks import ENOUGH
from .measure import Measured
from .pattern import Found, measure_pattern
from .views import NoiseViews

_ROOT = 1 / 3
# Single-look amplitude, taken for power, shows 3.7 looks and a skewness of −0.37. Texture raises
# the skewness and lowers the looks.
_AMPLITUDE_LOOKS, _AMPLITUDE_SKEWNESS = (2.6, 4.6), -0.11
# In a small image the skewness must also be this many of its standard errors, √(6 / pixels).
_SURE = 3.0
# No radar gives less than one look. Down to this much, the rest is texture.
_NEARLY_ONE_LOOK = 0.7
# The independent blocks that it takes to trust a skewness.
_FEWEST_FOR_SKEWNESS = 50
# Log-normal texture that makes up a share s of the relative variance v skews the cube root by
# 3 s (2 − s) √v; real ground has a longer tail. Edges and chance give a little in any scene.
_SKEWNESS_OF_TEXTURE, _SKEWNESS_OF_EDGES, _MOST_TEXTURE = 3.7, 0.15, 0.5
# Backscatter in dB: all pixels lie within the first range, and most scenes' median in the second.
_DECIBELS, _USUAL_DECIBELS = (-150, 80), (-45, -4)
# Beyond so many looks, the dark tail is too short to recognise.
_MOST_LOOKS_IN_DECIBELS = 150
# The share of speckle's skewness that is proof by itself, and that is in a scene of usual level.
_CLEAR_TAIL, _FAINT_TAIL = 0.6, 0.25


def estimate_speckle(
    views: NoiseViews, model: Speckle, any_domain: bool = False
) -> tuple[Speckle, Found | None]:
    """Fill in `model`. With `any_domain`, its values may turn out to be single-look amplitude."""
    sample = views.sample
    blocks = views.blocks(lambda each: np.cbrt(np.maximum(domains.to_power(each, model.domain), 0)))
    if blocks is None:
        return replace(model, looks=domains.MOST_LOOKS), None
    # Where power goes negative, thermal noise was subtracted, and the speckle looks stronger.
    lit = blocks.clipped[:, 0] == 0
    if model.domain == "intensity" and sample.values.min() < 0 and lit.sum() >= ENOUGH:
        blocks = blocks.only(lit)
    found = measure_pattern(blocks, blocks.mean**2, sample.grid, model, even=True)
    looks, skewness = _looks(found.factor), found.skewness
    by_chance = _SURE * math.sqrt(6 / (len(blocks) * blocks.fresh * math.prod(blocks.shape)))
    amplitude = _AMPLITUDE_LOOKS[0] < looks < _AMPLITUDE_LOOKS[1]
    amplitude &= skewness < min(_AMPLITUDE_SKEWNESS, -by_chance)
    if any_domain and amplitude and model.domain == "intensity" and _may_be_amplitude(sample):
        return estimate_speckle(views, replace(model, domain="amplitude"))
    if len(blocks) * blocks.fresh > _FEWEST_FOR_SKEWNESS:
        # The level comes from the flattest blocks of all, so only their texture is in it.
        tail = found.measured.blocks.skewness(found.measured.flattest.mean(1))
        looks = _looks(found.factor * (1 - _texture_share(tail, found.factor)))
    # A complex pixel is a single look by its nature.
    if sample.is_complex or _NEARLY_ONE_LOOK < looks < 1:
        looks = 1.0
    return replace(model, looks=looks, **found.fields), found


def _may_be_amplitude(sample: Sample) -> bool:
    return not sample.is_complex and sample.values.min() >= 0


def _looks(relative_variance: float) -> float:
    """Return the looks at which the cube root's variance is this share of its squared mean."""

    def misfit(log_looks: float) -> float:
        looks = math.exp(log_looks)
        moments = (
            math.lgamma(looks + 2 * _ROOT) + math.lgamma(looks) - 2 * math.lgamma(looks + _ROOT)
        )
        return moments - math.log1p(relative_variance)

    many = _ROOT**2 / max(relative_variance, _ROOT**2 / domains.MOST_LOOKS)
    if many > 1000:  # The limit is then exact to 0.1%, and the log-gammas would cancel.
        return many
    # By bisection: importing SciPy's root finders takes longer than the whole estimate.
    low, high = -8.0, 8.0
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if misfit(middle) > 0 else (low, middle)
    return math.exp(low)


def _texture_share(skewness: float, relative_variance: float) -> float:
    """Return the share of the flat blocks' variance that is scene.

    Built-up ground is random at the scale of a pixel even where it is flattest. That has the
    spectrum of speckle, and shows only in a bright tail.
    """
    full = _SKEWNESS_OF_TEXTURE * math.sqrt(relative_variance)
    return min(
        1 - math.sqrt(np.clip(1 - (skewness - _SKEWNESS_OF_EDGES) / full, 0, 1)), _MOST_TEXTURE
    )


def may_be_decibels(sample: Sample, measured: Measured, variance: float) -> bool:
    """Recognise backscatter in dB by its range, and by the long dark tail of its noise."""
    blocks = measured.blocks
    if blocks.low >= 0 or not domains.cannot_be_power(sample.values):
        return False
    if sample.values.min() < _DECIBELS[0] or sample.values.max() > _DECIBELS[1]:
        return False
    looks = domains.looks_from_log_variance(variance / domains.DB_PER_NEPER**2)
    tail = blocks.skewness(measured.flatness.mean(1)) / domains.log_skewness(looks)
    # Texture and resampling hide the tail of real products. Near 0 dB, it is the only sign.
    typical = _USUAL_DECIBELS[0] < np.median(blocks.mean) < _USUAL_DECIBELS[1]
    resampled = not measured.is_white
    shown = tail > _CLEAR_TAIL or (typical and (tail > _FAINT_TAIL or resampled))
    return bool(shown and _NEARLY_ONE_LOOK < looks < _MOST_LOOKS_IN_DECIBELS)
