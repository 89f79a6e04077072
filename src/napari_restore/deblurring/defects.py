"""Spikes in a blurred image: whatever is sharper than the PSF lets a real point be."""

import math

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Tile
from ..filters.outliers import LARGEST, THRESHOLD, Detector, Tails
from .periodic_extension import PeriodicTile
from .problem import Problem

# The |H|² below which a frequency holds no signal.
_STOPPED = 2e-4
# A real point is wider than any group of spikes if more pixels than that reach the first share of
# its peak. If its second brightest pixel is below the second share, it cannot be told from a spike.
_WIDE, _SHARP = 0.33, 0.02
# A neighbour joins a group well below the height of a real point's wing, and by these at most.
_WIDE_WING, _NARROW_WING = 0.45, 0.2
# Hidden spikes need this share of empty frequencies, and noise that is white enough to fill them.
_LEAST_EMPTY, _MOST_CORRELATION = 0.25, 0.3
# A real point leaks into them by up to this share of its contrast.
_LEAK = 0.2


def plain_spikes(values: Floats, problem: Problem, tile: Tile) -> NDArray[np.bool_]:
    """Find spikes as `remove_spikes` does, but more warily if a real point is nearly as sharp."""
    weights = problem.psf.weights
    plane = weights[np.unravel_index(weights.argmax(), weights.shape)[0]]
    brightest = np.sort(np.append(plane, np.zeros(LARGEST)))[::-1] / plane.max()
    if brightest[LARGEST] > _WIDE:
        detector = Detector(wing=min(0.6 * float(brightest[LARGEST]), _WIDE_WING))
    elif brightest[1] > _SHARP:
        wing = float(brightest[1])
        detector = Detector(max(THRESHOLD, 4 / wing), largest=1, wing=min(wing / 2, _NARROW_WING))
    else:
        return np.zeros(values.shape, bool)
    return detector.find(values, Tails(problem.noise, problem.step).at(tile, values.shape)) != 0


def hidden_spikes(field: PeriodicTile, problem: Problem, tile: Tile) -> NDArray[np.intp]:
    """Return the flat indices of spikes that edges, texture or other spikes hid from the median.

    They show at the frequencies that the blur leaves empty, if there are enough of those.
    """
    stop = _STOPPED / (field.gain + _STOPPED)
    if stop.mean() < _LEAST_EMPTY or max(problem.correlation) > _MOST_CORRELATION:
        return np.empty(0, np.intp)
    stop[0, 0, 0] = 0
    stop /= field.mean(stop)
    excess = field.quickly_backward(field.spectrum * stop, problem.deviation)
    excess.flat[field.unknown] = 0
    pixels, tails = field.values, Tails(problem.noise, problem.step)
    spread = math.sqrt(field.mean(stop**2))
    least = THRESHOLD * spread * np.sqrt(problem.noise.variance(pixels - excess))
    least *= np.maximum(tails.at(tile, field.shape).strength, 1)
    places = np.flatnonzero(np.abs(excess) > least)

    z, y, x = (index[:, None] for index in np.unravel_index(places, pixels.shape))
    dy, dx = np.mgrid[-2:3, -2:3].reshape(2, -1)
    around = z, (y + dy) % pixels.shape[1], (x + dx) % pixels.shape[2]
    height, pixel = np.abs(excess.flat[places]), pixels.flat[places]
    estimate = pixel - excess.flat[places]
    found = height >= np.abs(excess[around]).max(1)
    found &= height > _LEAK * np.ptp(pixels[around], axis=1)
    found &= height > THRESHOLD * tails.least(estimate)
    pixel, estimate = problem.noise.normalised(pixel), problem.noise.normalised(estimate)
    found &= np.abs(pixel - estimate) > THRESHOLD * spread * tails.deviation(pixel, estimate)
    return places[found]
