"""Spikes in a blurred image: whatever is sharper than the PSF lets a real point be."""

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..filters.outliers import LARGEST, THRESHOLD, Detector, Tails
from .problem import Problem


def plain_spikes(values: Floats, problem: Problem) -> NDArray[np.bool_]:
    """Find spikes as `remove_spikes` does, but more warily if a real point is nearly as sharp."""
    weights = problem.psf.weights
    plane = weights[np.unravel_index(weights.argmax(), weights.shape)[0]]
    brightest = np.sort(np.append(plane, np.zeros(LARGEST)))[::-1] / plane.max()
    if brightest[LARGEST] > 0.33:
        detector = Detector()
    elif brightest[1] > 0.02:
        wing = float(brightest[1])
        detector = Detector(max(THRESHOLD, 4 / wing), largest=1, wing=min(wing / 2, 0.2))
    else:
        return np.zeros(values.shape, bool)
    return detector.find(values, Tails(problem.noise, problem.step)) != 0
