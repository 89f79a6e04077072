"""Giving counts and speckle additive, unit noise with the help of an earlier estimate.

A stabilising transform f loses its unit variance at low counts, and wastes precision at few looks.
Its tangent at an estimate μ, z = f(μ) + f′(μ) (y − μ), does neither. Denoising z is one step of
Fisher scoring: it averages counts and power, not their roots and logarithms.
"""

from ...engine import Sample
from ...noise import Gaussian, Noise, Poisson
from .additive import Additive
from .counts import Counts
from .law import Law
from .power import Power

__all__ = ["Additive", "Counts", "Law", "Power", "law_of"]


def law_of(noise: Noise, sample: Sample) -> Law:
    """Return the law of a filled-in model."""
    if isinstance(noise, Gaussian):
        return Additive(noise.sigma or 1.0)
    return Counts.of(noise, sample) if isinstance(noise, Poisson) else Power.of(noise, sample)
