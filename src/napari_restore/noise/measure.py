"""The level and correlation of the noise in an image's flat blocks."""

from dataclasses import dataclass

import numpy as np

from ..engine import Floats, Grid
from . import correlation
from .blocks import Blocks
from .flatness import Flat, find_flat
from .models import Noise
from .spectrum import correlation_between_planes, fit_spectrum


@dataclass(frozen=True)
class Measured:
    variance: float
    correlation: tuple[float, ...] | None
    flatness: Floats


def measure(
    blocks: Blocks, grid: Grid, model: Noise, level: Floats | None = None, flat: Flat | None = None
) -> Measured:
    """Measure the noise, in units of `level` if it varies from block to block."""
    level = np.ones_like(blocks.mean) if level is None else level
    flat = flat or find_flat(blocks, level)
    given = None if model.correlation is None else correlation.per_axis(model, grid)
    rounding = 0.0 if blocks.counting else blocks.step**2 / 12 / float(np.median(level))
    spectrum = fit_spectrum(blocks, flat.spectrum, rounding, None if given is None else given[1:])
    found = given or (
        correlation_between_planes(blocks, flat, level, spectrum.share),
        *spectrum.correlation,
    )
    rounded = tuple(round(rho, 3) for rho in grid.as_given(found))
    return Measured(spectrum.variance, rounded if any(rounded) else None, flat.weights.mean(1))
