"""Lee's measure of noise that varies across an image: the least local variances nearby."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr

from ..engine import Floats, centre
from ..engine.jit import jit
from ..engine.simd import load, splat, store, where_above
from ..noise.correlation import coloured
from . import stencils
from .stencils import Indices
from .windows import box_moments, half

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
    _mean_of_least(line, stencils.starts(shape, reach), stencils.offsets(shape, WINDOW), out)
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


@jit
def _ordered(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    return where_above(b, a, a, b), where_above(a, b, a, b)


@jit
def _mean_of_least(line: Floats, starts: Indices, offsets: Indices, out: Floats) -> None:
    for i in starts:
        first = second = third = fourth = fifth = splat(np.inf)
        for offset in offsets:
            v = load(line, i + offset)
            v = where_above(splat(np.inf), v, v, np.inf)
            first, v = _ordered(first, v)
            second, v = _ordered(second, v)
            third, v = _ordered(third, v)
            fourth, v = _ordered(fourth, v)
            fifth = where_above(fifth, v, v, fifth)
        mean = (first + second + third + fourth + fifth) / 5
        store(out, i, where_above(splat(np.inf), mean, mean, 0.0))
