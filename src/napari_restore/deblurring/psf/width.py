"""The full width at half maximum of a point's image."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ...engine import Axes, Floats, ImageLike, PerAxis, Scene, report, with_shared_parameters
from ...engine.pixels import filled, to_values
from ...engine.remarks import Kind, remark, with_remarks
from . import measured

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# Parabolas are fitted to the logarithm of a profile, which is exact for a Gaussian however coarse
# the pixels: at the top to all above the first share of the peak, on a flank between the others.
_TOP, _FLANK = 0.85, (0.38, 0.62)
_FAINTEST = 1e-9


@with_shared_parameters
def fwhm(
    psf: ImageLike, *, axes: Axes = None, spacing: PerAxis | None = None
) -> tuple[float, ...] | tuple[tuple[float, ...], ...]:
    """Measure the resolution: the full width at half maximum of a point-spread function.

    Each width is that of the profile through the brightest point, above any flat background. For a
    field of beads, call psf_from_beads first.

    Parameters
    ----------
    psf : array or Image
        The image of one point.

    Returns
    -------
    tuple of float
        A width for each spatial axis, in the units of the spacing. It is 0 along an axis of one
        pixel. Several channels give a tuple for each.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> point = gaussian_filter(np.pad([[1.0]], 12), (2, 1))
    >>> np.round(nr.fwhm(nr.Image(point, spacing=50, units="nm"))).tolist()
    [235.0, 118.0]
    """
    scene = Scene(psf, axes, spacing)
    found = [_of_image(scene, scene.data[scene.position(index)]) for index in range(scene.count)]
    return found[0] if len(found) == 1 else tuple(found)


def _of_image(scene: Scene, pixels: Any) -> tuple[float, ...]:
    values, _, low, high = to_values(np.asanyarray(pixels), scene.nodata)
    if not low < high:
        raise ValueError("psf is flat, so it has no width. Give the image of a point.")
    values = filled(values)
    widths = widths_in_pixels(values - measured.background(values))
    if np.isnan(widths).any():
        raise ValueError(
            f"psf does not fall to half of its peak along {'zyx'[np.isnan(widths).argmax()]}. Give "
            "a larger image of one bright point, or find the points first with psf_from_beads."
        )
    return scene.grid.as_given(tuple((widths * scene.grid.spacing).tolist()))


def report_widths(
    weights: Floats, scene: Scene, unit: str | None, remarks: Mapping[Kind, list[str]]
) -> None:
    """Put a new PSF's widths and the remarks on it into the record, and pass on the warnings."""
    framed = np.pad(weights, [(int(length > 1),) * 2 for length in weights.shape])
    widths = scene.grid.as_given(tuple((widths_in_pixels(framed) * scene.grid.spacing).tolist()))
    sizes = " × ".join(f"{each:.3g}" for each in widths)
    unit = unit or ("pixels" if set(scene.grid.spacing) == {1} else "units")
    note = f"The PSF is {sizes} {unit} wide at half maximum."
    report(with_remarks({"fwhm": widths, "notes": (note,)}, remarks))
    for text in remarks["warnings"]:
        remark("warnings", text)


def widths_in_pixels(weights: Floats, peak: tuple[int, ...] | None = None) -> Floats:
    """Return the FWHM along each axis through the peak, or NaN where the array ends too soon."""
    if peak is None:
        # Of a flat or noisy top, the middle is taken.
        smooth = scipy.ndimage.gaussian_filter(weights, 0.7, mode="constant")
        peak = tuple(map(int, np.unravel_index(smooth.argmax(), weights.shape)))
    widths = np.zeros(weights.ndim)
    for axis, place in enumerate(peak):
        if weights.shape[axis] > 1:
            profile = np.moveaxis(weights, axis, -1)[peak[:axis] + peak[axis + 1 :]]
            widths[axis] = _width(profile, place)
    return widths


def _width(profile: Floats, place: int) -> float:
    if profile[place] <= 0:
        return math.nan
    profile = profile / profile[place]
    logs = np.log(np.maximum(profile, _FAINTEST))
    before, after = (_steps_to(side, _TOP) for side in (profile[place::-1], profile[place:]))
    near = np.arange(max(place - max(before - 1, 1), 0), min(place + max(after, 2), len(logs)))
    near = near[profile[near] > _FAINTEST]
    top = 0.0
    if len(near) > 2:
        between = np.linspace(max(near[0], place - len(near) / 4), near[-1], 64)
        between = between[np.abs(between - place) <= max(len(near) / 4, 0.5)]
        top = float(np.polyval(np.polyfit(near - place, logs[near], 2), between - place).max())
    relative = logs - top
    return _half_way(relative[::-1], len(logs) - 1 - place) + _half_way(relative, place)


def _steps_to(side: Floats, level: float) -> int:
    below = side < level
    return int(below.argmax()) if below.any() else len(side)


def _half_way(logs: Floats, place: int) -> float:
    """Return how far beyond `place` the profile falls to a half."""
    half = math.log(0.5)
    low, crossed, high = (
        place + _steps_to(logs[place:], math.log(share)) for share in (_FLANK[0], 0.5, _FLANK[1])
    )
    if crossed == len(logs):
        return math.nan
    start = max(min(high, crossed - 2), 0)
    near = np.arange(start, min(max(low, crossed + 1), crossed + 2 + crossed - high, len(logs)))
    if len(near) < 3 or logs[near].min() < math.log(10 * _FAINTEST):  # A sharp edge.
        inner, outer = np.exp(logs[[max(crossed - 1, 0), crossed]])
        return crossed - 1 - place + float((inner - 0.5) / max(inner - outer, _FAINTEST))
    between = np.linspace(max(near[0], place), near[-1], 512)
    curve = np.polyval(np.polyfit(near - place, logs[near], 2), between - place)
    return float(between[np.abs(curve - half).argmin()] - place)
