"""Figures of the places that the user marked: a region, and a line."""

import math
from typing import Any

import numpy as np

from ..engine import Array, Floats, Scene
from ..engine.pixels import to_values
from ..engine.scene import as_array, is_lazy
from ..noise import FittedNoise
from . import lengths
from .curves import Curves

# Of a profile: one for each pixel of the longest line that anyone draws.
_MOST_POINTS = 20_000


def region_figures(
    before: Scene, after: Scene, region: Any, noise: FittedNoise
) -> dict[str, float]:
    """Return the mean, maximum ("peak") and noise of the region. Only the box around it is read."""
    box, mask = _box_and_mask(before, region)
    pair = [_read(scene, scene.as_given(scene.data)[box]) for scene in (before, after)]
    inside = mask & ~np.isnan(pair[0] + pair[1])
    if not inside.any():
        raise ValueError("The region holds no valid pixel. Mark an area inside the image's data.")
    figures = {"region_pixels": float(inside.sum())}
    for when, values in zip(("before", "after"), (each[inside] for each in pair), strict=True):
        found = {"mean": values.mean(), "peak": values.max(), "noise": values.std()}
        if noise.relative:
            power = noise.linear(values)
            found["mean"] = noise.stored(power.mean())
            found["looks"] = power.mean() ** 2 / power.var() if power.var() else math.inf
        figures |= {f"{name}_{when}": float(value) for name, value in found.items()}
    return figures


def profile(before: Scene, after: Scene, line: Any, errors: Scene | None = None) -> Curves:
    """Return the pixels nearest to a path. Interpolating them would hide some of the noise."""
    shape = before.shape
    try:
        corners = np.asarray(line, dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.shape[1:] != (len(shape),) or len(corners) < 2 or not np.isfinite(corners).all():
        raise ValueError(
            f"line must be two or more points, each with {len(shape)} indices, not {line!r}."
        )
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    distance = np.linspace(0, along[-1], min(round(along[-1]) + 1, _MOST_POINTS))
    points = np.rint([np.interp(distance, along, each) for each in corners.T])
    inside = np.all((points >= 0) & (points < np.c_[list(shape)]), axis=0)
    if not inside.any():
        raise ValueError(f"The line lies outside the image, whose shape is {shape}.")
    indices = tuple(points[:, inside].astype(int))
    steps = lengths.steps_in(before, lengths.length_unit(before))
    legs = np.linalg.norm(np.diff(corners, axis=0)[:, list(before.axes)] * steps, axis=1)
    position = np.interp(distance, along, np.r_[0, np.cumsum(legs)])
    curves = {"distance": distance[inside], "position": position[inside]}
    for name, scene in (("before", before), ("after", after), ("error", errors)):
        if scene is not None:
            data = scene.as_given(scene.data)
            curves[name] = _read(scene, (data.vindex if is_lazy(data) else data)[indices])
    return curves


def _box_and_mask(scene: Scene, region: Any) -> tuple[Any, Array]:
    region = (region,) if isinstance(region, slice) else region
    if isinstance(region, tuple) and all(isinstance(part, slice | int) for part in region):
        if len(region) > len(scene.shape):
            raise ValueError(
                f"region has {len(region)} slices, but the image has shape {scene.shape}."
            )
        box = (p if isinstance(p, slice) else slice(p, p + 1 or None) for p in region)
        return tuple(box), np.ones((), bool)
    mask = scene.as_given(scene.companion("region", as_array(region, "region")))
    spans = []
    for axis in range(mask.ndim):
        marked = np.flatnonzero(np.asarray(mask.any(tuple(set(range(mask.ndim)) - {axis}))))
        spans.append(slice(marked[0], marked[-1] + 1) if marked.size else slice(0, 0))
    return tuple(spans), np.asarray(mask[tuple(spans)], dtype=bool)


def _read(scene: Scene, pixels: Array) -> Floats:
    return to_values(pixels.compute() if is_lazy(pixels) else pixels, scene.nodata)[0]
