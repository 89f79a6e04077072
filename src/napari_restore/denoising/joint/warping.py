"""Reading an image at shifted places, where each row has a shift of its own."""

import numpy as np

from ...engine import Floats, Triple
from ...engine.jit import jit

# Lanczos' kernel of this half width leaves noise nearly white, and detail nearly whole.
_LOBES = 3
# With less of the kernel's weight on valid pixels, dividing by it would amplify their noise.
_LEAST_WEIGHT = 0.2


def warped(image: Floats, origin: Triple, shape: Triple, shifts: Floats, sharp: bool) -> Floats:
    """Return a box whose pixel p is ``image[origin + p + shifts[row]]``; NaN where there is none.

    `shifts` holds (dy, dx) for each row of the box. A `sharp` result may ring below the image's
    lowest value; otherwise the interpolation is linear.
    """
    rows = origin[1] + np.arange(shape[1]) + shifts[:, 0]
    columns = origin[2] + shifts[:, 1]
    (top, down), (left, along) = (_taps(each, sharp) for each in (rows, columns))
    out, (line, present) = np.empty(shape), np.empty((2, shape[2] + down.shape[1]))
    for z in range(shape[0]):
        plane = np.ascontiguousarray(image[origin[0] + z])
        _warp(plane, top, down, left, along, line, present, out[z])
    return out


def _taps(places: Floats, sharp: bool) -> tuple[Floats, Floats]:
    """Return the first pixel that each place reads, and the weights from there on."""
    half = _LOBES if sharp else 1
    first = np.floor(places).astype(np.int64) - half + 1
    distance = places[:, None] - (first[:, None] + np.arange(2 * half))
    weights = np.sinc(distance) * np.sinc(distance / half) if sharp else 1 - np.abs(distance)
    weights[np.abs(weights) < 1e-9] = 0
    return first, weights / weights.sum(1, keepdims=True)


@jit
def _warp(
    image: Floats,
    top: Floats,
    down: Floats,
    left: Floats,
    along: Floats,
    line: Floats,
    present: Floats,
    out: Floats,
) -> None:
    """Missing pixels are left out of the weights, unless the nearest one is missing."""
    rows, columns = image.shape
    taps, width = down.shape[1], out.shape[1]
    for y in range(len(out)):
        line[:], present[:] = 0, 0
        start, stop = max(-left[y], 0), min(width + taps, columns - left[y])
        for i in range(taps):
            row, weight = top[y] + i, down[y, i]
            if weight != 0 and 0 <= row < rows:
                for x in range(start, stop):
                    value = image[row, left[y] + x]
                    if not np.isnan(value):
                        line[x] += weight * value
                        present[x] += weight
        row, column = top[y] + np.argmax(down[y]), left[y] + np.argmax(along[y])
        for x in range(width):
            total = weights = 0.0
            for j in range(taps):
                total += along[y, j] * line[x + j]
                weights += along[y, j] * present[x + j]
            known = 0 <= row < rows and 0 <= column + x < columns and weights > _LEAST_WEIGHT
            out[y, x] = (
                total / weights if known and not np.isnan(image[row, column + x]) else np.nan
            )
