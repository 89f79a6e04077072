"""Giving the elements of a matrix the weights that a filter chose on its span.

Each pixel becomes the mean of some of its neighbours, plus the share `kept` of its own departure
from that mean. Arrays are flat, as in `stencils`.
"""

import numpy as np

from ..engine import Floats, Triple
from ..engine.jit import jit
from ..engine.simd import load, splat, store, where_above
from . import stencils
from .stencils import Indices

NO_CHOICES = np.empty((3, 0))
"""For a kernel whose choices nobody needs."""


def choices_for(span: Floats) -> Floats:
    """Return room for three numbers about each pixel of a tile, the last of which is `kept`."""
    return np.zeros((3, span.size + stencils.LANES))


def shared(
    elements: Floats, span: Floats, window: Triple, reach: Triple, choices: Floats, by_side: bool
) -> Floats:
    """Filter the (element, y, x) array, and return it without its margin.

    The first two `choices` are the least and the greatest span of the neighbours that count; or,
    `by_side`, the direction (down, right) in which they lie.
    """
    shape = span.shape
    lines = np.stack([stencils.flat(plane) for plane in elements])
    out = np.empty_like(lines)
    starts, offsets = stencils.starts(shape, reach), stencils.offsets(shape, window)
    places = stencils.places(window).astype(float)
    counted = np.empty(stencils.LANES * offsets.size)
    _share(lines, stencils.flat(span), starts, offsets, places, *choices, by_side, counted, out)
    return np.concatenate([stencils.core(line, shape, reach) for line in out])


@jit
def _share(
    lines: Floats,
    span: Floats,
    starts: Indices,
    offsets: Indices,
    places: Floats,
    first: Floats,
    second: Floats,
    kept: Floats,
    by_side: bool,
    counted: Floats,
    out: Floats,
) -> None:
    for i in starts:
        a, b, n = load(first, i), load(second, i), splat(0.0)
        for j in range(offsets.size):
            v = load(span, i + offsets[j])
            if by_side:
                counts = where_above(a * places[j, 1] + b * places[j, 2], -0.5, 1.0, 0.0)
                counts = where_above(v, -np.inf, counts, 0.0)
            else:
                counts = where_above(v, a, where_above(b, v, 1.0, 0.0), 0.0)
            store(counted, 8 * j, counts)
            n += counts
        for element in range(len(lines)):
            line, sums = lines[element], splat(0.0)
            for j in range(offsets.size):
                v = load(line, i + offsets[j])
                sums = where_above(load(counted, 8 * j), 0.0, sums + v, sums)
            x = load(line, i)
            mean = where_above(n, 0.0, sums / n, x)
            store(out[element], i, mean + load(kept, i) * (x - mean))
