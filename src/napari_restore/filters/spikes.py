"""Replacing hot, dead and X-ray pixels, and no others."""

from typing import Literal, get_args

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
    checks,
    restore,
    with_shared_parameters,
)
from ..engine.pixels import filled
from ..noise import NoiseLike, fit, resolve
from . import robust
from .outliers import LARGEST, THRESHOLD, Despiked, Detector, Tails, mended
from .robust import RobustFilter

# A larger group would fill a 5×5 window, and is an object rather than a spike.
_MOST_PIXELS = 24


@with_shared_parameters
def remove_spikes(
    image: ImageLike,
    *,
    threshold: float = THRESHOLD,
    largest: int = LARGEST,
    polarity: Literal["both", "bright", "dark"] = "both",
    replacement: RobustFilter = "median",
    output: Literal["restored", "spikes"] = "restored",
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Replace hot, dead and X-ray pixels, and leave all others exactly as they were.

    A spike is a group of a few pixels that stands out from the median around it by far more than
    the noise and the texture do. Lines, corners and blurred points are larger groups, and stay. A
    real feature of one pixel cannot be told from a spike. Volumes are searched plane by plane.

    Parameters
    ----------
    threshold : float
        How far a spike stands out, in standard deviations of the noise. Lower finds fainter
        spikes, and below 4 also some ordinary noise.
    largest : int
        The most pixels that one spike covers, up to 24. Raise it for X-ray tracks and blots, as
        long as every real feature is larger.
    polarity : {"both", "bright", "dark"}
        Which spikes to replace: hot pixels are bright, dead ones dark.
    replacement : str
        The filter that gives a spike its new value, from the sound pixels around it. "median"
        suits most images; the others are the robust filters of Melnik et al. (1997).
    output : {"restored", "spikes"}
        The restored image, or a map that is 1 at bright spikes, −1 at dark ones and 0 elsewhere.

    References
    ----------
    .. [1] V. P. Melnik, V. V. Lukin, A. A. Zelensky, H. Huttunen and J. T. Astola, "Nonlinear
       locally adaptive and iterative algorithms of image restoration", Journal of Electronic
       Imaging, 1997.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(20, (64, 64))
    >>> image[10, 20] = 4000
    >>> np.argwhere(nr.remove_spikes(image) != image).tolist()
    [[10, 20]]
    """
    scene = Scene(image, axes, spacing, nodata)
    checks.number("largest", checks.whole("largest", largest), most=_MOST_PIXELS)
    detector = Detector(checks.number("threshold", threshold, above=0), int(largest))
    checks.choice("polarity", polarity, ("both", "bright", "dark"))
    checks.choice("replacement", replacement, get_args(RobustFilter))
    checks.choice("output", output, ("restored", "spikes"))

    def plan(sample: Sample) -> Kernel:
        despiked = Despiked.like(sample)
        model = resolve(noise, despiked)
        fitted = fit(model, despiked)
        tails = Tails(fitted, despiked.step)

        def run(tile: Tile) -> Floats:
            # A spike's reflection at the border would make it look larger than it is.
            inside = tile.inside(sample.grid.shape)
            values = tile.values[inside]
            spikes = detector.find(values, tails.at(tile, values.shape))
            if polarity != "both":
                spikes[spikes == (-1 if polarity == "bright" else 1)] = 0
            if output == "spikes":
                values[...] = spikes
            elif spikes.any():
                power = mended(fitted.linear(values), spikes, detector.width)
                if replacement != "median":
                    power = robust.robust_filter(replacement, filled(power), fitted)
                np.copyto(values, fitted.stored(power), where=spikes != 0)
            return tile.values

        reach = detector.reach + detector.width // 2 + robust.REACH
        kind: Literal["restored", "map"] = "map" if output == "spikes" else "restored"
        return Kernel(run, (0, reach, reach), {"noise": model}, kind)

    return restore(scene, plan, workers, progress)
