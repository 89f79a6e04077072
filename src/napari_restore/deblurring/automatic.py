"""A regularised inverse and the denoiser, in turns of falling strength."""

import numpy as np

from ..denoising.sliding import dct_denoise
from ..engine import Floats
from .field import Field
from .problem import Problem


def alternated(field: Field, problem: Problem, strength: float, positive: bool) -> Floats:
    noise = field.frequencies.noise(problem.correlation)
    penalty = strength * problem.law.noise_over_signal(field.frequencies, noise)
    field.complete(penalty / (field.gain + penalty), 10)
    estimate = field.backward(field.transfer.conj() * field.spectrum / (field.gain + penalty))
    for level in np.geomspace(8, 1.5, 8):
        expected = field.transfer * field.forward(estimate)
        share = 1 / (field.gain + 0.3 * strength * noise / level**2)
        field.complete(share, 3, expected)
        sharp = estimate + field.backward(
            field.transfer.conj() * share * (field.spectrum - expected)
        )
        estimate = dct_denoise(sharp, level * problem.deviation / 2, volume=problem.volume)
        if positive:
            estimate = np.maximum(estimate, 0)
    return estimate
