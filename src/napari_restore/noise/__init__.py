"""Noise models, their estimation, and the scales on which methods work.

Every filter imports this package, so it names SciPy's subpackages in full, as ``scipy.fft.dct``.
SciPy then loads each when it is first used, and a command that needs none starts sooner.
"""

from .estimation.estimate import estimate_noise
from .fitted import FittedNoise, fit
from .models import Gaussian, Noise, NoiseLike, Poisson, Speckle, describe
from .resolve import MODALITIES, resolve
from .stabilization import stabilize, unstabilize

__all__ = [
    "MODALITIES",
    "FittedNoise",
    "Gaussian",
    "Noise",
    "NoiseLike",
    "Poisson",
    "Speckle",
    "describe",
    "estimate_noise",
    "fit",
    "resolve",
    "stabilize",
    "unstabilize",
]
