"""Estimating the looks of speckle, and recognising it in decibels."""

import math
from dataclasses import replace

import numpy as np

from ..engine import Sample
from . import domains
from .blocks import Blocks, cut_blocks
from .measure import measure
from .models import Speckle
from .texture import logarithmic_blocks, logarithms, texture_share

_FEW_LOOKS = 3
_ROOT = 0.4


def estimate_speckle(sample: Sample, model: Speckle) -> Speckle:
    """Fill in `model`, from the variance of the logarithm of power."""
    found = logarithmic_blocks(sample, model.domain)
    if found is None:
        return replace(model, looks=domains.MOST_LOOKS)
    blocks, flat = found
    measured = measure(blocks, sample.grid, model, flat=flat)
    looks = domains.looks_from_log_variance(measured.variance)
    texture = texture_share(blocks, measured.flatness, looks)
    if measured.correlation and looks < _FEW_LOOKS:
        # The logarithm turns the dark nulls of correlated speckle into spikes, which spoil the fit
        # of its spectrum and overstate few looks. A root does not, but is more open to texture.
        logs = logarithms(sample.patches, model.domain)
        roots = cut_blocks([np.exp(_ROOT * each) for each in logs])
        if roots is not None:
            measured = measure(roots, sample.grid, model, roots.mean**2)
            # To 2%, log(1 + relative variance) is root² × the log variance of looks + root.
            shifted = domains.looks_from_log_variance(math.log1p(measured.variance) / _ROOT**2)
            looks = max(shifted - _ROOT, shifted / 2)
    looks = domains.looks_from_log_variance(domains.log_variance(looks) * (1 - texture))
    # A complex pixel is a single look by its nature.
    looks = 1.0 if sample.is_complex else looks
    return replace(model, looks=looks, correlation=measured.correlation)


def speckle_in_decibels(sample: Sample, blocks: Blocks) -> Speckle | None:
    """Recognise backscatter in dB by its range, and by the long dark tail of its noise."""
    if blocks.low >= 0 or not domains.cannot_be_power(sample.values):
        return None
    if sample.values.min() < -150 or sample.values.max() > 80:
        return None
    measured = measure(blocks, sample.grid, Speckle())
    looks = domains.looks_from_log_variance(measured.variance / domains.DB_PER_NEPER**2)
    tail = blocks.skewness(measured.flatness) / domains.log_skewness(looks)
    # Texture and resampling hide the tail of real products. Near 0 dB, it is the only sign.
    typical = -45 < np.median(blocks.mean) < -4
    if 0.7 < looks < 150 and (tail > 0.6 or (typical and (tail > 0.25 or measured.correlation))):
        return estimate_speckle(sample, Speckle(domain="db"))
    return None
