"""The noise of one image: all that a method needs to know of it, whatever its model."""

from ...engine import Grid, Sample
from ..models import Gaussian, Noise, Poisson, Speckle
from .base import ConstantNoise, FittedNoise
from .counts import CountingNoise
from .levels import TabulatedNoise
from .speckle import SpeckleNoise

__all__ = ["FittedNoise", "fit", "on_grid"]

_KINDS = {Gaussian: ConstantNoise, Poisson: CountingNoise, Speckle: SpeckleNoise}


def fit(model: Noise, sample: Sample) -> FittedNoise:
    """Apply a filled-in model to an image, whose pixels set such things as its thermal power."""
    return on_grid(model, sample.grid).fitted_to(sample)


def on_grid(model: Noise, grid: Grid) -> FittedNoise:
    """Return what a filled-in model says by itself, for which no pixel is read."""
    if isinstance(model, Gaussian) and model.sigma and model.by_level:
        return TabulatedNoise(model, grid)
    kind = next(kind for named, kind in _KINDS.items() if isinstance(model, named))
    return kind(model, grid)
