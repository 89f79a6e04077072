"""A noise model laid out for plotting: its variance against brightness, its spectrum, its map."""

from dataclasses import dataclass

import numpy as np

from ..engine import Axes, Floats, ImageLike, Sample, Scene
from .estimation.analysis import View
from .estimation.blocks import group_means
from .estimation.estimate import pooled
from .estimation.laws import Groups
from .models import Noise, Speckle
from .pattern import Pattern
from .spectrum import Spectrum
from .unevenness import strength_in_box

# Enough for a smooth curve in a plot.
_POINTS = 33


@dataclass(frozen=True, eq=False)
class Overview:
    """Each table's first column holds the positions of the others."""

    variance: dict[str, Floats]
    """The columns "mean", "measured" and "model". Speckle is power."""
    spectrum: dict[str, Floats]
    """The "frequency" in cycles per pixel, and "vertical" and "horizontal" power; white is 1."""
    across: Floats
    """The factor on the standard deviation, on a grid from corner to corner of a plane."""
    along_z: Floats
    """The further factor in each plane."""


def overview(
    image: ImageLike, noise: Noise, axes: Axes = None, nodata: float | None = None
) -> Overview:
    """Return what there is to plot of an image's filled-in noise model."""
    scene = Scene(image, axes, nodata=nodata)
    mean, measured = _curve(pooled(scene), noise.domain if isinstance(noise, Speckle) else None)
    spectrum = Spectrum.of(noise, scene.grid)
    frequency = np.linspace(0, 0.5, _POINTS)
    power = spectrum.at(frequency, frequency)
    plane, depth = (1, _POINTS, _POINTS), (scene.grid.shape[0], 1, 1)
    across = strength_in_box(Pattern(across=noise.across), plane, (0, 0, 0), plane)
    along_z = strength_in_box(Pattern(along_z=noise.along_z), depth, (0, 0, 0), depth)
    return Overview(
        {"mean": mean, "measured": measured, "model": noise.variance_at(mean)},
        {"frequency": frequency, "vertical": power.mean(1), "horizontal": power.mean(0)},
        np.broadcast_to(across, plane)[0],
        np.broadcast_to(along_z, depth).ravel(),
    )


def _curve(sample: Sample, domain: str | None) -> tuple[Floats, Floats]:
    """Return the mean and the noise's variance in each bin of brightness, before any law."""
    view = View.of(sample, domain)
    if view is None:
        return np.empty(0), np.empty(0)
    blocks, reading = view.blocks, view.reading()
    variances = Groups.of(blocks, reading, reading.colour(blocks, sample.grid, None)[0]).variances
    if domain is None:
        return group_means(blocks.groups[0], blocks.mean), variances[0]
    power = group_means(blocks.groups[0], np.exp(blocks.pixels).mean(1))
    return power, variances[0] * power**2
