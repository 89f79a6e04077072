"""Lee's refined filter: near an edge, local statistics from the pixel's own side of it."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..engine import (
    Array,
    Axes,
    Floats,
    ImageLike,
    Kernel,
    PerAxis,
    Progress,
    Sample,
    Scene,
    Tile,
    centre,
    checks,
    restore,
    with_shared_parameters,
)
from ..engine.jit import jit
from ..engine.simd import load, splat, store, total, where_above
from ..noise import NoiseLike, Speckle, natural_scale, resolve
from . import stencils
from .local_noise import WINDOW, local_noise, share_found
from .planes import planar_correlation, planar_kernel
from .stencils import Indices
from .windows import box_mean

# The share of the noise over which a scale's slope is taken, to return to the image's units.
_NUDGE = 0.1


@with_shared_parameters
def refined_lee(
    image: ImageLike,
    *,
    threshold: float = 1.7,
    adaptive: bool = False,
    correct_bias: bool = True,
    output: Literal["restored", "noise"] = "restored",
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Lee's filter that also smooths along edges, by eight directional windows (Lee 1980).

    Where a 7×7 window varies more than noise, the direction of the edge is found, and the mean and
    variance come from the 28 pixels on the centre's side. A volume is filtered plane by plane.

    Parameters
    ----------
    threshold : float
        A window is split where its variance is more than this many times the noise variance.
        The paper uses 500 for a noise variance of 300; 0 splits every window.
    adaptive : bool
        Measure the noise around each pixel, for noise that varies across the image: the mean of
        the five least local variances in a 7×7 block. The noise model then gives only its kind.
    correct_bias : bool
        Scale that measure up so that it is right on flat ground. The paper's is too low.
    output : {"restored", "noise"}
        The restored image, or the noise that the adaptive filter measures, as a standard deviation
        in the image's units.

    Examples
    --------
    >>> truth = np.repeat([[0.0, 100.0]], 32, axis=1).repeat(64, axis=0)
    >>> image = truth + np.random.default_rng(0).normal(0, 10, truth.shape)
    >>> bool((nr.refined_lee(image) - truth)[:, 30:34].std() < 4)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    threshold = checks.number("threshold", threshold, least=0)
    checks.choice("output", output, ("restored", "noise"))
    measured = adaptive or output == "noise"
    reach = 6 if measured else 3

    def plan(sample: Sample) -> Kernel:
        model = resolve(noise, sample)
        scale = natural_scale(model)
        looks = model.looks if isinstance(model, Speckle) else None
        found = 1.0
        if measured and correct_bias:
            found = share_found(looks, planar_correlation(model, sample.grid))

        def measure(tile: Tile) -> Floats:
            return local_noise(tile.values, tile.complete, relative=looks is not None) / found

        def run(tile: Tile) -> Floats:
            level = measure(tile) if adaptive else scale.variance + scale.relative
            return _refined_tile(tile, reach, level, looks is not None, threshold)

        def run_noise(tile: Tile) -> Floats:
            tile = replace(tile, values=scale.forward(tile.values))
            step = _NUDGE * np.sqrt(measure(tile))
            mean = centre(box_mean(tile.values, WINDOW, tile.complete), step.shape)
            step = step if looks is None else step * np.abs(mean)
            return (scale.backward(mean + step) - scale.backward(mean - step)) / (2 * _NUDGE)

        settings = {"noise": model}
        if output == "noise":
            return planar_kernel(run_noise, reach, sample.grid, settings, kind="map")
        return planar_kernel(scale.around(run, residual=1 / 49), reach, sample.grid, settings)

    return restore(scene, plan, workers, progress)


def _refined_tile(
    tile: Tile, reach: int, level: Floats | float, relative: bool, threshold: float
) -> Floats:
    """`level` is the noise variance, or with `relative` its ratio to the squared mean."""
    shape, margin = tile.values.shape, (0, reach, reach)
    line = stencils.flat(tile.values)
    levels, thirds, out = np.zeros_like(line), np.zeros_like(line), np.empty_like(line)
    stencils.core(levels, shape, margin)[...] = level
    stencils.core(thirds, shape, (0, 1, 1))[...] = box_mean(tile.values, (1, 3, 3), tile.complete)
    starts = stencils.starts(shape, margin)
    _refine(line, thirds, levels, starts, shape[2], relative, threshold, out)
    return stencils.core(out, shape, margin)


@jit
def _moments(line: Floats, i: int, row: int, down: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of the half window towards (down, right); (0, 0) is all."""
    x = load(line, i)
    n = sums = squares = splat(0.0)
    for dy in range(-3, 4):
        for dx in range(-3, 4):
            d = load(line, i + dy * row + dx) - x
            # Adding d · 0 makes the side of a missing pixel NaN, which leaves it out.
            side = down * dy + right * dx + d * 0.0
            n = where_above(side, -0.5, n + 1, n)
            sums = where_above(side, -0.5, sums + d, sums)
            squares = where_above(side, -0.5, squares + d * d, squares)
    mean = sums / n
    return x + mean, squares / n - mean * mean


@jit
def _own_side(thirds: Floats, i: int, row: int) -> tuple[Floats, Floats]:
    """Return the direction (down, right) from the strongest edge to the centre's side of it."""
    middle = load(thirds, i)

    def towards(down: int, right: int) -> Floats:
        step = load(thirds, i + 2 * (down * row + right)) - middle
        return where_above(step, -np.inf, step, 0.0)

    strongest = splat(-1.0)
    down = right = splat(0.0)
    # Each direction, then the two that flank it.
    for dy, dx, ay, ax, by, bx in (
        (0, 1, -1, 1, 1, 1),
        (1, 0, 1, -1, 1, 1),
        (1, 1, 0, 1, 1, 0),
        (-1, 1, 0, 1, -1, 0),
    ):
        ahead, behind = towards(dy, dx), towards(-dy, -dx)
        gradient = ahead + towards(ay, ax) + towards(by, bx)
        gradient -= behind + towards(-ay, -ax) + towards(-by, -bx)
        gradient *= gradient
        sign = where_above(ahead * ahead, behind * behind, -1.0, 1.0)
        down = where_above(gradient, strongest, sign * dy, down)
        right = where_above(gradient, strongest, sign * dx, right)
        strongest = where_above(gradient, strongest, gradient, strongest)
    return down, right


@jit
def _refine(
    line: Floats,
    thirds: Floats,
    levels: Floats,
    starts: Indices,
    row: int,
    relative: bool,
    threshold: float,
    out: Floats,
) -> None:
    for i in starts:
        level = load(levels, i)
        mean, variance = _moments(line, i, row, splat(0.0), splat(0.0))
        noise = level * mean * mean if relative else level
        split = where_above(variance, threshold * noise, 1.0, 0.0)
        if total(split):
            down, right = _own_side(thirds, i, row)
            mean, variance = _moments(line, i, row, down * split, right * split)
            noise = level * mean * mean if relative else level
        k = where_above(variance, noise, 1 - noise / variance, 0.0)
        k = k / (1 + level) if relative else k
        store(out, i, mean + k * (load(line, i) - mean))
