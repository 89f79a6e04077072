"""From what a user passed as `psf` to a (z, y, x) array that sums to 1."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from ..engine import Floats, Grid, Scene, Triple, checks
from ..engine.scene import as_array, is_lazy

# Even an image of a few pixels may be given a Gaussian of this width.
_ALWAYS_PLAUSIBLE = 16
# A narrower array does not show what surrounds the point.
_SMALLEST_JUDGED = 7


@dataclass(frozen=True, eq=False)
class PointSpread:
    weights: Floats
    """Centred on the index ``length // 2`` of each axis."""

    @cached_property
    def radius(self) -> Triple:
        """How far from the centre all but a five-hundredth of the weight lies."""
        radii = []
        for axis, length in enumerate(self.weights.shape):
            profile = np.abs(np.moveaxis(self.weights, axis, 0).reshape(length, -1).sum(1))
            within = np.bincount(np.abs(np.arange(length) - length // 2), profile).cumsum()
            radii.append(int(np.searchsorted(within, 0.998 * within[-1])))
        z, y, x = radii
        return z, y, x

    @cached_property
    def mirrors(self) -> bool:
        """Whether it is its own mirror image along each axis, and so blurs reflections alike."""
        odd = np.pad(self.weights, [(0, 1 - length % 2) for length in self.weights.shape])
        return all(np.abs(odd - np.flip(odd, axis)).sum() < 0.05 for axis in range(3))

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
    _check_same_pixels(psf, image, scene)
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
        weights = _gaussian(array.tolist(), units, scene.grid)
    else:
        weights = _arranged(array, scene)
    flat = tuple(axis for axis, length in enumerate(scene.grid.shape) if length == 1)
    weights = weights.sum(flat, keepdims=True)
    return PointSpread(weights / weights.sum())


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
    peak = np.abs(array).max()
    if peak == 0:
        raise ValueError("psf is empty: all its values are zero. Give the image of a point.")
    array = array / peak
    if array.sum() <= 1e-3 * np.abs(array).sum():
        raise ValueError(
            f"psf must have a positive sum, but its values add up to {array.sum() * peak:.4g}. "
            "Give the image of a bright point, with its background subtracted."
        )
    _warn_of_mistakes(array.squeeze(), peak)
    places = [scene.grid.places[scene.axes.index(axis)] for axis in sorted(scene.axes)]
    array = array.transpose(np.argsort(places))
    return array if count == 3 else array[None]


def _warn_of_mistakes(weights: Floats, peak: float) -> None:
    """Point out two PSFs that are seldom meant, and make the result worse than the input."""
    if weights.ndim < 2 or min(weights.shape[-2:]) < _SMALLEST_JUDGED:
        return
    edge = np.ones(weights.shape, bool)
    edge[..., 1:-1, 1:-1] = False
    level, usual = float(np.median(weights[edge])), float(np.median(weights))
    flat = 0 < level < 0.5 and abs(usual - level) < 0.2 * level
    if flat and level * weights.size > 0.2 * weights.sum():
        words = (
            f"psf lies on a background of about {level * peak:.3g}, which is taken for part of "
            "the blur. Subtract it first."
        )
    elif weights.flat[0] == 1 and weights[..., -1, -1].flat[0] > 2 * abs(_middle(weights)):
        words = (
            "psf has its peak in the corner and wraps around, as for an FFT. Centre it first, "
            "with numpy.fft.fftshift."
        )
    else:
        return
    warnings.warn(words, stacklevel=5)


def _middle(weights: Floats) -> float:
    return float(weights[tuple(length // 2 for length in weights.shape)])


def _check_same_pixels(psf: Any, image: Any, scene: Scene) -> None:
    """Refuse a calibrated PSF that was sampled differently from a calibrated image."""
    if not (hasattr(psf, "spatial_axes") and hasattr(image, "spatial_axes")):
        return
    for own, other in zip(psf.spatial_axes[::-1], sorted(scene.axes)[::-1], strict=False):
        unit, step, wanted = psf.units[own], psf.spacing[own], image.spacing[other]
        if unit and unit == image.units[other] and not math.isclose(step, wanted, rel_tol=0.05):
            raise ValueError(
                f"psf has pixels of {step:g} {unit}, but the image of {wanted:g} {unit}. Resample "
                "the PSF, or pass psf.data to use it pixel for pixel."
            )
