"""A small part of a layer around the middle of the view."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine import Scene
from ...engine.pixels import to_values
from ...io import Image
from ...noise import Noise
from ...noise.unevenness import is_uneven, strength_at
from .view import Box, box_in_view

# A crop of a volume is this deep, so that the middle slice has four on each side.
_SLICES = 9
# The noise's map is sampled at so many places along each side of a crop.
_KNOTS = 33


def box_around_centre(
    viewer: Any, layer: Any, image: Image, side: int
) -> tuple[Box, tuple[int, ...], tuple[int, int]]:
    """Return a box of `image`, the index in the middle of the view, and the two axes on screen.

    The box is `side` pixels wide where the image allows, holds a few slices of a volume, and one
    frame of a series. None of the three has an axis for colours.
    """
    shape, spatial = image.shape[: layer.ndim], image.spatial_axes
    seen = box_in_view(viewer, layer, side * side) or tuple(slice(0, n) for n in shape)
    centre = tuple((part.start + part.stop) // 2 for part in seen)
    shown = [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed[-2:]]
    down, across = shown if set(shown) <= set(spatial) else spatial[-2:]
    box = []
    for axis, (middle, length) in enumerate(zip(centre, shape, strict=True)):
        width = min(side if axis in (down, across) else _SLICES if axis in spatial else 1, length)
        start = min(max(middle - width // 2, 0), length - width)
        box.append(slice(start, start + width))
    return tuple(box), centre, (down, across)


@dataclass(frozen=True, eq=False)
class Middle:
    """The box around the middle of the view, and how to draw what it holds."""

    layer: Any
    box: Box
    centre: tuple[int, ...]
    plane: tuple[int, int]

    @classmethod
    def of(cls, viewer: Any, layer: Any, image: Image, side: int) -> "Middle":
        return cls(layer, *box_around_centre(viewer, layer, image, side))

    def picture(self, crop: Image) -> tuple[Any, float]:
        """Return the slice on screen, coloured as the layer is, and its height over its width."""
        layer, plane = self.layer, self.plane
        index = tuple(
            slice(None) if axis in plane else middle - part.start
            for axis, (middle, part) in enumerate(zip(self.centre, self.box, strict=True))
        )
        values = to_values(crop.data[index], Scene(crop).nodata)[0]
        values = values.swapaxes(0, 1) if plane[0] > plane[1] else values
        low, high = layer.contrast_limits
        colours = np.nan_to_num((values - low) / (high - low)).clip(0, 1) ** layer.gamma
        if not layer.rgb:
            colours = layer.colormap.map(colours.ravel())[:, :3].reshape(*colours.shape, 3)
        down, across = (crop.shape[axis] * crop.spacing[axis] for axis in plane)
        return colours, down / across


def noises_in_box(noises: Sequence[Noise], image: Image, box: Box) -> list[Noise]:
    """Return the noise of each image in a box of a series, from one model for each or for all."""
    box, spatial = (*box, *[slice(None)] * (image.ndim - len(box))), image.spatial_axes
    frames = tuple(part for axis, part in enumerate(box) if axis not in spatial)
    numbers = np.arange(len(noises))
    numbers = numbers.reshape(Scene(image).series)[frames] if len(noises) > 1 else numbers
    shape, part = tuple(image.shape[a] for a in spatial), tuple(box[a] for a in spatial)
    return [noise_in_box(noises[number], shape, part) for number in np.ravel(numbers).tolist()]


def noise_in_box(noise: Noise, shape: tuple[int, ...], box: Box) -> Noise:
    """Return the noise of a part of a plane or a volume, as its maps run from corner to corner."""
    if noise.two_way and (box[-2].start or 0) % 2:
        noise = replace(noise, two_way=-noise.two_way)
    if not is_uneven(noise):
        return noise
    whole: Any = (1, *shape)[-3:]
    z, y, x = (
        np.linspace(part.start, part.stop - 1, min(part.stop - part.start, _KNOTS))
        for part in (slice(0, 1), *box)[-3:]
    )

    def factors(only: Noise, *axes: Any) -> Any:
        places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return strength_at(only, whole, places.reshape(-1, 3)).reshape(places.shape[:3])

    return replace(
        noise,
        across=noise.across and factors(replace(noise, along_z=None), 0, y, x)[0],
        along_z=noise.along_z and factors(replace(noise, across=None), z, 0, 0).ravel(),
    )
