"""From what a user passed as `psf` to a (z, y, x) array for each channel that sums to 1."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ...engine import Floats, Grid, Scene, checks, listen
from ...engine.remarks import collecting
from ...engine.scene import as_array, is_lazy
from ...io import Image
from . import measured
from .optics import psf_from_optics
from .pixel_size import pixel_ratios
from .spread import PointSpread
from .width import FWHM_PER_SIGMA

Units: TypeAlias = Literal["pixels", "physical", "fwhm"]
OPTICS = ("na", "wavelength", "index", "kind", "pinhole", "excitation")
"""The keys of a PSF that is given by its optics."""
SAMPLED = ("weights", "axes", "spacing", "units")
"""Those of one that a recipe holds with its pixel size."""
# An axis without a name holds channels only if it is this short.
_MOST_CHANNELS = 8
# A Gaussian whose σ is under this many pixels blurs nothing.
_NO_BLUR = 0.15
# Even an image of a few pixels may be given a Gaussian of this width.
_ALWAYS_PLAUSIBLE = 16
# Pixel sizes further apart than this come from a wrong unit.
_MOST_RESAMPLED = 20


def point_spreads(
    psf: Any, units: Units, scene: Scene, spacing: Any
) -> Callable[[int], PointSpread]:
    """Return what gives the PSF of each of the scene's images, by its running number."""
    spaced = spacing is not None or hasattr(scene.source, "spatial_axes")
    if units == "physical" and not spaced and _are_widths(psf):
        raise ValueError('psf_units="physical" needs the pixel size. Give spacing as well.')
    with collecting() as remarks, listen():
        psf = _made(psf, scene, spacing)
    if units == "fwhm" and not spaced:
        remarks["notes"].append("The image has no pixel size, so the FWHM was taken in pixels.")
    axis, spreads = _channel_axis(scene), []
    for part, ratios in _by_channel(psf, scene, axis):
        one = _one(part, ratios, units, scene)
        notes, warnings = (*remarks["notes"], *one.notes), (*remarks["warnings"], *one.warnings)
        spreads.append(replace(one, notes=notes, warnings=warnings))
    if axis is None or len(spreads) == 1:
        return lambda index: spreads[0]
    place = sum(each not in scene.axes for each in range(axis))
    return lambda index: spreads[scene.position(index)[place]]


def gaussian(name: str, widths: Any, units: Units, grid: Grid) -> PointSpread:
    """Return the Gaussian with one width, or one for each spatial axis."""
    given = [checks.number(name, width, least=0) for width in grid.per_axis(name, widths, 0)]
    if units == "pixels":
        sigmas = np.divide(given, grid.steps if np.ndim(widths) == 0 else 1)
    else:
        sigmas = np.divide(given, grid.spacing) / (FWHM_PER_SIGMA if units == "fwhm" else 1)
    sigmas = np.where(np.array(grid.shape) > 1, sigmas, 0)
    for sigma, length in zip(sigmas, grid.shape, strict=True):
        if sigma > max(length, _ALWAYS_PLAUSIBLE):
            raise ValueError(
                f"{name} is a Gaussian {sigma:.4g} pixels wide, along an axis of {length} pixels. "
                "Check its width, psf_units and spacing."
            )
    checks.neighbourhood(name, (2 * int(4 * sigma + 0.5) + 1 for sigma in sigmas))
    spread = PointSpread.gaussian(sigmas.tolist())
    if units == "pixels" or not 0 < sigmas.max() < _NO_BLUR:
        return spread
    warning = (
        f"The PSF is only {FWHM_PER_SIGMA * sigmas.max():.2g} pixels wide, so no blur is undone. "
        "Give its width in the units of this image's pixel size."
    )
    return replace(spread, warnings=(warning,))


def is_list_of_images(psf: Any) -> bool:
    """Tell a list of PSFs, one for each channel, from the rows or planes of one."""
    return isinstance(psf, list | tuple) and any(getattr(each, "ndim", 0) > 1 for each in psf)


def _are_widths(psf: Any) -> bool:
    if isinstance(psf, Mapping):
        return not set(psf) & {*OPTICS, *SAMPLED} and any(map(_are_widths, psf.values()))
    if is_list_of_images(psf):
        return any(map(_are_widths, psf))
    return not hasattr(psf, "multiscale") and np.ndim(psf) < 2


def with_pixel_size(psf: Any) -> Any:
    """Return a PSF as a recipe holds it, so that it is resampled for images with other pixels."""
    if not isinstance(psf, Image):
        return psf
    if not any(psf.units):
        return psf.data
    return dict(zip(SAMPLED, (np.asarray(psf), psf.axes, psf.spacing, psf.units), strict=True))


def _made(psf: Any, scene: Scene, spacing: Any) -> Any:
    """Turn each dict that describes a PSF into its `Image`."""
    if not isinstance(psf, Mapping):
        return psf
    if set(psf) == set(SAMPLED):
        return Image(psf["weights"], **{name: psf[name] for name in SAMPLED[1:]})
    if set(psf) & set(OPTICS):
        return _of_optics(psf, scene, spacing)
    return {key: _made(each, scene, spacing) for key, each in psf.items()}


def _of_optics(optics: Mapping[str, Any], scene: Scene, spacing: Any) -> Any:
    if not {"na", "wavelength"} <= set(optics) <= set(OPTICS):
        raise ValueError(
            f"Optics need na and wavelength, and may have {', '.join(OPTICS[2:])}. "
            f"psf has {', '.join(map(str, optics))}."
        )
    return psf_from_optics(scene.source, axes=scene.axes, spacing=spacing, **optics)


def _channel_axis(scene: Scene) -> int | None:
    """Return the axis that is named for channels, or else the last that could hold them."""
    others = [a for a, length in enumerate(scene.shape) if a not in scene.axes and length > 1]
    letters = getattr(scene.source, "axes", "")
    named = [axis for axis in others if letters[axis : axis + 1] in ("c", "s")]
    unnamed = [a for a in others if letters[a : a + 1] in "i" and scene.shape[a] <= _MOST_CHANNELS]
    return (named or unnamed)[-1] if named or unnamed else None


def _by_channel(psf: Any, scene: Scene, axis: int | None) -> list[tuple[Any, tuple[float, ...]]]:
    """Return one PSF or one for each channel, each with the `pixel_ratios` that it needs."""
    count = 1 if axis is None else scene.shape[axis]
    if isinstance(psf, Mapping):
        numbered = {str(key): each for key, each in psf.items()}
        if set(numbered) != set(map(str, range(count))):
            raise ValueError(
                f"psf names the channels {', '.join(numbered)}, but the image has {count}, "
                "numbered from 0. Give a PSF for each."
            )
        parts = [numbered[str(number)] for number in range(count)]
    elif is_list_of_images(psf) and count > 1 and np.ndim(psf[0]) <= len(scene.axes):
        parts = list(psf) if len(psf) == count or len(scene.axes) == 2 else [psf]
    else:
        parts = [psf]
    found: list[tuple[Any, tuple[float, ...]]]
    found = [(_pixels(each), pixel_ratios(each, scene.source, scene)) for each in parts]
    if len(found) == 1:
        array, ratios = found[0]
        found = [(each, ratios) for each in _split(array, getattr(psf, "axes", ""), scene, axis)]
    if len(found) not in (1, count):
        raise ValueError(
            f"psf has {len(found)} channels, but the image has {count}. Give one PSF, or one for "
            "each channel."
        )
    return found


def _split(array: Floats, letters: Any, scene: Scene, axis: int | None) -> list[Floats]:
    """Return the channels of an array of weights or of widths."""
    if isinstance(letters, str) and "c" in letters:
        return list(np.moveaxis(array, letters.index("c"), 0))
    if axis is None:
        return [array]
    count, spatial = scene.shape[axis], len(scene.axes)
    if array.shape == (count,) and count != spatial:
        return list(array)
    as_in_image = sum(each < axis for each in scene.axes)
    places = [axis] if array.ndim == len(scene.shape) else []
    places += [as_in_image, 0] if array.ndim == spatial + 1 else []
    for place in places:
        if array.shape[place] == count:
            kept = array.ndim == len(scene.shape) and place == axis
            return np.split(array, count, place) if kept else list(np.moveaxis(array, place, 0))
    return [array]


def _pixels(psf: Any) -> Floats:
    if psf is None or isinstance(psf, str | bool):
        raise TypeError(f"psf must be an array, a layer or a Gaussian width, not {psf!r}.")
    if hasattr(psf, "multiscale"):
        psf = psf.data[0] if psf.multiscale else psf.data
    array = as_array(psf, "psf")
    array = array.compute() if is_lazy(array) else array
    if array.dtype.kind == "c":
        raise TypeError("psf is complex. Give the intensity, which is its squared magnitude.")
    array = np.ma.filled(array.astype(float), np.nan)
    if not np.isfinite(array).all():
        raise ValueError("psf is not finite everywhere. Replace NaN, infinite and masked values.")
    return array


def _one(array: Floats, ratios: tuple[float, ...], units: Units, scene: Scene) -> PointSpread:
    if array.ndim == 0 or (array.ndim == 1 and array.size <= 3):
        return gaussian("psf", array.tolist(), units, scene.grid)
    spread, axis = _prepared(_arranged(array, scene), ratios, scene.grid), _channel_axis(scene)
    if axis is None or array.shape != (scene.shape[axis], len(scene.axes)):
        return spread
    warning = (
        f"psf was taken as the image of a point, of shape {array.shape}. If its rows are the "
        "widths of each channel, give them as a dict, such as {0: (1.5, 1.5), 1: (2, 2)}."
    )
    return replace(spread, warnings=(*spread.warnings, warning))


def _arranged(array: Floats, scene: Scene) -> Floats:
    """Give an array whose axes follow the image's spatial ones the order (z, y, x)."""
    shape, count = array.shape, len(scene.axes)
    if array.ndim == len(scene.shape) > count:
        array = array.squeeze(
            tuple(a for a, length in enumerate(shape) if length == 1 and a not in scene.axes)
        )
    while array.ndim > count and len(array) == 1:
        array = array[0]
    if array.ndim == 2 and count == 3 and not scene.grid.is_volume:
        array = np.expand_dims(
            array, sorted(scene.axes).index(scene.axes[scene.grid.places.index(0)])
        )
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
    wrapped = measured.is_wrapped(array)
    if not wrapped and (count := measured.spots(array)) > 1:
        warnings.append(
            f"The PSF shows {count} separate spots. If they are several beads, make one PSF of "
            "them first, with psf_from_beads."
        )
    if not wrapped and (level := measured.background(array)):
        array = measured.without_background(array, level)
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
        array = measured.resampled(array, ratios)
        notes.append(f"The PSF was resampled: its pixels were {sizes} times the image's.")
    weights = _normalised(array, grid)
    if wrapped:
        warnings.append(
            "The PSF has its peak in the corner and wraps around, as for an FFT. Centre it first, "
            "with numpy.fft.fftshift."
        )
    elif shift := measured.shift(weights):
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
