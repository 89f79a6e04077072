"""How much each pixel varies when most of the image is hidden and simulated again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
    Seed,
    Tile,
    checks,
    listen,
    quietly,
    restore,
    with_shared_parameters,
)
from ..engine.quantiles import thinned
from ..engine.threads import tell
from ..noise import Gaussian, fit, resolve
from .models import Variogram
from .simulation import stack
from .simulator import Design, Simulator, VariogramLike
from .variography import for_each_image

Transform = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class SimulatedVariance:
    """What `sgs_variance` found. For channels or frames, the numbers and models come as lists.

    Attributes
    ----------
    variance : array
        Each pixel's variance over the realisations, in the image's units squared; NaN where the
        image is missing. It holds fine detail as well as noise.
    noise_variance : float
        The variance of the noise alone, taken as additive. The paper uses the mean of `variance`,
        which overstates weak noise.
    variogram : Variogram
        The one the realisations were drawn with: by default, of the image's normal scores.
    realizations : array or None
        The realisations along a new first axis, if they were kept.
    """

    variance: Array
    noise_variance: float | list[float]
    variogram: Variogram | list[Variogram]
    realizations: Array | None = None


@with_shared_parameters
def sgs_variance(
    image: ImageLike,
    realizations: int = 10,
    *,
    hidden: float = 0.7,
    variogram: VariogramLike = "spherical",
    neighbors: int = 16,
    normal_scores: bool = True,
    keep_realizations: bool = False,
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> SimulatedVariance:
    """Map each pixel's variance, by hiding and simulating most of the image (Pham 2015).

    Each realisation hides a fresh random share of the pixels and simulates them from the rest, as
    `simulate` does. The variance is high at edges and at pixels that disagree with their
    surroundings. It is positive everywhere, unless the image is constant. It is not the error of a
    result, which `uncertainty` gives.

    Parameters
    ----------
    realizations : int
        How many simulations to run. More give a steadier map and take longer, but no more memory.
    hidden : float
        The share of the pixels that each realisation hides, up to 0.95.
    variogram : {"spherical", "exponential", "gaussian"} or Variogram
        The model to fit, or a Variogram to use; a list gives one for each channel or frame.
    neighbors : int
        How many of the nearest pixels each one is kriged from.
    normal_scores : bool
        Simulate ranks, which keeps the histogram. Turn it off for an image of a few well separated
        levels, where draws that jump to the next level would swamp the map.
    keep_realizations : bool
        Also return the realisations, which takes their memory and twice the time.

    Returns
    -------
    SimulatedVariance
        With the attributes `variance`, `noise_variance`, `variogram` and `realizations`.

    References
    ----------
    .. [1] T. D. Pham, "Estimating parameters of optimal average and adaptive Wiener filters for
       image restoration with sequential Gaussian simulation", IEEE Signal Processing Letters
       22(11), 1950–1954, 2015. https://doi.org/10.1109/LSP.2015.2448732

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> result = nr.sgs_variance(image)
    >>> result.variance.shape, round(result.noise_variance**0.5)
    ((128, 128), 5)
    """
    scene = Scene(image, axes, spacing, nodata)
    hidden = checks.number("hidden", hidden)
    design = Design(
        realizations, hidden, neighbors, variogram, checks.seed(rng), bool(normal_scores)
    )
    design.check(scene.count)
    passes = 2 if keep_realizations else 1

    def learn(sample: Sample) -> tuple[Simulator, float, float]:
        noise = fit(resolve(Gaussian(), sample), sample)
        simulator = Simulator.of(sample, scene.axes, design)
        return simulator, least_variance(sample, np.asarray), noise.additive

    def part(number: int) -> Callable[[int, int], None]:
        return lambda done, total: tell(progress, number * total + done, passes * total)

    waiting = (lambda done, total: tell(progress, 0, total)) if callable(progress) else progress
    simulators, floors, noises = zip(*for_each_image(scene, learn, workers, waiting), strict=True)

    def plan(sample: Sample) -> Kernel:
        simulator, floor = simulators[sample.index], floors[sample.index]
        run = partial(simulated_variance, simulator, np.asarray, floor)
        return Kernel(run, simulator.reach, kind="map", core=simulator.core, at_blanks=floor)

    with listen():
        variance = restore(scene, plan, workers, part(0))
    kept = None
    if keep_realizations:
        with quietly():
            kept = stack(scene, design, lambda sample: simulators[sample.index], workers, part(1))
    models = [simulator.variogram for simulator in simulators]
    if scene.series:
        return SimulatedVariance(variance, list(noises), models, kept)
    return SimulatedVariance(variance, noises[0], models[0], kept)


def simulated_variance(simulator: Simulator, scale: Transform, least: float, tile: Tile) -> Floats:
    """Return the variance on `scale` over all realisations, for the tile less the reach."""
    count = simulator.design.realizations
    realizations = map(scale, simulator.realize(tile, range(count)))
    first = next(realizations)
    total, squares = np.zeros(first.shape), np.zeros(first.shape)
    for realization in realizations:
        deviation = realization - first
        total += deviation
        squares += deviation * deviation
    return np.maximum(squares / count - (total / count) ** 2, least)


def least_variance(sample: Sample, scale: Transform) -> float:
    """Return a floor for pixels whose draws were all alike, as in a saturated area."""
    steps = np.abs(np.diff(scale(thinned(sample.values, 100_000))))
    if not steps.any():
        steps = np.abs(np.diff(scale(sample.values)))
    # A thousandth of the usual step is far below any real pixel's deviation.
    return (1e-3 * float(np.median(steps[steps > 0]))) ** 2 if steps.any() else 0.0
