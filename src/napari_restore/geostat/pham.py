"""Pham's filters: a mean weighted by simulated variances, and the Wiener filter around it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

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
    Seed,
    Size,
    Tile,
    Triple,
    centre,
    checks,
    restore,
    with_shared_parameters,
)
from ..engine.pixels import to_values
from ..filters.unser import average_rho
from ..filters.windows import box_mean, box_moments, half
from ..noise import NoiseLike, fit, resolve
from .models import Model
from .simulator import Design, Simulator
from .variance import SimulatedVariance, Transform, least_variance, simulated_variance

# The bounds on a pixel's variance, in noise variances. Less is luck of the draws; more is an
# edge, and weighting by it would move the edge.
_LEAST, _MOST = 0.1, 1.5
# The wide window sees an edge pixels away. This share of the narrow one's variance caps it there.
_CAP = 0.75


@with_shared_parameters
def blue_average(
    image: ImageLike,
    size: Size = 3,
    *,
    variance: ImageLike | SimulatedVariance | None = None,
    literal: bool = False,
    realizations: int = 10,
    hidden: float = 0.7,
    variogram: Model = "spherical",
    neighbors: int = 16,
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Average each window, with less weight on pixels of high simulated variance (Pham 2015).

    The best linear unbiased estimator (BLUE) weights each pixel by one over its variance, which
    comes from `sgs_variance`. A pixel that disagrees with its surroundings counts less, so strong
    noise falls further than under a plain mean. Edges blur just as much, and point targets dim.
    Poisson noise is stabilised first; speckle is weighted in its logarithm and averaged as power.

    Parameters
    ----------
    variance : array or result of sgs_variance, optional
        Each pixel's variance, in the image's units squared, to use instead of simulating.
    literal : bool
        Follow the paper to the letter, with unbounded weights. That shifts edges, and the mean
        under skewed noise.
    realizations : int
        How many simulations to run. More give steadier weights and take longer.
    hidden : float
        The share of the pixels that each simulation hides, up to 0.95.
    variogram : {"spherical", "exponential", "gaussian"}
        The shape of the variogram fitted for the simulation.
    neighbors : int
        How many of the nearest pixels each hidden one is simulated from.

    References
    ----------
    .. [1] T. D. Pham, "Estimating parameters of optimal average and adaptive Wiener filters for
       image restoration with sequential Gaussian simulation", IEEE Signal Processing Letters
       22(11), 1950–1954, 2015. https://doi.org/10.1109/LSP.2015.2448732

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 6, (64, 64))
    >>> bool(nr.blue_average(image).std() < 2)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    design = Design(
        realizations, checks.number("hidden", hidden), neighbors, variogram, checks.seed(rng)
    )
    form = _Filter.of(scene.grid, size, literal, adaptive=False)
    return _apply(form, scene, design, variance, noise, workers, progress)


@with_shared_parameters
def sgs_wiener(
    image: ImageLike,
    size: Size = 3,
    *,
    variance: ImageLike | SimulatedVariance | None = None,
    literal: bool = False,
    realizations: int = 10,
    hidden: float = 0.7,
    variogram: Model = "spherical",
    neighbors: int = 16,
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """An adaptive Wiener filter around the simulation-weighted mean (Pham 2015).

    A pixel x becomes m + k (x − m), where m is `blue_average`, k = max(0, 1 − noise variance / P),
    and P is the mean of (x − m)² over a window four pixels wider (Unser 1990), but at most three
    quarters of the window's own variance. Poisson noise and speckle are treated as for that mean.

    Parameters
    ----------
    variance : array or result of sgs_variance, optional
        Each pixel's variance, in the image's units squared, to use instead of simulating.
    literal : bool
        Follow the paper to the letter: k = v / (v + mean of v), with v the simulated variance.
        That leaves about half of the noise.
    realizations : int
        How many simulations to run. More give steadier weights and take longer.
    hidden : float
        The share of the pixels that each simulation hides, up to 0.95.
    variogram : {"spherical", "exponential", "gaussian"}
        The shape of the variogram fitted for the simulation.
    neighbors : int
        How many of the nearest pixels each hidden one is simulated from.

    References
    ----------
    .. [1] T. D. Pham, "Estimating parameters of optimal average and adaptive Wiener filters for
       image restoration with sequential Gaussian simulation", IEEE Signal Processing Letters
       22(11), 1950–1954, 2015. https://doi.org/10.1109/LSP.2015.2448732
    .. [2] M. Unser, "Improved restoration of noisy images by adaptive least-squares
       post-filtering", Signal Processing 20, 1990.

    Examples
    --------
    >>> truth = np.repeat([[0.0, 100.0]], 32, axis=1).repeat(64, axis=0)
    >>> image = truth + np.random.default_rng(0).normal(0, 5, truth.shape)
    >>> bool(np.std(nr.sgs_wiener(image) - truth) < 3)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    design = Design(
        realizations, checks.number("hidden", hidden), neighbors, variogram, checks.seed(rng)
    )
    form = _Filter.of(scene.grid, size, literal, adaptive=True)
    return _apply(form, scene, design, variance, noise, workers, progress)


@dataclass(frozen=True)
class _Filter:
    """Either filter, in either form."""

    literal: bool
    adaptive: bool
    window: Triple
    level_window: Triple
    """Where the weighted mean is brought back to the level of the plain one."""
    gain_window: Triple

    @classmethod
    def of(cls, grid: Grid, size: Size, literal: bool, adaptive: bool) -> "_Filter":
        window, point = grid.window(size), (1, 1, 1)
        if literal:
            return cls(True, adaptive, window, point, point)
        # Wide, but never along an axis that the window itself leaves alone.
        level = _along(window, grid.window(7 if min(window) > 1 else 15))
        z, y, x = (a + b - 1 for a, b in zip(window, _along(window, grid.window(5)), strict=True))
        return cls(False, adaptive, window, level, (z, y, x) if adaptive else point)

    @property
    def reach(self) -> Triple:
        return _added(half(self.window), half(self.level_window), half(self.gain_window))

    def run(self, variance: Floats, additive: float, relative: float, tile: Tile) -> Floats:
        """Filter the middle of a tile that `variance`, in noise variances, covers."""
        values, complete = centre(tile.values, variance.shape), tile.complete
        bounds = (1e-12, None) if self.literal else (_LEAST, _MOST)
        weights = 1 / np.clip(variance, *bounds) + 0 * values
        mean = box_mean(weights * values, self.window, complete)
        mean /= box_mean(weights, self.window, complete)  # Equation 14
        if self.literal:
            signal = centre(variance, mean.shape) if self.adaptive else 0.0
            return mean + signal / (signal + 1) * (centre(values, mean.shape) - mean)  # Equation 4

        # Weights that depend on the values favour the mode, which skewed noise moves. For speckle
        # the shift is relative, or a bright target would get a halo.
        plain, local = box_moments(values, self.window, complete)
        unit = np.abs(mean) if relative else np.ones(mean.shape)
        shift = _ratio(plain - mean, unit) + 0 * centre(values, mean.shape)
        shift = box_mean(shift, self.level_window, complete)
        mean = centre(mean, shift.shape) + centre(unit, shift.shape) * shift
        if not self.adaptive:
            return mean

        detail = centre(values, mean.shape) - mean
        expected = additive + relative * mean * mean + 0 * detail
        wide = _ratio(
            box_mean(expected, self.gain_window, complete),
            box_mean(detail * detail, self.gain_window, complete),
        )
        narrow = _ratio(centre(expected, wide.shape), _CAP * centre(local, wide.shape), np.inf)
        gain = np.maximum(1 - np.maximum(wide, narrow), 0)
        return centre(mean, gain.shape) + gain * centre(detail, gain.shape)


def _ratio(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below > 0)


def _apply(
    form: _Filter,
    scene: Scene,
    design: Design,
    variance: ImageLike | SimulatedVariance | None,
    noise: NoiseLike,
    workers: int | None,
    progress: Progress,
) -> Array:
    design.check(scene.count)
    given = variance.variance if isinstance(variance, SimulatedVariance) else variance
    companions = {} if given is None else {"variance": given}
    # Only the literal Wiener gain needs the mean of a given map.
    maps = scene.companion("variance", given) if given is not None and form.literal else None
    axes, series = scene.axes, scene.series

    def plan(sample: Sample) -> Kernel:
        model = resolve(noise, sample)
        # The simulated variance stands in for the noise's map.
        fitted = replace(fit(model, sample), middle=None)

        def unit(values: Floats) -> Floats:
            return fitted.stabilised(fitted.linear(values))

        settings: dict[str, object] = {"noise": model, "size": sample.grid.as_given(form.window)}
        find_variance: Callable[[Tile], Floats]
        if companions:
            margin, core = half(form.window), None
            find_variance = partial(_converted, unit, form.window)
        else:
            simulator = Simulator.of(sample, axes, design)
            margin, core = simulator.reach, simulator.core
            least = least_variance(sample, unit)
            find_variance = partial(simulated_variance, simulator, unit, least)
            settings["rng"] = design.seed

        typical = float(bool(fitted.additive or fitted.relative))
        if form.literal:
            own_map = None if maps is None else maps[np.unravel_index(sample.index, series)]
            typical = _mean_variance(sample, own_map, find_variance, margin)
        # A window's mean keeps part of correlated noise, which leaves less in the deviations.
        kept, white = average_rho(form.window, model, sample), 1 / math.prod(form.window)
        share = (1 - kept) / (1 - white) if white < 1 else 1.0
        removable = share * fitted.additive, share * fitted.relative

        def run(tile: Tile) -> Floats:
            variance = find_variance(tile)
            variance = variance / typical if typical else np.ones(variance.shape)
            on_scale = partial(form.run, np.where(np.isnan(variance), 1.0, variance), *removable)
            return fitted.around(on_scale, residual=kept)(tile)

        return Kernel(run, _added(margin, form.reach), settings, core=core)

    return restore(scene, plan, workers, progress, companions)


def _converted(scale: Transform, window: Triple, tile: Tile) -> Floats:
    """Bring the given variances to `scale`, by its slope at each window's mean."""
    mean = box_mean(tile.values, window, tile.complete)
    variance = centre(tile.companions["variance"], mean.shape)
    if np.any(variance < 0):
        raise ValueError(
            f"variance has negative values, down to {np.nanmin(variance):.4g}. Pass the map that "
            "sgs_variance made of this image, with NaN where it is unknown."
        )
    step = 1e-3  # Of a standard deviation: a difference that stands for the transform's slope.
    return ((scale(mean + step * np.sqrt(variance)) - scale(mean)) / step) ** 2


def _mean_variance(
    sample: Sample, given: Array | None, find_variance: Callable[[Tile], Floats], margin: Triple
) -> float:
    """Return the paper's noise variance: the mean of the variance map."""
    widths = [(reach, reach) for reach in margin]
    z, y, x = (-reach for reach in margin)
    total, count = 0.0, 0
    for values, box in zip(sample.patches, sample.boxes, strict=True):
        others = [] if given is None else [to_values(np.asanyarray(given[box]), math.nan)[0]]
        padded = [np.pad(each, widths, constant_values=np.nan) for each in (values, *others)]
        companions = dict(zip(["variance"], padded[1:], strict=False))
        variance = find_variance(Tile(padded[0], False, (z, y, x), companions)) + 0 * values
        total, count = total + np.nansum(variance), count + int(np.sum(~np.isnan(variance)))
    return float(total / max(count, 1))


def _along(window: Triple, widths: Triple) -> Triple:
    z, y, x = (width if used > 1 else 1 for used, width in zip(window, widths, strict=True))
    return z, y, x


def _added(*reaches: Triple) -> Triple:
    z, y, x = map(sum, zip(*reaches, strict=True))
    return z, y, x
