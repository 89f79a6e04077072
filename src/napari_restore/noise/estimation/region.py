"""Measuring the noise in a region that the user marked as flat."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...dask_arrays import computed
from ...engine import Array, Floats, Grid, Scene
from ...engine.pixels import to_values
from .. import domains
from ..correlation import per_axis
from ..models import MOST_CORRELATION, Gaussian, Noise, Poisson, Speckle
from ..pattern import Table
from .blocks import Blocks
from .reading import LEAST_CORRELATION, measured

# With fewer pixels, the variance is uncertain by more than half.
_FEWEST = 9
_FEWEST_BLOCKS = 20


def marked_patches(scene: Scene, region: Any) -> list[Floats]:
    """Return the box around the region in each image, with NaN outside the region."""
    if isinstance(region, tuple) and all(isinstance(part, slice | int) for part in region):
        region = _box_as_mask(region, scene.shape)
    masks = scene.companion("region", region)
    patches = []
    for index in range(scene.count):
        mask = np.asarray(masks[scene.position(index)], dtype=bool)
        if mask.any():
            marked = (np.flatnonzero(mask.any(others)) for others in ((1, 2), (0, 2), (0, 1)))
            box = tuple(slice(along[0], along[-1] + 1) for along in marked)
            pixels = computed(scene.data[scene.position(index) + box])
            patches.append(np.where(mask[box], to_values(pixels, scene.nodata)[0], np.nan))
    count = sum(int(np.isfinite(patch).sum()) for patch in patches)
    if count < _FEWEST:
        raise ValueError(
            f"The region holds {count} valid pixels, too few to measure noise. "
            f"Mark a flat area of at least {_FEWEST}, and better some hundreds."
        )
    return [patch for patch in patches if np.isfinite(patch).any()]


def measure_region(patches: list[Floats], grid: Grid, model: Noise) -> Noise:
    """Set the level of `model` from the region's plain mean and variance."""
    if isinstance(model, Speckle):
        patches = [domains.to_power(patch, model.domain) for patch in patches]
    mean = float(np.mean([np.nanmean(patch) for patch in patches]))
    deviations = [patch - np.nanmean(patch) for patch in patches]
    squares = np.concatenate([np.square(each[np.isfinite(each)]) for each in deviations])
    variance = float(squares.sum() / max(squares.size - len(patches), 1))
    if model.correlation is None and variance:
        found = grid.as_given(tuple(_correlation(deviations, axis, variance) for axis in range(3)))
        spectrum = model.spectrum or (_spectrum(deviations, grid) if any(found) else None)
        model = replace(model, correlation=found if any(found) else None, spectrum=spectrum)
    # Correlated pixels are worth fewer independent ones.
    worth = math.prod(
        sum(rho ** (2 * k * k) for k in range(-9, 10)) for rho in per_axis(model, grid)
    )
    model = replace(model, doubt=round(math.sqrt(2 * worth / squares.size), 3))
    if isinstance(model, Gaussian):
        return replace(model, sigma=math.sqrt(variance), by_level=None)
    if isinstance(model, Speckle) and mean > 0:
        return replace(model, looks=mean**2 / max(variance, mean**2 / domains.MOST_LOOKS))
    if isinstance(model, Poisson):
        offset, shot = model.offset or 0.0, variance - model.read_sigma**2
        if mean > offset and shot > 0:
            return replace(model, gain=shot / (mean - offset), offset=offset)
    raise ValueError(
        f"The region's mean is {mean:.6g} and its variance {variance:.4g}, which gives no level "
        f"for {model!r}. Mark a brighter flat area, or choose the Gaussian model."
    )


def _spectrum(deviations: list[Floats], grid: Grid) -> Table | None:
    """Return the region's spectrum, if it has room for enough blocks."""
    size = np.max([patch.shape for patch in deviations], 0).tolist()
    blocks = Blocks.of(deviations, [(0, 0, 0)] * len(deviations), tuple(size))
    if blocks is None or not blocks.are_full_size or blocks.independent < _FEWEST_BLOCKS:
        return None
    reading = measured(blocks, blocks.coefficients_of(deviations))
    return reading.colour(blocks, grid, None)[1].get("spectrum")


def _box_as_mask(box: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
    if len(box) > len(shape):
        raise ValueError(f"region has {len(box)} slices, but the image has shape {shape}.")
    mask = np.zeros(shape, bool)
    mask[box] = True
    return mask


def _correlation(deviations: list[Floats], axis: int, variance: float) -> float:
    """Return the correlation of neighbours, or 0 where chance could explain it."""
    along = [np.moveaxis(each, axis, 0) for each in deviations]
    products = np.concatenate([(each[1:] * each[:-1]).ravel() for each in along])
    products = products[np.isfinite(products)]
    rho = float(products.mean()) / variance if products.size else 0.0
    # Chance gives ρ a standard error of one over the root of the pairs, and three are asked for.
    significant = rho > LEAST_CORRELATION and rho**2 * products.size > 3**2
    return round(min(rho, MOST_CORRELATION), 3) if significant else 0.0
