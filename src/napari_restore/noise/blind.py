"""Blind noise analysis: the model, its level and its correlation, from the image alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..engine import Floats, Grid, Sample
from . import correlation, domains
from .blocks import Blocks, cut_blocks
from .curve import Curve, measure_curve
from .flatness import find_flat
from .models import Gaussian, Noise, Poisson, Speckle
from .spectrum import correlation_between_planes, fit_spectrum
from .texture import logarithms, texture_share

# The loss that a law must save to be preferred: to a constant variance, and for a free offset.
_GROWTH_COST = 3.0
_OFFSET_COST = 5.0
_MIMICRY_COST = 100.0
# A variance equal to the mean, in steps of the stored values, is hardly chance.
_COUNTING_BONUS = 10.0
_FEW_LOOKS = 3
_ROOT = 0.4
_MOST_LOOKS_IN_VOLUMES = 4


@dataclass(frozen=True)
class _Measured:
    variance: float
    correlation: tuple[float, ...] | None
    flatness: Floats


def analyse(sample: Sample, model: Noise | None, speckle: bool = True) -> Noise:
    """Fill in `model`, or choose one too if it is None; `speckle` says if that is a candidate."""
    if isinstance(model, Speckle):
        return _speckle(sample, model)
    blocks = cut_blocks(sample.patches)
    if blocks is None:
        return _noiseless(sample, model)
    if isinstance(model, Gaussian):
        return _gaussian(blocks, sample.grid, model)
    curve = measure_curve(blocks)
    if model is not None:
        return _poisson(blocks, sample.grid, curve, model)
    decibels = _speckle_in_decibels(sample, blocks) if speckle else None
    if decibels is not None:
        return decibels

    gaussian = curve.fit(np.ones_like(curve.mean))[0]
    loss, foot = _best_offset(blocks, curve)
    poisson = loss + _GROWTH_COST
    # A steep line can mimic speckle, but leaves many pixels below its zero counts.
    mimicry = _MIMICRY_COST * np.mean(sample.values < foot) if foot > 0 else 0.0
    # Power that dips below zero has had thermal noise subtracted, but still speckles with it.
    thermal = [0.0, *(-blocks.low * np.array([1, 1.3, 2]))] if blocks.low < 0 else [0.0]
    square = _GROWTH_COST + min(
        curve.fit((curve.mean + each) * np.abs(curve.mean + each))[0] + _OFFSET_COST * (each > 0)
        for each in thermal
    )
    if (
        speckle
        and square < min(gaussian, poisson + mimicry)
        and not domains.cannot_be_power(sample.values)
    ):
        found = _speckle(sample, Speckle())
        # In a tomographic volume the variance can rise as steeply, from the air and from texture.
        reconstructed = correlation.per_axis(found, sample.grid)[0] > 0.15
        # So can that of a lattice or of spots, where most blocks have much the same mean.
        narrow = np.quantile(blocks.mean, 0.95) < 2 * np.quantile(blocks.mean, 0.05)
        most = _MOST_LOOKS_IN_VOLUMES if reconstructed else 40 if narrow else math.inf
        if (found.looks or 0) <= most:
            return found
    if poisson < gaussian or (blocks.counting and blocks.low == 0):
        return _poisson(blocks, sample.grid, curve, Poisson())
    return _gaussian(blocks, sample.grid, Gaussian())


def _measure(blocks: Blocks, grid: Grid, model: Noise, level: Floats | None = None) -> _Measured:
    """Measure the noise, in units of `level` if it varies from block to block."""
    level = np.ones_like(blocks.mean) if level is None else level
    flat = find_flat(blocks, level)
    given = None if model.correlation is None else correlation.per_axis(model, grid)
    rounding = 0.0 if blocks.counting else blocks.step**2 / 12 / float(np.median(level))
    spectrum = fit_spectrum(blocks, flat.spectrum, rounding, None if given is None else given[1:])
    found = given or (
        correlation_between_planes(blocks, flat, level, spectrum.share),
        *spectrum.correlation,
    )
    rounded = tuple(round(rho, 3) for rho in grid.as_given(found))
    return _Measured(spectrum.variance, rounded if any(rounded) else None, flat.weights.mean(1))


def _gaussian(blocks: Blocks, grid: Grid, model: Gaussian) -> Gaussian:
    measured = _measure(blocks, grid, model)
    return Gaussian(math.sqrt(measured.variance), correlation=measured.correlation)


def _best_offset(blocks: Blocks, curve: Curve) -> tuple[float, float]:
    """Return the loss and the offset of the best line, preferring one through zero counts."""
    loss, offset = curve.fit_offset()
    lines = [(loss + _OFFSET_COST, offset)]
    through_zero, gain = curve.fit(curve.mean)
    if abs(gain - blocks.step) < 0.15 * blocks.step:
        through_zero -= _COUNTING_BONUS
    lines.append((through_zero, 0.0))
    if blocks.counting and np.median(blocks.mean) < blocks.low + 6 * blocks.step:
        lines.append((curve.fit(curve.mean - blocks.low)[0] + 1, blocks.low))
    return min(lines)


def _poisson(blocks: Blocks, grid: Grid, curve: Curve, model: Poisson) -> Poisson:
    # The line variance = gain × (mean − foot) meets zero at foot = offset − read² / gain.
    read = model.read_sigma**2
    if model.offset is None:
        loss, foot = _best_offset(blocks, curve)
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
    measured = _measure(blocks, grid, model, np.maximum(above, 1e-3 * above.max()))
    gain, rho = measured.variance, measured.correlation
    if blocks.counting and rho is None and abs(gain / blocks.step - 1) < 0.15:
        gain = blocks.step
    offset = foot + read / gain if model.offset is None else model.offset
    return Poisson(gain, offset, model.read_sigma, correlation=rho)


def _speckle(sample: Sample, model: Speckle) -> Speckle:
    logs = logarithms(sample.patches, model.domain)
    blocks = cut_blocks(logs)
    if blocks is None:
        return replace(model, looks=domains.MOST_LOOKS)
    measured = _measure(blocks, sample.grid, model)
    looks = domains.looks_from_log_variance(measured.variance)
    texture = texture_share(blocks, measured.flatness, looks)
    if measured.correlation and looks < _FEW_LOOKS:
        # The logarithm turns the dark nulls of correlated speckle into spikes, which spoil the fit
        # of its spectrum and overstate few looks. A root does not, but is more open to texture.
        roots = cut_blocks([np.exp(_ROOT * each) for each in logs])
        if roots is not None:
            measured = _measure(roots, sample.grid, model, roots.mean**2)
            # To 2%, log(1 + relative variance) is root² × the log variance of looks + root.
            shifted = domains.looks_from_log_variance(math.log1p(measured.variance) / _ROOT**2)
            looks = max(shifted - _ROOT, shifted / 2)
    looks = domains.looks_from_log_variance(domains.log_variance(looks) * (1 - texture))
    # A complex pixel is a single look by its nature.
    looks = 1.0 if sample.is_complex else looks
    return replace(model, looks=looks, correlation=measured.correlation)


def _speckle_in_decibels(sample: Sample, blocks: Blocks) -> Speckle | None:
    """Recognise backscatter in dB by its range, and by the long dark tail of its noise."""
    if blocks.low >= 0 or not domains.cannot_be_power(sample.values):
        return None
    if sample.values.min() < -150 or sample.values.max() > 80:
        return None
    measured = _measure(blocks, sample.grid, Speckle())
    looks = domains.looks_from_log_variance(measured.variance / domains.DB_PER_NEPER**2)
    tail = blocks.skewness(measured.flatness) / domains.log_skewness(looks)
    # Texture and resampling hide the tail of real products. Near 0 dB, it is the only sign.
    typical = -45 < np.median(blocks.mean) < -4
    if 0.7 < looks < 150 and (tail > 0.6 or (typical and (tail > 0.25 or measured.correlation))):
        return _speckle(sample, Speckle(domain="db"))
    return None


def _noiseless(sample: Sample, model: Gaussian | Poisson | None) -> Noise:
    if not isinstance(model, Poisson):
        return Gaussian(0.0)
    offset = model.offset
    if offset is None:
        offset = float(sample.values.min(initial=0))
    top = float(np.abs(sample.values - offset).max(initial=0))
    return replace(model, gain=(top or 1.0) / domains.MOST_LOOKS, offset=offset)
