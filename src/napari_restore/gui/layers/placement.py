"""Finding room for a new image among those that are open.

napari has one slider for each axis, which runs over all layers in steps of the finest pixel and
counts them in 32 bits. A map's origin and a micrograph's pixel overflow it, after which nothing
opens. So an image that does not fit is shown beside the others, and remembers its `TruePlace`.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from .conversion import GEOMETRY
from .display import LayerData
from .place import (
    TRUE_PLACE,
    Matrix,
    index_to_world,
    is_unplaced,
    moved,
    true_geometry,
    true_place,
    unit_factor,
)

# Graphics cards place pixels in float32, which counts this far. It leaves room for later layers.
_MOST_STEPS = 2**24
# Images of one place may come close to the sliders' own limit, since they must line up.
_MOST_STEPS_IF_RELATED = 2**30
# A slider through planes is of no use once a stack fills less than a few of its pixels.
_MOST_PLANES = 2000
# Pixels that differ more than this are of different subjects, even if their coordinates overlap.
_MOST_PIXEL_RATIO = 100
_GAP = 0.1
# Two views of one field differ in width by up to this factor, from cropping and padding.
_SAME_WIDTH = 1.2


@dataclass(frozen=True, eq=False)
class Extent:
    """The box around a layer's pixels, and their size."""

    low: Matrix
    high: Matrix
    step: Matrix
    units: tuple[Any, ...]
    projection: str | None = None

    @classmethod
    def shown(cls, layer: Any) -> "Extent":
        (low, high), step = layer.extent.world, layer.extent.step
        return cls(low, high, step, tuple(layer.units))

    @classmethod
    def of(cls, data: Any, attributes: Mapping[str, Any], *, true: bool = False) -> "Extent":
        matrix, units = index_to_world(attributes), tuple(attributes["units"])
        if true:
            matrix, units = true_geometry(attributes)
        shape = (data[0] if attributes["multiscale"] else data).shape[: len(units)]
        indices = [(*each, 1) for each in itertools.product(*((0, n - 1) for n in shape))]
        corners = matrix[:-1] @ np.transpose(indices)
        crs = attributes["metadata"].get(GEOMETRY, {}).get("geo", {}).get("crs")
        step = np.linalg.norm(matrix[:-1, :-1], axis=0)
        return cls(corners.min(axis=1), corners.max(axis=1), step, units, crs)

    def along(self, axis: int, unit: Any = None) -> Matrix:
        """Return the low end, the high end and the step, in `unit` if they can be."""
        factor = 1.0 if unit is None else unit_factor(self.units[axis], unit) or 1.0
        return factor * np.array([self.low[axis], self.high[axis], self.step[axis]])

    def has_frame_of(self, other: "Extent") -> bool:
        """Tell whether the two might be measured from one origin."""
        factor = unit_factor(other.units[-1], self.units[-1])
        if factor is None or self.projection != other.projection:
            return False
        return bool(_is_near(factor * other.step[-1], self.step[-1], _MOST_PIXEL_RATIO))

    def covers_same(self, other: "Extent") -> bool:
        sides = ((self.along(axis), other.along(axis, self.units[axis])) for axis in (-2, -1))
        widths = ([high - low + step for low, high, step in pair] for pair in sides)
        return self.overlaps(other) and all(_is_near(own, its, _SAME_WIDTH) for own, its in widths)

    def overlaps(self, other: "Extent") -> bool:
        for axis in range(-min(len(self.units), len(other.units), 3), 0):
            low, high, step = other.along(axis, self.units[axis])
            if low - step > self.high[axis] or high + step < self.low[axis]:
                return False
        return self.has_frame_of(other)


def placed(new: Sequence[LayerData], layers: Sequence[Any]) -> list[LayerData]:
    """Return the layers of a file, each moved if the viewer's `layers` leave it no room."""
    present = [Extent.shown(layer) for layer in layers]
    images = [each.as_layer_data_tuple()[:2] for each in layers if isinstance(each, Image | Labels)]
    result = []
    for data, attributes, kind in new:
        if present:
            attributes = _placed(data, attributes, present, images)
        present.append(Extent.of(data, attributes))
        images.append((data, attributes))
        result.append((data, attributes, kind))
    return result


def make_room(layer: Any, others: Sequence[Any]) -> None:
    """Move a layer that another reader has opened, if it has no geometry and does not fit."""
    data, attributes, kind = layer.as_layer_data_tuple()
    if is_unplaced(attributes):
        ((_, attributes, _),) = placed([(data, attributes, kind)], others)
        if place := attributes["metadata"].get(TRUE_PLACE):
            layer.metadata[TRUE_PLACE] = place
            layer.affine, layer.units = attributes["affine"], attributes["units"]


def following(
    attributes: Mapping[str, Any], relative: Mapping[str, Any], axes: Sequence[int]
) -> dict[str, Any]:
    """Move a new layer as `relative` was moved. Its last axes are the relative's `axes`."""
    if true_place(relative) is None:
        return dict(attributes)
    true, true_units = true_geometry(relative)
    to_shown = index_to_world(relative) @ np.linalg.inv(true)
    units = list(attributes["units"])
    by, count = np.eye(len(units) + 1), len(axes)
    factors = [
        unit_factor(a, true_units[b]) or 1 for a, b in zip(units[-count:], axes, strict=True)
    ]
    by[-count - 1 :, -count - 1 :] = to_shown[np.ix_([*axes, -1], [*axes, -1])] * [*factors, 1]
    units[-count:] = [relative["units"][axis] for axis in axes]
    for axis in range(len(units) - count):
        # A volume on a plane that was moved must keep its proportions.
        if factor := unit_factor(units[axis], attributes["units"][-1]):
            by[axis, axis], units[axis] = factor * np.linalg.norm(by[:-1, -2]), units[-1]
    return moved(attributes, by, units)


def _placed(
    data: Any, attributes: dict[str, Any], present: list[Extent], images: list[Any]
) -> dict[str, Any]:
    own = Extent.of(data, attributes)
    related: list[tuple[Any, range]] = []
    possible: list[tuple[Any, range]] = []
    for other_data, other in reversed(images):
        extent, place = Extent.of(other_data, other, true=True), true_place(other)
        if own.has_frame_of(extent) and not (place and place.axes):
            shared = range(len(extent.units))[-len(own.units) :]
            (related if own.overlaps(extent) else possible).append((other, shared))
    for other, shared in related:
        candidate = _on_sliders(data, following(attributes, other, shared), present)
        if max(_steps([*present, Extent.of(data, candidate)])) < _MOST_STEPS_IF_RELATED:
            return candidate
    for candidate in itertools.chain((following(attributes, *e) for e in possible), [attributes]):
        if _fits([*present, Extent.of(data, candidate)]):
            return candidate
    return _beside(attributes, own, present)


def _on_sliders(data: Any, attributes: dict[str, Any], present: list[Extent]) -> dict[str, Any]:
    """Count a layer's frames in the steps of the sliders, where those have another kind of unit."""
    own = Extent.of(data, attributes)
    by, units = np.eye(len(own.units) + 1), list(own.units)
    for axis in range(-len(units), -2):
        having = [each for each in present if len(each.units) >= -axis]
        if having and not unit_factor(units[axis], having[-1].units[axis]):
            units[axis] = having[-1].units[axis]
            start, _, step = _union([each.along(axis, units[axis]) for each in having])
            factor = step / own.step[axis]
            by[axis - 1, axis - 1], by[axis - 1, -1] = factor, start - factor * own.low[axis]
    return moved(attributes, by, units)


def _fits(extents: list[Extent]) -> bool:
    """Tell whether the last can join the others. With units of another kind, napari drops all."""
    if _have_like_units(extents[:-1]) and not _have_like_units(extents):
        return False
    steps = _steps(extents)
    longest = max(max(_steps([each])[:-2], default=0) for each in extents)
    return max(steps) < _MOST_STEPS and max(steps[:-2], default=0) < max(_MOST_PLANES, 4 * longest)


def _have_like_units(extents: list[Extent]) -> bool:
    longest = max((each.units for each in extents), key=len)
    pairs = (zip(each.units[::-1], longest[::-1], strict=False) for each in extents)
    return all(unit_factor(*pair) for pair in itertools.chain(*pairs))


def _steps(extents: list[Extent]) -> list[float]:
    """Count each slider's steps, in the worst case that opening or closing a layer can bring.

    napari converts units while all layers' agree in kind, and otherwise takes the bare numbers.
    """
    counts = []
    for axis in range(-max(len(each.units) for each in extents), 0):
        having = [each for each in extents if len(each.units) >= -axis]
        cases = [[each.along(axis) for each in having]]
        for unit in {str(each.units[axis]) for each in having}:
            alike = [each for each in having if unit_factor(each.units[axis], unit)]
            cases.append([each.along(axis, unit) for each in alike])
        counts.append(max((high - low) / step for low, high, step in map(_union, cases)))
    return counts


def _union(spans: list[Matrix]) -> tuple[float, float, float]:
    low, high, step = np.transpose(spans)
    known = np.isfinite(low)  # An empty Shapes layer has a step, but no extent.
    ends = (low[known].min(), high[known].max()) if known.any() else (0.0, 0.0)
    return *ends, step.min()


def _beside(attributes: Mapping[str, Any], own: Extent, present: list[Extent]) -> dict[str, Any]:
    """Put a layer to the right of the others, in their units, at its true size if it can be."""
    ndim = len(own.units)
    by, units, zoom = np.eye(ndim + 1), list(own.units), 1.0
    for axis in range(-1, -ndim - 1, -1):
        having = [each for each in present if len(each.units) >= -axis]
        in_space = unit_factor(own.units[axis], own.units[-1]) if axis >= -3 else None
        factor, start = zoom * in_space if in_space else 1.0, 0.0
        if having:
            units[axis] = having[-1].units[axis]
            start, end, step = _union([each.along(axis, units[axis]) for each in having])
            if axis == -1:
                factor = unit_factor(own.units[-1], units[-1]) or np.inf
                if not _is_near(factor * own.step[-1], step, _MOST_PIXEL_RATIO):
                    factor = step / own.step[-1]
                zoom, start = factor, end + _GAP * factor * (own.high[-1] - own.low[-1])
            elif axis < -2 and not (in_space and _is_near(factor * own.step[axis], step, 10)):
                factor = step / own.step[axis]
        elif in_space:
            units[axis] = units[-1]
        by[axis - 1, axis - 1], by[axis - 1, -1] = factor, start - factor * own.low[axis]
    return moved(attributes, by, units)


def _is_near(first: float, second: float, ratio: float) -> bool:
    return second / ratio <= first <= second * ratio
