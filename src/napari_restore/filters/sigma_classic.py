"""The standard sigma filter (Lee 1983), and the modified one of Lukin et al. (1996)."""

import numpy as np

from ..engine import Floats, Triple
from ..engine.jit import jit, subroutine
from ..engine.simd import load, splat, store, where_above
from . import stencils
from .shared_weights import NO_CHOICES
from .sigma_range import Range
from .stencils import Indices
from .windows import half


def sigma_tile(
    values: Floats, window: Triple, limits: Range, modified: bool, choices: Floats = NO_CHOICES
) -> Floats:
    """Filter (z, y, x) values, NaN where missing. The result lacks the half window on each side.

    For additive noise, `limits` is ``additive_range(sigma)``. `choices` is given each pixel's
    range, from before spikes are replaced.
    """
    shape, reach = values.shape, half(window)
    line = stencils.flat(values)
    if limits.low == limits.high and not limits.width:
        return stencils.core(line, shape, reach)
    starts, offsets = stencils.starts(shape, reach), stencils.offsets(shape, window)
    out = np.empty_like(line)
    if modified:
        counts = np.empty_like(line)
        _modified(
            line, starts, offsets, limits.low, limits.high, limits.width, out, counts, choices
        )
        # A line through the window has more pixels than this, and so is no spike.
        few = max(1, max(window) - 2)
        near, share = stencils.offsets(shape, stencils.near(window)), (limits.high - limits.low) / 2
        ranked = np.empty(near.size)
        _replace_spikes(line, starts, near, counts, few, limits.width, share, ranked, out)
    else:
        _standard(line, starts, offsets, limits.low, limits.high, limits.width, out, choices)
    return stencils.core(out, shape, reach)


@subroutine
def _mean_between(
    line: Floats, i: int, offsets: Indices, bottom: Floats, top: Floats, choices: Floats
) -> Floats:
    if choices.size:
        store(choices[0], i, bottom)
        store(choices[1], i, top)
    sums = count = splat(0.0)
    for offset in offsets:
        v = load(line, i + offset)
        sums = where_above(v, bottom, where_above(top, v, sums + v, sums), sums)
        count = where_above(v, bottom, where_above(top, v, count + 1, count), count)
    return where_above(count, 0.0, sums / count, load(line, i))


@jit
def _standard(
    line: Floats,
    starts: Indices,
    offsets: Indices,
    low: float,
    high: float,
    width: float,
    out: Floats,
    choices: Floats,
) -> None:
    for i in starts:
        x = load(line, i)
        bottom, top = low * x - width, high * x + width
        store(out, i, _mean_between(line, i, offsets, bottom, top, choices))


@jit
def _modified(
    line: Floats,
    starts: Indices,
    offsets: Indices,
    low: float,
    high: float,
    width: float,
    out: Floats,
    counts: Floats,
    choices: Floats,
) -> None:
    for i in starts:
        x = least = most = load(line, i)
        bottom, top = low * x - width, high * x + width
        above = below = count = splat(0.0)
        for offset in offsets:
            v = load(line, i + offset)
            count = where_above(v, bottom, where_above(top, v, count + 1, count), count)
            v = where_above(v, bottom, where_above(top, v, v, x), x)
            above = where_above(v, x, above + 1, above)
            below = where_above(x, v, below + 1, below)
            least = where_above(least, v, v, least)
            most = where_above(v, most, v, most)
        # The range keeps its width, and now starts from the last value on the emptier side.
        top = where_above(above, below, (least + width) * (high / low) + width, top)
        bottom = where_above(below, above, (most - width) * (low / high) - width, bottom)
        store(out, i, _mean_between(line, i, offsets, bottom, top, choices))
        store(counts, i, count)


@jit
def _replace_spikes(
    line: Floats,
    starts: Indices,
    near: Indices,
    counts: Floats,
    few: int,
    width: float,
    share: float,
    ranked: Floats,
    out: Floats,
) -> None:
    """Give the median to pixels that have few like them, and stand out from any texture.

    Noise may move a pixel by `width`, plus `share` times its true value.
    """
    for start in starts:
        for i in range(start, start + 8):
            if counts[i] > few or np.isnan(line[i]):
                continue
            n = 0
            for offset in near:
                v, k = line[i + offset], n
                if not np.isnan(v):
                    while k and ranked[k - 1] > v:
                        ranked[k] = ranked[k - 1]
                        k -= 1
                    ranked[k] = v
                    n += 1
            median = (ranked[(n - 1) // 2] + ranked[n // 2]) / 2
            quartiles = ranked[n - 1 - n // 4] - ranked[n // 4]
            apart = 2 * quartiles + width + share * abs(median)
            alike = 0
            for k in range(n):
                alike += abs(ranked[k] - line[i]) <= apart
            if 3 * alike <= n:
                out[i] = median
