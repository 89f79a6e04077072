"""The sequential step of the simulation: each pixel is kriged from those before it on the path."""

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..engine.jit import jit
from .kriging import LANES, krige

KNOWN, NEVER = 0, 2**31 - 1
"""The turns of data, and of pixels that take no part. The path's turns lie between them."""


def follow_path(
    scores: Floats,
    turns: NDArray[np.int32],
    targets: NDArray[np.intp],
    steps: NDArray[np.intp],
    table: Floats,
    places: NDArray[np.intp],
    matrix: Floats,
    weights: Floats,
) -> None:
    """Simulate `targets` in the flat array `scores`, which holds their standard normal draws.

    A pixel is kriged from the nearest pixels with an earlier turn, sought along `steps`;
    `turns` must have a border of `NEVER` that no step crosses. The result is that of visiting all
    pixels by turn. But a pixel only has to wait for its own neighbours, so the targets are taken
    in memory order, each after whatever it depends on. That stays in the cache, and leaves out the
    part of a tile's margin that has no influence.

    `matrix` and `weights` come from `workspace`, and set the number of neighbours.
    """
    neighbors = matrix.shape[1]
    # A chain of dependence is about e · neighbors · ln(pixels) long at most.
    deepest = 256 * neighbors
    stack, found = np.empty((3, deepest), np.intp), np.empty((deepest, neighbors), np.int32)
    batch, counts = np.zeros((2, LANES), np.intp)
    sources = np.empty((LANES, neighbors), np.intp)
    positions = np.zeros((neighbors, LANES), np.intp)
    scratch = stack, found, turns == KNOWN, batch, counts, sources, positions
    if not _follow(scores, turns, targets, steps, table, places, matrix, weights, *scratch):
        raise RuntimeError("The random path is degenerate. Try another rng.")


@jit
def _follow(
    scores: Floats,
    turns: NDArray[np.int32],
    targets: NDArray[np.intp],
    steps: NDArray[np.intp],
    table: Floats,
    places: NDArray[np.intp],
    matrix: Floats,
    weights: Floats,
    stack: NDArray[np.intp],
    found: NDArray[np.int32],
    ready: NDArray[np.bool_],
    batch: NDArray[np.intp],
    counts: NDArray[np.intp],
    sources: NDArray[np.intp],
    positions: NDArray[np.intp],
) -> bool:
    """Tell whether every chain of pixels that wait for each other fitted into the `stack`.

    Weights depend on positions alone, so a `batch` is solved before its values are known.
    """
    deepest, neighbors = found.shape
    chain, sizes, checked = stack[0], stack[1], stack[2]
    waiting, depth, taken, pixel = 0, -1, 0, -1
    while True:
        while depth < 0 and pixel < 0 and taken < targets.size:
            pixel = -1 if ready[targets[taken]] else targets[taken]
            taken += 1
        if pixel >= 0:
            depth += 1
            if depth == deepest:
                return False
            turn, size = turns[pixel], 0
            for k in range(steps.size):
                found[np.uintp(depth), np.uintp(size)] = k
                size += turns[np.uintp(pixel + steps[k])] < turn
                if size == neighbors:
                    break
            chain[depth], sizes[depth], checked[depth], pixel = pixel, size, 0, -1

        if depth >= 0:
            here, size = chain[depth], sizes[depth]
            for i in range(checked[depth], size):
                other = here + steps[np.uintp(found[np.uintp(depth), np.uintp(i)])]
                if not ready[np.uintp(other)]:
                    pixel, checked[depth] = other, i + 1
                    break
            if pixel >= 0:
                continue
            for i in range(size):
                near = np.uintp(found[depth, i])
                sources[waiting, i], positions[i, waiting] = here + steps[near], places[near]
            batch[waiting], counts[waiting], ready[here] = here, size, True
            waiting += 1
            depth -= 1
            if waiting < LANES:
                continue
        if waiting == 0:
            return True

        krige(table, positions, counts, matrix, weights)
        for lane in range(waiting):
            value = np.sqrt(weights[neighbors, lane]) * scores[batch[lane]]
            for i in range(counts[lane]):
                value += weights[i, lane] * scores[np.uintp(sources[lane, i])]
            scores[batch[lane]] = value
        waiting = 0
