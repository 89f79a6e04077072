"""The improved sigma filter for speckle (Lee et al. 2009)."""

import math

import numpy as np

from ..engine import Floats, Triple
from ..engine.jit import jit, subroutine
from ..engine.simd import load, splat, store, total, where_above
from . import stencils
from .shared_weights import NO_CHOICES
from .sigma_range import Range
from .stencils import Indices
from .windows import half

# So many bright pixels of nine make a point target, as in the paper.
_TARGET_PIXELS = 5
# A range that holds less than this share of the window was centred on a target, not on the ground.
_LEAST_IN_RANGE = 0.1


def improved_reach(window: Triple) -> Triple:
    z, y, x = (max(a, b) for a, b in zip(half(window), half(stencils.near(window), 2), strict=True))
    return z, y, x


def improved_tile(
    values: Floats,
    window: Triple,
    reach: Triple,
    limits: Range,
    relative: float,
    bright: float,
    choices: Floats = NO_CHOICES,
) -> Floats:
    shape, line = values.shape, stencils.flat(values)
    starts, offsets = stencils.starts(shape, reach), stencils.offsets(shape, window)
    near = stencils.offsets(shape, stencils.near(window))
    out = np.empty_like(line)
    _improved(
        line,
        starts,
        offsets,
        near,
        limits.low,
        limits.high,
        relative,
        limits.relative,
        np.empty_like(line),
        out,
        choices,
    )
    if bright < math.inf:
        least, counts = near.size * _TARGET_PIXELS / 9, np.empty(stencils.LANES)
        _keep_targets(line, near, bright, least, counts, out, choices[2])
    return stencils.core(out, shape, reach)


@subroutine
def _least_squares(
    x: Floats, sums: Floats, squares: Floats, n: Floats, relative: float
) -> tuple[Floats, Floats]:
    """Return Kuan's estimate of x from the sums over n pixels, and the share of x in it."""
    mean = sums / n
    variance, noise = squares / n - mean * mean, relative * mean * mean
    weight = where_above(variance, noise, (variance - noise) / (variance * (1 + relative)), 0.0)
    return mean + weight * (x - mean), weight


@jit
def _improved(
    line: Floats,
    starts: Indices,
    offsets: Indices,
    near: Indices,
    low: float,
    high: float,
    relative: float,
    within: float,
    priors: Floats,
    out: Floats,
    choices: Floats,
) -> None:
    # The estimates from 3×3 come first, so that their divisions hold up none of the sums.
    for i in starts:
        sums = squares = n = splat(0.0)
        for offset in near:
            v = load(line, i + offset)
            sums = where_above(v, -np.inf, sums + v, sums)
            squares = where_above(v, -np.inf, squares + v * v, squares)
            n = where_above(v, -np.inf, n + 1, n)
        store(priors, i, _least_squares(load(line, i), sums, squares, n, relative)[0])
    # Beside a point target the prior is mostly the target's power. Hardly a pixel is then in its
    # range, and to use it would spread the target.
    few = offsets.size * _LEAST_IN_RANGE
    for i in starts:
        prior = load(priors, i)
        sums = squares = n = splat(0.0)
        bottom, top = low * prior, high * prior
        for offset in offsets:
            v = load(line, i + offset)
            sums = where_above(v, bottom, where_above(top, v, sums + v, sums), sums)
            squares = where_above(v, bottom, where_above(top, v, squares + v * v, squares), squares)
            n = where_above(v, bottom, where_above(top, v, n + 1, n), n)
        estimate, weight = _least_squares(load(line, i), sums, squares, n, within)
        store(out, i, where_above(n, few, estimate, load(line, i)))
        if choices.size:
            store(choices[0], i, bottom)
            store(choices[1], i, top)
            store(choices[2], i, where_above(n, few, weight, 1.0))


@jit
def _keep_targets(
    line: Floats,
    near: Indices,
    bright: float,
    least: float,
    counts: Floats,
    out: Floats,
    kept: Floats,
) -> None:
    """Put back the bright pixels of each 3×3 window that is centred on one and has enough."""
    # Windows that wrap round the end of a row reach only into the margin.
    for start in range(near[-1], line.size - 8 - near[-1], 8):
        count = where_above(load(line, start), bright, 0.0, -np.inf)
        for offset in near:
            count = where_above(load(line, start + offset), bright, count + 1, count)
        if total(where_above(splat(least), count, 0.0, 1.0)):
            store(counts, 0, count)
            for lane in range(8):
                for offset in near:
                    i = start + lane + offset
                    if counts[lane] >= least and line[i] > bright:
                        out[i] = line[i]
                        if kept.size:
                            kept[i] = 1.0
