"""What storing an image does to its noise: rounding, clipping, and things drawn over it."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ...engine import Floats
from ...engine.quantiles import thinned

# Noise ties this share of neighbours only if it is no stronger than the rounding.
_TIED = 0.35
# In white noise the finer half of the coefficients holds the mean energy; at an edge far less.
_WHITISH = 0.3
# Where more pixels than this hold the lowest value, they are better read as no count at all.
_MOST_CLIPPED = 0.6
# So many pixels show the steps between values, and are sorted in a millisecond or two.
_ENOUGH_PIXELS = 30_000
# Values lie on steps if their gaps miss whole multiples by no more than this: typically, and at
# worst among those of up to four steps. Wider gaps multiply the error of the step itself.
_USUAL_MISFIT, _WORST_MISFIT, _NEAR = 0.02, 0.05, 4.5


def rounding_step(pixels: Floats) -> float:
    """Return the distance between the values that pixels take, or 0 if they are continuous."""
    levels = np.unique(thinned(pixels, _ENOUGH_PIXELS))
    if levels.size < 2:
        return 0.0
    gaps = np.diff(levels)
    multiples = gaps / gaps.min()
    misfit, near = np.abs(multiples - np.round(multiples)), multiples < _NEAR
    uneven = np.median(misfit) > _USUAL_MISFIT or misfit[near].max() > _WORST_MISFIT
    if uneven or multiples.max() > 1e6:
        return 0.0
    return float(gaps[near].sum() / np.round(multiples[near]).sum())


def left_by_clipping(share: Floats) -> Floats:
    """Return the part of its variance that Gaussian noise keeps if this share of it is clipped."""
    share = np.clip(share, 1e-12, _MOST_CLIPPED)
    bound = np.vectorize(NormalDist().inv_cdf, otypes=[float])(share)
    density = np.exp(-(bound**2) / 2) / np.sqrt(2 * np.pi)
    mean = bound * share + density
    return bound**2 * share + 1 - share + bound * density - mean**2


def without_drawn(
    pixels: Floats,
    coefficients: Floats,
    beside: NDArray[np.intp],
    whole: NDArray[np.bool_],
    varied: NDArray[np.bool_],
    counting: bool,
) -> NDArray[np.bool_]:
    """Mark the `varied` blocks that hold noise, and no drawn shape or part of a constant area."""
    if pixels.shape[1] < 16:
        return varied
    fine, overall = (
        np.einsum("nk,nk->n", part, part) / part.shape[1]
        for part in (coefficients[:, coefficients.shape[1] // 2 :], coefficients)
    )
    whitish = fine > _WHITISH * overall
    tied = varied & ((pixels[:, 1:] == pixels[:, :-1]).mean(1) > _TIED)
    keep = varied & ~tied
    # Ties come from the noise itself if they are white, as sparse counts are, or all over.
    inland = np.append(varied, False)[beside].all(1)
    if counting or (tied.any() and np.mean((whitish | inland)[tied]) > 0.7):
        keep = varied
    # Smooth islands in a constant sea are clean objects; a noisy body is mostly inland.
    inland = keep & np.append(keep, False)[beside].all(1)
    if keep.sum() < whole.sum() / 2 and max(inland.sum(), whitish[keep].sum()) < keep.sum() / 5:
        return np.zeros_like(keep)
    return keep
