"""The pixel size of a PSF: giving it its image's, and comparing the two."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine import Floats, Scene
from ...io import Image, units

# Pixel sizes that agree this well differ only in how they were rounded.
_SAME = 0.02


def pixel_ratios(psf: Any, image: Any, scene: Scene) -> tuple[float, float, float]:
    """Return the image's pixel size over the PSF's along (z, y, x); 1 where either is unknown."""
    ratios = [1.0, 1.0, 1.0]
    if hasattr(psf, "spatial_axes") and hasattr(image, "spatial_axes"):
        for own, other in zip(psf.spatial_axes[::-1], sorted(scene.axes)[::-1], strict=False):
            place = scene.grid.places[scene.axes.index(other)]
            step, wanted = psf.spacing[own], scene.grid.spacing[place]
            if psf.units[own] or image.units[other]:
                same, unit = psf.units[own] == image.units[other], units.symbol(image.units[other])
                factor = 1.0 if same else units.factor(psf.units[own], unit or "")
            else:  # Layers often have a scale but no unit. A scale of 1 is the default.
                factor = None if 1 in (step, wanted) else 1.0
            sized = psf.shape[own] > 1 and scene.grid.shape[place] > 1
            if factor and sized and not math.isclose(step * factor, wanted, rel_tol=_SAME):
                ratios[place] = wanted / (step * factor)
    z, y, x = ratios
    return z, y, x


def in_one_unit(image: Any, spacing: Any) -> tuple[Any, Any]:
    """Give all spatial axes of an `Image` the last one's unit, unless `spacing` overrules it."""
    if not isinstance(image, Image) or not image.spatial_axes:
        return image, spacing
    own, unit = image.spatial_axes, image.units[image.spatial_axes[-1]]
    factors = [
        units.factor(each, units.symbol(unit) or "") if axis in own else None
        for axis, each in enumerate(image.units)
    ]
    is_own = spacing is None or np.array_equal(spacing, [image.spacing[axis] for axis in own])
    if set(factors) <= {None, 1} or not is_own:
        return image, spacing
    steps = tuple(step * (f or 1) for step, f in zip(image.spacing, factors, strict=True))
    names = tuple(unit if f else each for each, f in zip(image.units, factors, strict=True))
    return replace(image, spacing=steps, units=names), None


def spacing_in(
    unit: str, scene: Scene, spacing: Any, assumed: str
) -> tuple[Floats, tuple[str, ...]]:
    """Return the (z, y, x) steps in a `unit`, and the unit of each of the scene's axes.

    A pixel size without a unit is in the `assumed` one, unless it is just the default of 1.
    """
    stated = getattr(scene.source, "units", None) or (None,) * len(scene.shape)
    is_bare = spacing is not None and not hasattr(scene.source, "units")
    is_known = is_bare or set(scene.grid.spacing) != {1}
    own = tuple(stated[axis] or assumed * is_known for axis in scene.axes)
    steps = np.ones(3)
    for place, each in zip(scene.grid.places, own, strict=True):
        factor = units.factor(each, unit)
        if factor is None and scene.grid.shape[place] > 1:
            raise ValueError(
                f"The image's pixel size along {'zyx'[place]} is not known as a length. Give "
                f"it as spacing in {assumed}, or set the image's spacing and units."
            )
        steps[place] = scene.grid.spacing[place] * (factor or 1)
    return steps, own


def as_psf_image(
    channels: Sequence[Floats], scene: Scene, unit: Sequence[str | None] | None = None
) -> Image:
    """Give (z, y, x) PSFs the scene's spatial axes, in the array's order, and its pixel size."""
    if unit is None:
        stated = getattr(scene.source, "units", None) or (None,) * len(scene.shape)
        unit = [stated[axis] for axis in scene.axes]
    order = np.argsort(scene.axes).tolist()
    places = [scene.grid.places[each] for each in order]
    data = stacked(channels).astype(np.float32)
    if len(places) == 2:
        data = data[:, 0]
    data = data.transpose(0, *(place + len(places) - 2 for place in places))
    named = "".join(getattr(scene.source, "axes", "i" * 9)[axis] for axis in sorted(scene.axes))
    letters = named if set(named) <= set("zyx") else "zyx"[-len(places) :]
    steps = tuple(scene.grid.spacing[place] for place in places)
    own = tuple(unit[each] or None for each in order)
    if len(channels) == 1:
        return Image(data[0], axes=letters, spacing=steps, units=own, name="PSF")
    return Image(data, axes="c" + letters, spacing=(1, *steps), units=(None, *own), name="PSF")


def stacked(arrays: Sequence[Floats]) -> Floats:
    """Pad centred arrays of odd lengths to one shape, and stack them."""
    shape = np.max([each.shape for each in arrays], 0)
    return np.stack([np.pad(each, [(n // 2,) * 2 for n in shape - each.shape]) for each in arrays])


def has_other_pixels(psf: Any, image: Any, scene: Scene) -> bool:
    """Tell whether a PSF has to be resampled, and so cannot stand as a bare array."""
    return pixel_ratios(psf, image, scene) != (1, 1, 1)
