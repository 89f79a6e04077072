"""Small float32 matrix algebra in vector registers, on flat row-major buffers."""

import numpy as np

from ..engine import Floats
from ..engine.jit import jit
from ..engine.simd import WIDE_REGISTERS, broadcast, load, splat, store

LANES = 16
# Unsigned indices spare the test for counting from the end.
_ONE = np.uint32(1)


@jit
def aligned(size: int) -> Floats:
    """Return zeros that start on a cache line, with room to read one vector past the end."""
    room = np.zeros(size + 2 * LANES, np.float32)
    return room[(-(np.int64(room.ctypes.data) // 4)) % LANES :]


@jit
def multiply(
    out: Floats,
    at: int,
    pitch: int,
    left: Floats,
    left_steps: tuple[int, int],
    right: Floats,
    start: int,
    step: int,
    shape: tuple[int, int, int],
) -> None:
    """Write the product of a (rows × inner) and an (inner × columns) matrix into `out`.

    `shape` is (rows, inner, columns), with rows a multiple of 4 and columns of 16. Row k of the
    right matrix begins at ``start + k * step``, so its rows may be shifted views of one image row.
    Row r of the product begins at ``at + r * pitch``.
    """
    rows, inner, columns = shape
    down, across = left_steps
    zero = splat(np.float32(0))
    # Eight sums at once are faster than four, but only if they all stay in registers.
    paired = columns - columns % (2 * LANES) if WIDE_REGISTERS else 0
    for row in range(0, rows, 4):
        if WIDE_REGISTERS:
            for x in range(0, paired, 2 * LANES):
                a = b = c = d = e = f = g = h = zero
                for k in range(inner):
                    first = load(right, start + k * step + x)
                    second = load(right, start + k * step + x + LANES)
                    i = row * down + k * across
                    weight = broadcast(left, i)
                    a, e = a + weight * first, e + weight * second
                    weight = broadcast(left, i + down)
                    b, f = b + weight * first, f + weight * second
                    weight = broadcast(left, i + 2 * down)
                    c, g = c + weight * first, g + weight * second
                    weight = broadcast(left, i + 3 * down)
                    d, h = d + weight * first, h + weight * second
                o = at + row * pitch + x
                store(out, o, a)
                store(out, o + LANES, e)
                store(out, o + pitch, b)
                store(out, o + pitch + LANES, f)
                store(out, o + 2 * pitch, c)
                store(out, o + 2 * pitch + LANES, g)
                store(out, o + 3 * pitch, d)
                store(out, o + 3 * pitch + LANES, h)
        for x in range(paired, columns, LANES):
            a = b = c = d = zero
            for k in range(inner):
                last = load(right, start + k * step + x)
                i = row * down + k * across
                a += broadcast(left, i) * last
                b += broadcast(left, i + down) * last
                c += broadcast(left, i + 2 * down) * last
                d += broadcast(left, i + 3 * down) * last
            o = at + row * pitch + x
            store(out, o, a)
            store(out, o + pitch, b)
            store(out, o + 2 * pitch, c)
            store(out, o + 3 * pitch, d)


@jit
def invert(matrix: Floats, size: int, pivots: Floats) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan on two columns at a time.

    `size` is a multiple of 16, and `pivots` is room for four rows.
    """
    for k in range(0, size, 2):
        upper, lower = k * size, (k + 1) * size
        a, b, d = matrix[upper + k], matrix[upper + k + 1], matrix[lower + k + 1]
        c = matrix[lower + k]
        scale = np.float32(1) / (a * d - b * c)
        matrix[upper + k], matrix[upper + k + 1] = 1, 0
        matrix[lower + k], matrix[lower + k + 1] = 0, 1
        for x in range(0, 2 * size, LANES):
            store(pivots, x, load(matrix, upper + x))
        # The two pivot columns are set aside and cleared, and then receive the inverse.
        for row in range(size):
            old, new = np.uint32(row * size + k), np.uint32(2 * (size + row))
            pivots[new], pivots[new + _ONE] = matrix[old], matrix[old + _ONE]
            matrix[old] = matrix[old + _ONE] = 0
        for x in range(0, size, LANES):
            p, q = load(pivots, x), load(pivots, size + x)
            first, second = p * (d * scale) - q * (b * scale), q * (a * scale) - p * (c * scale)
            for row in range(size):
                at, aside = row * size + x, 2 * (size + row)
                kept = load(matrix, at) - broadcast(pivots, aside) * first
                store(matrix, at, kept - broadcast(pivots, aside + 1) * second)
            store(matrix, upper + x, first)
            store(matrix, lower + x, second)
