"""The methods of Melnik et al. (1997): equations 7, 8, 11 and 12."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from ..engine import Floats
from .field import Field
from .problem import Problem

_COMPLETING = 20


def regularised(field: Field, penalty: Floats, alphas: Sequence[float]) -> list[Floats]:
    """Return the inverse H* I / (|H|² + α × penalty) for each α: equations 6 to 8."""
    least = min(alphas) * penalty
    field.complete(least / (field.gain + least), _COMPLETING)
    matched = field.transfer.conj() * field.spectrum
    return [field.backward(matched / (field.gain + alpha * penalty)) for alpha in alphas]


def switched(results: list[Floats], regions: Floats) -> Floats:
    """Take each pixel from the result that its region names: equation 12."""
    chosen = results[0]
    for number, result in enumerate(results[1:], 1):
        np.copyto(chosen, result, where=regions == number)
    return chosen


def iterated(
    field: Field, problem: Problem, restrict: Callable[[Floats], Floats], iterations: int
) -> Floats:
    """Repeat F ← I + (1 − H) ℜF from F = I: equation 11."""
    penalty = problem.law.noise_over_signal(
        field.frequencies, field.frequencies.noise(problem.correlation)
    )
    field.complete(penalty / (field.gain + penalty), _COMPLETING)
    # The iteration diverges where H is negative or turns the phase, unless it is reblurred.
    reblur = field.transfer.conj() if np.abs(1 - field.transfer).max() > 1.02 else 1.0
    estimate = field.values
    for _ in range(iterations):
        estimate = restrict(estimate)
        lost = field.spectrum - field.transfer * field.forward(estimate)
        estimate = estimate + field.backward(reblur * lost)
    return estimate


def without_negatives(values: Floats, radius: Sequence[int]) -> Floats:
    """Raise negative pixels to zero, and take what that adds from the pixels around them."""
    for widening in (1, 2, 4):
        if values.min() >= 0:
            return values
        window = [2 * widening * reach + 1 for reach in radius]
        kept = np.maximum(values, 0)
        around = uniform_filter(kept, window)
        owed = np.divide(
            kept - values, around, out=np.zeros_like(kept), where=around > 1e-9 * kept.max()
        )
        values = kept * (1 - uniform_filter(owed, window)) + np.where(owed > 0, 0, values - kept)
    return np.maximum(values, 0)
