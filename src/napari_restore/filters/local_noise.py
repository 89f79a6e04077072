"""Lee's measure of noise that varies across an image: the least local variances nearby."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr

from ..engine import Floats, centre
from ..engine.jit import jit, subroutine
from ..engine.simd import load, splat, store, where_above
from ..noise.correlation import coloured
from . import stencils
from .stencils import Indices
from .windows import box_moments, half

# As in Lee's paper.
WINDOW = (1, 7, 7)


def local_noise(values: Floats, complete: bool, relative: bool) -> Floats:
    """Return the mean of the five least 7×7 variances in each 7×7 block; its reach is 6.

    With `relative`, each variance is first divided by its window's squared mean.
    """
    mean, variance = box_moments(values, WINDOW, complete)
    if relative:
        with np.errstate(all="ignore"):
            variance /= mean * mean
    if not complete:
        # Windows centred beyond the valid pixels hold few, and would be the least by chance.
        variance[np.isnan(centre(values, variance.shape))] = np.nan
    shape, reach = variance.shape, half(WINDOW)
    line = stencils.flat(variance)
    out = np.empty_like(line)
    columns, starts = stencils.starts(shape, (0, 3, 0)), stencils.starts(shape, reach)
    _mean_of_least(line, columns, starts, shape[2], np.empty(5 * line.size), out)
    return stencils.core(out, shape, reach)


@lru_cache(maxsize=64)
def share_found(looks: float | None, correlation: tuple[float, ...]) -> float:
    """Return the share of a flat field's variance that `local_noise` finds, by simulation.

    The noise is speckle of these `looks`, or Gaussian.
    """
    field = coloured(np.random.default_rng(0).normal(size=(256, 256)), correlation)
    if looks is not None:
        normal = np.linspace(-5, 5, 201)
        field = np.interp(field, normal, gammaincinv(looks, ndtr(normal)) / looks)
    found = local_noise(np.pad(field, 6, mode="wrap")[None], True, relative=looks is not None)
    return float(found.mean() / field.var())


@subroutine
def _ordered(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    return where_above(b, a, a, b), where_above(a, b, a, b)


@jit
def _mean_of_least(
    line: Floats, columns: Indices, starts: Indices, row: int, ranked: Floats, out: Floats
) -> None:
    # The five least of each column of seven, in order, serve the seven blocks that share it.
    n = line.size
    for i in columns:
        a = b = c = d = e = splat(np.inf)
        for dy in range(-3, 4):
            v = load(line, i + dy * row)
            a, v = _ordered(a, where_above(splat(np.inf), v, v, np.inf))
            b, v = _ordered(b, v)
            c, v = _ordered(c, v)
            d, v = _ordered(d, v)
            e = _ordered(e, v)[0]
        for rank, v in enumerate((a, b, c, d, e)):
            store(ranked, rank * n + i, v)
    for i in starts:
        a = b = c = d = e = splat(np.inf)
        for k in range(i - 3, i + 4):
            # Batcher's merge: meet the column in reverse order, then sort what rises and falls.
            a = _ordered(a, load(ranked, k + 4 * n))[0]
            b = _ordered(b, load(ranked, k + 3 * n))[0]
            c = _ordered(c, load(ranked, k + 2 * n))[0]
            d = _ordered(d, load(ranked, k + n))[0]
            e = _ordered(e, load(ranked, k))[0]
            a, e = _ordered(a, e)
            b, d = _ordered(b, d)
            c, e = _ordered(c, e)
            b, c = _ordered(b, c)
            d, e = _ordered(d, e)
        mean = (a + b + c + d + e) / 5
        store(out, i, where_above(splat(np.inf), mean, mean, 0.0))
