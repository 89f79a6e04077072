"""Finding, for patches all over an image, the most similar patches nearby."""

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Triple
from ..engine.jit import jit
from ..engine.simd import broadcast, load, splat, store, total, where_above
from .matrices import LANES, aligned


def patch_offsets(shape: tuple[int, ...], patch: Triple) -> NDArray[np.intp]:
    """Return the flat index of each pixel of the patch in an array's first corner."""
    return np.asarray(np.ravel_multi_index(tuple(np.indices(patch).reshape(3, -1)), shape))


def match(
    pilot: Floats, patch: Triple, steps: Triple, search: Triple, count: int, phase: int = 0
) -> NDArray[np.int32]:
    """Return a row of flat patch corners for each reference patch, which comes first in its row.

    `pilot` is float32. References lie `steps`
    apart, shifted by `phase`, and cover every pixel. `search` is the shape of the box of corners
    to try, which must hold `count` of them within the image.
    """
    shape = pilot.shape
    room = [length - width + 1 for length, width in zip(shape, patch, strict=True)]
    starts = [
        np.unique([0, *range(phase % step, last, step), last - 1])
        for last, step in zip(room, steps, strict=True)
    ]
    references = np.stack(np.meshgrid(*starts, indexing="ij"), -1).reshape(-1, 3)
    box = np.minimum(search, room)
    corners = np.clip(references - box // 2, 0, room - box)
    groups = np.empty((len(references), count), np.int32)
    _match(
        np.concatenate([pilot.ravel(), np.zeros(2 * LANES, np.float32)]),
        patch_offsets(shape, patch),
        np.ravel_multi_index(tuple(references.T), shape),
        np.ravel_multi_index(tuple(corners.T), shape),
        patch_offsets(shape, (int(box[0]), int(box[1]), 1)),
        int(box[2]),
        groups,
    )
    return groups


@jit
def _match(
    pilot: Floats,
    offsets: NDArray[np.intp],
    references: NDArray[np.intp],
    corners: NDArray[np.intp],
    lines: NDArray[np.intp],
    width: int,
    groups: NDArray[np.int32],
) -> None:
    pitch = (width + LANES - 1) // LANES * LANES
    size = lines.size * pitch
    distances = aligned(size)
    count = groups.shape[1]
    zero = splat(np.float32(0))
    for group in range(references.size):
        reference, corner = references[group], corners[group]
        for line in range(0, lines.size, 4):
            last = lines.size - 1
            j, k, m = min(line + 1, last), min(line + 2, last), min(line + 3, last)
            for x in range(0, pitch, LANES):
                p, q = corner + lines[line] + x, corner + lines[j] + x
                r, s = corner + lines[k] + x, corner + lines[m] + x
                a = b = c = d = zero
                for offset in offsets:
                    pixel = broadcast(pilot, reference + offset)
                    da, db = load(pilot, p + offset) - pixel, load(pilot, q + offset) - pixel
                    dc, dd = load(pilot, r + offset) - pixel, load(pilot, s + offset) - pixel
                    a, b, c, d = a + da * da, b + db * db, c + dc * dc, d + dd * dd
                store(distances, line * pitch + x, a)
                store(distances, j * pitch + x, b)
                store(distances, k * pitch + x, c)
                store(distances, m * pitch + x, d)
        for line in range(lines.size):
            for x in range(width, pitch):
                distances[line * pitch + x] = np.inf
            own = reference - corner - lines[line]
            if 0 <= own < width:
                distances[line * pitch + own] = np.inf

        low, high = _bracket(distances, size, count - 1)
        groups[group, 0] = reference
        found = 1
        for lower, upper in ((np.float32(-1), low), (low, high)):
            for line in range(lines.size):
                if found == count:
                    break
                for x in range(width):
                    # Written always and counted only if wanted: this branch is unpredictable.
                    distance = distances[line * pitch + x]
                    groups[group, found] = corner + lines[line] + x
                    found += (lower <= distance) & (distance < upper)
                    if found == count:
                        break
        groups[group, found:] = reference


@jit
def _bracket(distances: Floats, size: int, wanted: int) -> tuple[np.float32, np.float32]:
    """Return close bounds with at most, and at least, `wanted` distances below them."""
    low, high = np.float32(1e-12), np.float32(1e18)
    for _ in range(20):
        middle = splat(np.sqrt(low * high))
        below = middle - middle
        for i in range(0, size, LANES):
            below += where_above(middle, load(distances, i), 1.0, 0.0)
        count = total(below)
        if count >= wanted:
            high = np.sqrt(low * high)
            if count == wanted:
                return high, high
        else:
            low = np.sqrt(low * high)
    return low, high
