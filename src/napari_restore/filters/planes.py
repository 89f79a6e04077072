"""Running a filter that is defined in 2-D over the planes of a volume."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal

import numpy as np

from ..engine import Floats, Grid, Kernel, Tile
from ..noise import Noise, correlation


def stacking_axis(grid: Grid) -> int:
    """Return the axis of (z, y, x) to stack planes along: the first that leaves square pixels."""
    aspects = [round(max(pair) / min(pair), 1) for pair in combinations(grid.spacing, 2)][::-1]
    return aspects.index(min(aspects)) if grid.is_volume else 0


def planar_correlation(noise: Noise, grid: Grid) -> tuple[float, ...]:
    """Return the noise's ρ along the two axes of a plane."""
    return tuple(np.delete(correlation.per_axis(noise, grid), stacking_axis(grid)).tolist())


def planar_kernel(
    run: Callable[[Tile], Floats],
    reach: int,
    grid: Grid,
    settings: Mapping[str, Any],
    kind: Literal["restored", "map"] = "restored",
) -> Kernel:
    """Return a kernel that hands `run` its tiles with the stacking axis first."""
    axis = stacking_axis(grid)
    z, y, x = (0 if each == axis else reach for each in range(3))
    if axis == 0:
        return Kernel(run, (z, y, x), settings, kind)

    def run_turned(tile: Tile) -> Floats:
        turned = np.ascontiguousarray(np.moveaxis(tile.values, axis, 0))
        return np.moveaxis(run(replace(tile, values=turned)), 0, axis)

    # A few planes at a time, each wide beside its margins.
    z_core, y_core, x_core = (8 if each == axis else max(128, 6 * reach) for each in range(3))
    return Kernel(run_turned, (z, y, x), settings, kind, (z_core, y_core, x_core))
