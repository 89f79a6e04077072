"""The iterated Lee filter of Klaine, Vozel and Chehdi."""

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
    checkpoint,
    checks,
    limits,
    restore,
    with_shared_parameters,
)
from ..noise import NoiseLike, fit, resolve
from .evolution import Evolution
from .planes import planar_correlation, planar_kernel, stacking_axis
from .schedule import schedule, trial_planes

# Each step widens every tile's margin, and long before this the image is flat.
_MOST_STEPS = 100


@with_shared_parameters
def iterated_lee(
    image: ImageLike,
    size: int = 7,
    *,
    variant: Literal["level_lines", "adaptive", "plain"] = "level_lines",
    steps: int | None = None,
    time_step: float = 0.5,
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Repeat Lee's filter over windows that follow the contours (Klaine, Vozel and Chehdi).

    Each step takes its statistics from the neighbours that look like the pixel in a slightly
    blurred image, and assumes less noise than the one before. A volume is filtered plane by plane.

    Parameters
    ----------
    size : int
        Window width in pixels, odd and at least 3. Wider smooths more.
    variant : {"level_lines", "adaptive", "plain"}
        "adaptive" picks each window's pixels by their contrast (the paper's Lee³ and Kuan³).
        "level_lines" also keeps, on a contour, to the level line through the pixel (Lee⁺). "plain"
        uses whole windows (Lee² and Kuan²).
    steps : int, optional
        The number of steps; more smooth more. By default it stops when the estimated error no
        longer falls.
    time_step : float
        The share of Lee's correction that one step makes, from 0.1 to 1.

    References
    ----------
    .. [1] L. Klaine, B. Vozel and K. Chehdi, "An integro-differential method for adaptive filtering
       of additive or multiplicative noise", IETR, University of Rennes 1.

    Examples
    --------
    >>> truth = np.repeat([[0.0, 100.0]], 32, axis=1).repeat(64, axis=0)
    >>> image = truth + np.random.default_rng(0).normal(0, 10, truth.shape)
    >>> bool(np.std(nr.iterated_lee(image) - truth) < 3)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    size = checks.whole("size", checks.odd("size", size), least=3, most=limits.ITERATED_WIDTH)
    checks.choice("variant", variant, ("level_lines", "adaptive", "plain"))
    time_step = checks.number("time_step", time_step, least=0.1, most=1)
    if steps is not None:
        checks.number("steps", checks.whole("steps", steps), most=_MOST_STEPS)

    def plan(sample: Sample) -> Kernel:
        model = resolve(noise, sample)
        fitted = fit(model, sample)
        level, rho = fitted.additive + fitted.relative, planar_correlation(model, sample.grid)
        evolution = Evolution(size, variant, time_step, level, fitted.relative > 0, rho)
        patches = [np.moveaxis(each, stacking_axis(sample.grid), 0) for each in sample.patches]
        planes = trial_planes(patches) if patches else np.zeros((1, 1, 1))
        *lefts, left = schedule(evolution, fitted.forward(planes), steps)

        def run(tile: Tile) -> Floats:
            u = tile.values
            for share in lefts:
                checkpoint()
                u = evolution.step(u, tile.complete, share)
            return u

        reach, settings = len(lefts) * evolution.reach, {"noise": model, "steps": len(lefts)}
        return planar_kernel(fitted.around(run, left * left), reach, sample.grid, settings)

    return restore(scene, plan, workers, progress)
