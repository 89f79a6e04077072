"""Dask tasks that gather overlapping regions of an array, whatever its chunks.

Dask's own way, to rechunk and then overlap, copies every pixel twice more and keeps whole chunks
in memory for the sake of a margin.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .tiles import Box

Task = tuple[Any, ...]


class Gatherer:
    """Makes the task for any region of one array, and adds what that needs to `graph`."""

    def __init__(self, array: da.Array, name: str, graph: dict[Hashable, Task]) -> None:
        self.array, self.name, self.graph = array, name, graph
        self.edges = [[0, *itertools.accumulate(lengths)] for lengths in array.chunks]

    def task(self, region: Box) -> Task:
        keys: list[Hashable] = []
        places = []
        for overlap in itertools.product(*map(_overlaps, self.edges, region)):
            index, lengths, cut, place = zip(*overlap, strict=True)
            keys.append((self.array.name, *index))
            # A small piece is copied out at once, so that its chunk need not wait for this region.
            if 2 * math.prod(part.stop - part.start for part in cut) < math.prod(lengths):
                piece = (self.name, len(self.graph))
                self.graph[piece] = (_Copy(cut), keys[-1])
                keys[-1], cut = piece, ()
            places.append((cut, place))
        shape = tuple(part.stop - part.start for part in region)
        return (_Join(shape, places), *keys)


def _overlaps(edges: list[int], part: slice) -> list[tuple[int, int, slice, slice]]:
    """List each chunk that a span touches, its length, and the overlap's place in each."""
    overlaps = []
    first, last = bisect.bisect_right(edges, part.start) - 1, bisect.bisect_left(edges, part.stop)
    for index in range(first, last):
        start, stop = edges[index : index + 2]
        low, high = max(start, part.start), min(stop, part.stop)
        if low < high:
            place = slice(low - part.start, high - part.start)
            overlaps.append((index, stop - start, slice(low - start, high - start), place))
    return overlaps


@dataclass(frozen=True, eq=False)
class _Copy:
    cut: Box

    def __call__(self, chunk: Any) -> NDArray:
        return np.array(chunk[self.cut], subok=True)


@dataclass(frozen=True, eq=False)
class _Join:
    shape: tuple[int, ...]
    places: Sequence[tuple[Box, Box]]

    def __call__(self, *chunks: Any) -> NDArray:
        pairs = zip(chunks, self.places, strict=True)
        pieces = [np.asanyarray(chunk[cut]) for chunk, (cut, _) in pairs]
        if len(pieces) == 1:
            return pieces[0]
        empty: Callable[..., NDArray] = np.empty
        if any(map(np.ma.isMaskedArray, pieces)):
            empty = np.ma.empty
        joined = empty(self.shape, np.result_type(*{piece.dtype for piece in pieces}))
        for piece, (_, place) in zip(pieces, self.places, strict=True):
            joined[place] = piece
        return joined
