"""From what a user passed as `psf` to a (z, y, x) array that sums to 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from ..engine import Floats, Grid, Scene, Triple, checks
from ..engine.scene import as_array, is_lazy
from . import bead
from .calibration import pixel_ratios

# Even an image of a few pixels may be given a Gaussian of this width.
_ALWAYS_PLAUSIBLE = 16
# Pixel sizes further apart than this come from a wrong unit.
_MOST_RESAMPLED = 20
# Reflecting may move this share of the weight, as the noise of a measured bead does.
_ASYMMETRY = 0.05


@dataclass(frozen=True, eq=False)
class PointSpread:
    weights: Floats
    """Centred on the index ``length // 2`` of each axis."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def radius(self) -> Triple:
        """How far from the centre all but a five-hundredth of the weight lies."""
        radii = []
        for axis, length in enumerate(self.weights.shape):
            profile = np.abs(np.moveaxis(self.weights, axis, 0).reshape(length, -1).sum(1))
            within = np.bincount(np.abs(np.arange(length) - length // 2), profile).cumsum()
            radii.append(int(np.searchsorted(within, (1 - 1 / 500) * within[-1])))
        z, y, x = radii
        return z, y, x

    @cached_property
    def mirrors(self) -> bool:
        """Whether it is its own mirror image along each axis, and so blurs reflections alike."""
        odd = np.pad(self.weights, [(0, 1 - length % 2) for length in self.weights.shape])
        return all(np.abs(odd - np.flip(odd, axis)).sum() < _ASYMMETRY for axis in range(3))

    def transfer(self, shape: tuple[int, ...]) -> Floats:
        """Return H at the frequencies of ``rfftn`` on an array of this shape."""
        wrapped = np.zeros(shape)
        places = (
            (np.arange(length) - length // 2) % period
            for length, period in zip(self.weights.shape, shape, strict=True)
        )
        np.add.at(wrapped, np.ix_(*places), self.weights)
        return fft.rfftn(wrapped)


def point_spread(psf: Any, units: str, image: Any, scene: Scene, spaced: bool) -> PointSpread:
    """Check and normalise an array, a layer, an `Image` or Gaussian widths."""
    if psf is None or isinstance(psf, str | bool):
        raise TypeError(f"psf must be an array, a layer or a Gaussian width, not {psf!r}.")
    ratios = pixel_ratios(psf, image, scene)
    if hasattr(psf, "multiscale"):
        psf = psf.data[0] if psf.multiscale else psf.data
    array = as_array(psf, "psf")
    array = array.compute() if is_lazy(array) else array
    if array.dtype.kind == "c":
        raise TypeError("psf is complex. Give the intensity, which is its squared magnitude.")
    array = np.ma.filled(array.astype(float), np.nan)
    if not np.isfinite(array).all():
        raise ValueError("psf is not finite everywhere. Replace NaN, infinite and masked values.")
    if array.ndim == 0 or (array.ndim == 1 and array.size <= 3):
        if units == "physical" and not spaced:
            raise ValueError('psf_units="physical" needs the pixel size. Give spacing as well.')
        return PointSpread(_normalised(_gaussian(array.tolist(), units, scene.grid), scene.grid))
    return _prepared(_arranged(array, scene), ratios, scene.grid)


def _gaussian(widths: Any, units: str, grid: Grid) -> Floats:
    given = [checks.number("psf", width, least=0) for width in grid.per_axis("psf", widths, 0)]
    if units == "physical":
        sigmas = np.divide(given, grid.spacing)
    else:
        sigmas = np.divide(given, grid.steps if np.ndim(widths) == 0 else 1)
    weights = np.ones(())
    for sigma, length in zip(sigmas, grid.shape, strict=True):
        if length > 1 and sigma > max(length, _ALWAYS_PLAUSIBLE):
            raise ValueError(
                f"psf is a Gaussian {sigma:.4g} pixels wide, along an axis of {length} pixels. "
                "Check its width, psf_units and spacing."
            )
        radius = int(4 * sigma + 0.5) if length > 1 else 0
        checks.neighbourhood("psf", (*weights.shape, 2 * radius + 1))
        distances = np.arange(-radius, radius + 1) / (sigma or 1)
        weights = np.multiply.outer(weights, np.exp(-(distances**2) / 2))
    return weights


def _arranged(array: Floats, scene: Scene) -> Floats:
    """Give an array whose axes follow the image's spatial ones the order (z, y, x)."""
    shape, count = array.shape, len(scene.axes)
    if array.ndim == len(scene.shape) > count:
        array = array.squeeze(
            tuple(a for a, length in enumerate(shape) if length == 1 and a not in scene.axes)
        )
    while array.ndim > count and len(array) == 1:
        array = array[0]
    if array.ndim != count:
        advice = "Give a PSF with as many, or one Gaussian width for each."
        if array.ndim == 2:
            advice = "To deblur plane by plane, name the planes' axes, such as axes=(-2, -1)."
        raise ValueError(
            f"psf has shape {shape}, but the image has {count} spatial dimensions. {advice}"
        )
    places = [scene.grid.places[scene.axes.index(axis)] for axis in sorted(scene.axes)]
    array = array.transpose(np.argsort(places))
    return array if count == 3 else array[None]


def _prepared(array: Floats, ratios: tuple[float, ...], grid: Grid) -> PointSpread:
    """Take the background off a measured PSF, and bring it to the image's pixel size."""
    notes, warnings = [], []
    peak = np.abs(array).max()
    if peak == 0:
        raise ValueError("psf is empty: all its values are zero. Give the image of a point.")
    array = array / peak
    wrapped = bead.is_wrapped(array)
    if not wrapped and (level := bead.background(array)):
        array = bead.without_background(array, level)
        notes.append(
            f"The PSF lay on a background of about {level * peak:.3g}, which was taken off."
        )
    if array.sum() <= 1e-3 * np.abs(array).sum():
        raise ValueError(
            f"psf must have a positive sum, but its values add up to {array.sum() * peak:.4g}. "
            "Give the image of a bright point, with its background subtracted."
        )
    if set(ratios) != {1}:
        sizes = " × ".join(f"{1 / ratio:.3g}" for ratio in grid.as_given(ratios))
        if not 1 / _MOST_RESAMPLED <= min(ratios) <= max(ratios) <= _MOST_RESAMPLED:
            raise ValueError(
                f"psf has pixels {sizes} times as large as the image's, which cannot be right. "
                "Correct the pixel size or the unit of one of them."
            )
        array = bead.resampled(array, ratios)
        notes.append(f"The PSF was resampled: its pixels were {sizes} times the image's.")
    weights = _normalised(array, grid)
    if wrapped:
        warnings.append(
            "The PSF has its peak in the corner and wraps around, as for an FFT. Centre it first, "
            "with numpy.fft.fftshift."
        )
    elif shift := bead.shift(weights):
        pixels = ", ".join(f"{round(each, 1) + 0:g}" for each in grid.as_given(shift))
        warnings.append(
            f"The PSF is off centre by ({pixels}) pixels, which shifts the result. Unless that is "
            "meant, crop it so that its peak is the middle pixel."
        )
    return PointSpread(weights, tuple(notes), tuple(warnings))


def _normalised(weights: Floats, grid: Grid) -> Floats:
    flat = tuple(axis for axis, length in enumerate(grid.shape) if length == 1)
    weights = weights.sum(flat, keepdims=True)
    return weights / weights.sum()
