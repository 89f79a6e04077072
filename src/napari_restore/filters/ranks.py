"""Weighted sums of a window's sorted values: medians, trimmed means and quasiranges.

Arrays are (z, y, x) without NaN. Results have the input's shape, with reflected borders.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Triple
from ..engine.jit import jit
from ..engine.simd import load, store, where_above

Border: TypeAlias = Literal["symmetric", "reflect"]
"""As for ``np.pad``: "reflect" does not repeat the last pixel, so a spike there counts once."""

# Pixels that are sorted side by side, few enough for their windows to stay in the cache.
_RUN = 64


def box(depth: int, width: int) -> list[Triple]:
    """Return the offsets of a window that is square in the plane."""
    planes, across = (range(-(length // 2), length // 2 + 1) for length in (depth, width))
    return list(itertools.product(planes, across, across))


def median(values: Floats, offsets: Sequence[Triple], border: Border = "symmetric") -> Floats:
    """Return the median over an odd number of offsets. One listed twice counts twice."""
    return rank_sum(values, offsets, {len(offsets) // 2: 1.0}, border)


def rank_sum(
    values: Floats,
    offsets: Sequence[Triple],
    weights: Mapping[int, float],
    border: Border = "symmetric",
) -> Floats:
    """Return the sum of ``weights[k]`` times the k-th lowest value at `offsets`, from k = 0."""
    dz, dy, dx = np.abs(offsets).max(0)
    margins = ((dz, dz), (dy, dy), (dx, dx + -values.shape[2] % _RUN))
    padded = np.ascontiguousarray(np.pad(values, margins, mode=border), dtype=np.float64)
    starts = np.ravel_multi_index(tuple(np.add(offsets, (dz, dy, dx)).T), padded.shape)
    out = np.empty((*values.shape[:2], padded.shape[2] - 2 * dx))
    ranks, factors = np.array(list(weights)), np.array(list(weights.values()))
    pairs, rows = _network(len(offsets), tuple(weights)), np.empty(starts.size * _RUN)
    _rank_sum(padded, starts, pairs, ranks, factors, rows, out)
    return np.ascontiguousarray(out[..., : values.shape[2]])


@cache
def _network(count: int, ranks: tuple[int, ...]) -> NDArray[np.intp]:
    """Return the exchanges of Batcher's merge sort that the wanted ranks depend on."""
    pairs = []
    top = 1 << (count - 1).bit_length() >> 1
    bit = top
    while bit:
        span, wanted, distance = top, 0, bit
        while distance:
            pairs += [(i, i + distance) for i in range(count - distance) if i & bit == wanted]
            span, wanted, distance = span >> 1, bit, span - bit
        bit >>= 1
    needed, kept = set(ranks), []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.intp).reshape(-1, 2)


@jit
def _rank_sum(
    padded: Floats,
    starts: NDArray,
    pairs: NDArray,
    ranks: NDArray,
    factors: Floats,
    rows: Floats,
    out: Floats,
) -> None:
    # The same exchanges sort every window, so a run of windows is sorted side by side.
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(0, out.shape[2], _RUN):
                corner = (z * padded.shape[1] + y) * padded.shape[2] + x
                for k in range(starts.size):
                    for i in range(0, _RUN, 8):
                        store(rows, k * _RUN + i, load(padded, corner + starts[k] + i))
                for k in range(len(pairs)):
                    low, high = pairs[k, 0] * _RUN, pairs[k, 1] * _RUN
                    for i in range(0, _RUN, 8):
                        a, b = load(rows, low + i), load(rows, high + i)
                        store(rows, low + i, where_above(a, b, b, a))
                        store(rows, high + i, where_above(a, b, a, b))
                target = (z * out.shape[1] + y) * out.shape[2] + x
                for i in range(0, _RUN, 8):
                    total = load(rows, ranks[0] * _RUN + i) * factors[0]
                    for k in range(1, ranks.size):
                        total += load(rows, ranks[k] * _RUN + i) * factors[k]
                    store(out, target + i, total)
