"""A bounded, reproducible sample of one image, for what must be settled before tiling."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .grid import Grid
from .hints import Array, Floats
from .pixels import to_values
from .scene import Scene, is_lazy
from .tiles import Box

_PIXELS = 1_100_000
_PATCHES = 32
_DEPTH = 8
# Further rounds of patches are read only while the earlier ones were mostly empty.
_ROUNDS = 8


@dataclass(frozen=True)
class Sample:
    """One image as a plan sees it. No pixel is read until `patches` is asked for."""

    pixels: Array
    grid: Grid
    nodata: float
    index: int = 0
    """The image's running number among the input's channels and frames."""
    count: int = 1
    """How many of those there are."""
    boxes: list[Box] = field(default_factory=list, init=False)
    """Where each of the `patches` lies, once they have been read."""

    @classmethod
    def of(cls, scene: Scene, index: int = 0) -> "Sample":
        return cls(scene.data[scene.position(index)], scene.grid, scene.nodata, index, scene.count)

    @property
    def is_complex(self) -> bool:
        return self.pixels.dtype.kind == "c"

    @cached_property
    def patches(self) -> list[Floats]:
        """About a million pixels, in the form of `Tile.values`: all of a small image, or pieces.

        The list is empty if no valid pixel was found. Do not write to the arrays.
        """
        patches: list[Floats] = []
        varied = 0
        for boxes in _rounds(self.grid.shape):
            pieces = [self.pixels[box] for box in boxes]
            if is_lazy(self.pixels):
                import dask

                pieces = dask.compute(*pieces)
            for box, piece in zip(boxes, pieces, strict=True):
                values, missing, low, high = to_values(piece, self.nodata)
                if low < high:
                    varied += values.size - missing
                if low < high or (low == high and len(patches) < _PATCHES):
                    patches.append(values)
                    self.boxes.append(box)
            if varied > _PIXELS / 4:
                break
        return patches

    @cached_property
    def values(self) -> Floats:
        """The valid pixels of `patches`, in one row."""
        return np.concatenate([np.empty(0), *(patch[~np.isnan(patch)] for patch in self.patches)])


def _rounds(shape: tuple[int, ...]) -> Iterator[list[Box]]:
    """Yield sets of boxes that spread evenly over the image and never overlap."""
    if math.prod(shape) <= _PIXELS:
        yield [(slice(None),) * 3]
        return
    depth = min(shape[0], _DEPTH)
    area = _PIXELS // _PATCHES // depth
    rows = min(shape[1], max(math.isqrt(area), area // shape[2]) // 8 * 8)
    columns = min(shape[2], area // rows // 8 * 8)
    depth = min(shape[0], _PIXELS // _PATCHES // (rows * columns))
    patch = np.array([depth, rows, columns])
    cells = np.array(shape) // patch
    # Multiples of these irrational steps fill the unit cube without clumps or stripes.
    steps = 1.2207440846 ** -np.arange(1.0, 4.0)
    points = (0.5 + np.arange(4 * _ROUNDS * _PATCHES)[:, None] * steps) % 1
    visited = dict.fromkeys(map(tuple, (points * cells).astype(int).tolist()))
    corners = np.array(list(visited)) * np.array(shape) // cells
    boxes = [
        tuple(slice(int(start), int(start + n)) for start, n in zip(corner, patch, strict=True))
        for corner in corners[: _ROUNDS * _PATCHES]
    ]
    for start in range(0, len(boxes), _PATCHES):
        yield boxes[start : start + _PATCHES]
