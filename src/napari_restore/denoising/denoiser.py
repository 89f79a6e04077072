"""One-click denoising."""

import math
from typing import Literal

import numpy as np

from ..engine import (
    Array,
    Axes,
    Floats,
    Grid,
    ImageLike,
    Kernel,
    PerAxis,
    Progress,
    Sample,
    Scene,
    Tile,
    Triple,
    checks,
    restore,
    with_shared_parameters,
)
from ..noise import NoiseLike, correlation, resolve
from ..noise.models import level
from .gaps import noiseless, patched, point_targets
from .linearised import law_of
from .pipeline import Pipeline

_MODELS = {
    "auto": ("gaussian", "poisson", "speckle"),
    "em": ("gaussian", "poisson"),
    "fluorescence": ("poisson",),
    "sar": ("speckle",),
    "pet": ("poisson",),
    "ct": ("gaussian", "poisson"),
}
# Slices more than this many pixels apart have too little in common to share patches.
_THICK = 6


@with_shared_parameters
def denoise(
    image: ImageLike,
    *,
    quality: Literal["best", "fast"] = "best",
    strength: float = 1.0,
    modality: Literal["auto", "em", "fluorescence", "sar", "pet", "ct"] = "auto",
    guide: ImageLike | None = None,
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Work out the noise and remove it, with no settings needed.

    The noise's model, level and correlation are measured in the image itself. Every result is a
    weighted average of the image's own pixels: nothing is learnt from other images. Local means
    are kept, and so are single pixels too far off to be noise; remove_spikes is for those.

    Parameters
    ----------
    quality : {"best", "fast"}
        Fast is adaptive Wiener filtering in a sliding DCT. Best goes on to filter groups of
        similar patches together, which keeps more detail and takes several times as long.
    strength : float
        1 removes the noise that was found. Less leaves some of it in, down to 0 for no change;
        more takes the noise to be that many times stronger, and smooths more.
    modality : {"auto", "em", "fluorescence", "sar", "pet", "ct"}
        The kind of image. It only narrows the choice of noise model: Gaussian or Poisson for
        electron microscopy and CT, Poisson for fluorescence and PET, speckle for SAR.
    guide : array, optional
        A sharper image of the same scene on the same grid, such as the CT of a PET scan. Its edges
        are used only where the image itself shows contrast across them.

    Examples
    --------
    >>> truth = np.repeat([[5.0, 20.0]], 48, axis=1).repeat(96, axis=0)
    >>> counts = np.random.default_rng(0).poisson(truth)
    >>> bool(np.std(nr.denoise(counts) - truth) < np.std(counts - truth) / 5)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    checks.choice("quality", quality, ("best", "fast"))
    checks.choice("modality", modality, _MODELS)
    strength = checks.number("strength", strength, least=0, most=100)
    grid = scene.grid
    volume = grid.is_volume and grid.steps[0] <= _THICK

    def plan(sample: Sample) -> Kernel:
        model = resolve(noise, sample, among=_MODELS[modality])
        if level(model) == 0 or strength == 0:
            return Kernel(lambda tile: tile.values, (0, 0, 0), {"noise": model})
        rho = correlation.per_axis(model, grid)
        pipeline = Pipeline(law_of(model, sample), rho, quality == "best", volume, strength)
        reach, core = _tiling(grid, volume)
        return Kernel(lambda tile: _run(pipeline, tile, grid), reach, {"noise": model}, core=core)

    return restore(scene, plan, workers, progress, {} if guide is None else {"guide": guide})


def _tiling(grid: Grid, volume: bool) -> tuple[Triple, Triple]:
    """Return the reach and the core. Cores are even parts, small enough to keep threads busy."""
    reach = (4, 16, 16) if volume else (0, 32, 32)
    side = 256 if math.prod(grid.shape) <= 2**20 else 512
    most = (32, side // 2, side // 2) if volume else (1, side, side)
    z, y, x = (
        min(limit, 4 * math.ceil(length / math.ceil(length / limit) / 4))
        for length, limit in zip(grid.shape, most, strict=True)
    )
    return reach, (z, y, x)


def _run(pipeline: Pipeline, tile: Tile, grid: Grid) -> Floats:
    # The reflected margin is left out: it repeats the noise, which would then pass for detail.
    real = tile.inside(grid.shape)
    values, law = tile.values[real], pipeline.law
    kept = np.isnan(values) | noiseless(values, law) | point_targets(values, law)
    if not kept.all():
        guide = tile.companions.get("guide")
        result = pipeline.run(patched(values, kept), None if guide is None else guide[real])
        np.copyto(values, result, where=~kept)
    return tile.values
