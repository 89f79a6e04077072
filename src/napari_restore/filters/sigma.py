"""Sigma filters: the mean of those neighbours that differ from a pixel by no more than noise."""

import math
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from ..engine import (
    Array,
    Axes,
    Floats,
    ImageLike,
    Kernel,
    PerAxis,
    Progress,
    Sample,
    Scene,
    Size,
    Tile,
    Triple,
    checks,
    restore,
    with_shared_parameters,
)
from ..noise import FittedNoise, NoiseLike, Speckle, describe, fit, resolve
from ..noise.fitted import on_grid
from ..noise.models import MODELS
from .polarimetry import has_matrix, restore_matrices
from .shared_weights import choices_for, shared
from .sigma_classic import sigma_tile
from .sigma_improved import improved_reach, improved_tile
from .sigma_range import TWO_SIGMA, Range, additive_range, speckle_range
from .windows import half

# Both are the values of Lee et al. (2009).
_TARGET_QUANTILE, _IMPROVED_COVERAGE = 0.98, 0.9


@with_shared_parameters
def sigma_filter(
    image: ImageLike,
    size: Size = 7,
    *,
    variant: Literal["auto", "standard", "modified", "improved"] = "auto",
    coverage: float | None = None,
    keep_targets: bool = True,
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Average only the neighbours within the noise's range (Lee 1983; Lee et al. 2009).

    Pixels across an edge fall outside the range, so edges and thin lines stay sharp. For speckle
    the range comes from the gamma distribution, for any number of looks.

    Parameters
    ----------
    variant : {"auto", "standard", "modified", "improved"}
        "standard" (Lee 1983) centres the range on the pixel, and leaves spikes. "modified" (Lukin
        et al. 1996) shifts it towards most of the neighbours, and removes spikes. "improved" (Lee
        et al. 2009, speckle only) centres it on a 3×3 estimate, and keeps bright point targets.
        "auto" is improved for speckle and modified for other noise.
    coverage : float, optional
        The share of the noise that the range holds, from 0.5 to 0.999. More smooths more. Default:
        0.9 for the improved filter, otherwise 0.954, which is two standard deviations.
    keep_targets : bool
        In the improved filter, leave clusters of the image's brightest 2% of pixels as they are.

    References
    ----------
    .. [1] J.-S. Lee, "Digital image smoothing and the sigma filter", Computer Vision, Graphics, and
       Image Processing 24(2), 255–269, 1983. https://doi.org/10.1016/0734-189X(83)90047-6
    .. [2] V. V. Lukin, N. N. Ponomarenko, P. Kuosmanen and J. Astola, "Modified sigma filter for
       processing of images corrupted by multiplicative and impulsive noises", Proceedings of
       EUSIPCO, volume III, 1909–1912, 1996.
    .. [3] J.-S. Lee, J.-H. Wen, T. L. Ainsworth, K.-S. Chen and A. J. Chen, "Improved sigma filter
       for speckle filtering of SAR imagery", IEEE Transactions on Geoscience and Remote Sensing
       47(1), 202–213, 2009. https://doi.org/10.1109/TGRS.2008.2002881

    Examples
    --------
    >>> power = np.random.default_rng(0).gamma(4.4, 1 / 4.4, (64, 64))
    >>> power[32, 32] = 100
    >>> result = nr.sigma_filter(power, noise=nr.Speckle(4.4))
    >>> float(result[32, 32]), bool(result[:24].std() < 0.2)
    (100.0, True)
    """
    scene = Scene(image, axes, spacing, nodata)
    checks.choice("variant", variant, ("auto", "standard", "modified", "improved"))
    if coverage is not None:
        coverage = checks.number("coverage", coverage, least=0.5, most=0.999)

    if has_matrix(scene):
        of_matrix = partial(_matrix_kernel, size, variant, coverage, keep_targets)
        return restore_matrices(scene, noise, of_matrix, workers, progress)
    window = scene.grid.window(size)

    def plan(sample: Sample) -> Kernel:
        model = resolve(noise, sample, ("speckle",) if variant == "improved" else tuple(MODELS))
        fitted = fit(model, sample)
        speckle = fitted.relative > 0
        chosen = ("improved" if speckle else "modified") if variant == "auto" else variant
        if chosen == "improved" and not speckle:
            raise ValueError(
                f"The improved sigma filter is for speckle, not for {describe(model)}. "
                'Use noise="speckle", or variant="standard" or "modified".'
            )
        share = coverage or (_IMPROVED_COVERAGE if chosen == "improved" else TWO_SIGMA)
        if not speckle:
            limits = additive_range(math.sqrt(fitted.additive), share)
        elif chosen == "improved":
            limits = speckle_range(1 / fitted.relative, share)
        else:
            limits = _unbiased_range(1 / fitted.relative, share, window, chosen == "modified")
        settings = {
            "noise": model,
            "size": sample.grid.as_given(window),
            "variant": chosen,
            "coverage": share,
        }
        if chosen != "improved":
            run = fitted.around(
                lambda tile: sigma_tile(tile.values, window, limits, chosen == "modified"),
                residual=1 / math.prod(window),
            )
            return Kernel(run, half(window), settings, cost=math.prod(window))

        bright = _target_level(sample, fitted) if keep_targets else math.inf
        reach = improved_reach(window)

        def improved(tile: Tile) -> Floats:
            return improved_tile(tile.values, window, reach, limits, fitted.relative, bright)

        return Kernel(fitted.around(improved), reach, settings, cost=math.prod(window))

    return restore(scene, plan, workers, progress)


def _matrix_kernel(
    size: Size,
    variant: str,
    coverage: float | None,
    keep_targets: bool,
    noise: Speckle,
    sample: Sample,
) -> Kernel:
    window, fitted = sample.grid.window(size), on_grid(noise, sample.grid)
    variant, reach = "improved" if variant == "auto" else variant, improved_reach(window)
    coverage = coverage or (_IMPROVED_COVERAGE if variant == "improved" else TWO_SIGMA)
    bright = _target_level(sample, fitted) if keep_targets else math.inf
    if variant == "improved":
        limits = speckle_range(1 / fitted.relative, coverage)
    else:
        limits = _unbiased_range(1 / fitted.relative, coverage, window, variant == "modified")

    def run(tile: Tile) -> Floats:
        span, choices = tile.values, choices_for(tile.values)
        if variant == "improved":
            improved_tile(span, window, reach, limits, fitted.relative, bright, choices)
        else:
            sigma_tile(span, window, limits, variant == "modified", choices)
        return shared(tile.companions["elements"], span, window, reach, choices, by_side=False)

    chosen = {"size": sample.grid.as_given(window), "variant": variant, "coverage": coverage}
    return Kernel(run, reach, {"noise": noise} | chosen)


@lru_cache(maxsize=64)
def _unbiased_range(looks: float, coverage: float, window: Triple, modified: bool) -> Range:
    """Return the speckle range, raised until the filter keeps the mean of a flat field.

    A range centred on a speckled pixel darkens: by 1 dB at one look.
    """
    limits = speckle_range(looks, coverage)
    # A wider window has about the same bias, and would only take longer to simulate.
    z, y, x = (min(width, 11) for width in window)
    field = np.random.default_rng(0).gamma(looks, 1 / looks, (16 if z > 1 else 1, 64, 256 // z))
    padded = np.pad(field, [(reach, reach) for reach in half((z, y, x))], mode="wrap")
    # The range must still hold the pixel itself.
    least, most = 1.0, min(4.0, 1 / limits.low)
    for _ in range(9):
        factor = math.sqrt(least * most)
        raised = Range(limits.low * factor, limits.high * factor)
        darker = sigma_tile(padded, (z, y, x), raised, modified).mean() < field.mean()
        least, most = (factor, most) if darker else (least, factor)
    return raised


def _target_level(sample: Sample, fitted: FittedNoise) -> float:
    """Return the power above which a pixel may be a target. A border of zeros does not lower it."""
    # An odd stride meets every column of an image whose width is a power of two.
    power = fitted.forward(sample.values[:: 1 + 2 * (sample.values.size // 200_000)])
    power = power[power > 0]
    return float(np.quantile(power, _TARGET_QUANTILE, method="higher")) if power.size else math.inf
