"""Deblurring: the public function, its arguments and their defaults."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..engine import (
    Array,
    Axes,
    ImageLike,
    Kernel,
    PerAxis,
    Progress,
    Sample,
    Scene,
    Triple,
    checks,
    limits,
    restore,
    with_shared_parameters,
)
from ..engine.jit.first_run import announce_compiling
from ..filters.robust import ACTIVE_ABOVE, Activity, RobustFilter
from ..noise import NoiseLike
from .deblurrer import Deblurrer
from .periodic_extension import Frequencies, margin
from .problem import Problem, settle
from .psf import point_spread
from .spectrum import best_alpha, block

Method: TypeAlias = Literal[
    "auto", "tikhonov", "adaptive_tikhonov", "wiener", "adaptive_wiener", "iterative"
]
# The adaptive methods' α in flat and in detailed regions, over the best single one. Flat regions
# lose nothing by strong smoothing, whereas detail soon drowns in noise under too little.
_TIKHONOV_SPAN, _WIENER_SPAN = (20, 0.4), (10, 0.5)


@with_shared_parameters
def deblur(
    image: ImageLike,
    psf: ImageLike | PerAxis,
    *,
    method: Method = "auto",
    psf_units: Literal["pixels", "physical"] = "pixels",
    strength: float = 1.0,
    alpha: float | Sequence[float] | None = None,
    order: int = 3,
    activity: Activity = "quasirange",
    threshold: float | Sequence[float] | None = None,
    prefilter: Literal["auto", "spikes", "none", RobustFilter] = "auto",
    restriction: Literal["none", RobustFilter] = "lee",
    iterations: int = 3,
    positive: bool | None = None,
    output: Literal["restored", "activity"] = "restored",
    noise: NoiseLike = "auto",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Undo a known blur, in spite of noise and spikes (after Melnik et al. 1997).

    The blur is taken to be the same everywhere, and to come before the noise. Hot pixels, missing
    pixels and whatever lies beyond the border are treated as unknown, to keep them from ringing.

    Parameters
    ----------
    psf : array, float or sequence of float
        The point-spread function: the image of a point, of any size and sum, centred on the index
        length // 2. A flat background is taken off, and one that states another pixel size than
        the image is resampled. Or the standard deviation of a Gaussian (its FWHM / 2.355), as one
        number or one for each spatial axis.
    method : str
        "auto" alternates an inverse filter with the denoiser, and is the most accurate. "tikhonov"
        and "wiener" are linear and quick. Their "adaptive_" forms smooth flat regions more than
        detailed ones. "iterative" is Van Cittert's iteration, with a filter as its restriction.
    psf_units : {"pixels", "physical"}
        The units of a Gaussian width: pixels, where one number counts along the finest axis, or
        those of the pixel size.
    strength : float
        Above 1 gives a smoother result, below 1 a sharper and noisier one.
    alpha : float or sequence of float, optional
        The regularisation α, in place of the one that follows from the noise and the strength. The
        adaptive methods take two or more, from the flattest regions to the most detailed.
    order : int
        The order t of Tikhonov's penalty ω^(2t). Higher cuts off the finest detail more abruptly.
    activity : {"quasirange", "variance"}
        How the adaptive methods and filters tell detail from flat regions. The quasirange is not
        misled by spikes.
    threshold : float or sequence of float, optional
        The activity at which a region counts as detailed, in standard deviations of the noise:
        one fewer than there are α, rising. Default: 2 for the quasirange, 1.6 for the variance.
    prefilter : str
        What is done first. "spikes" leaves out hot, dead and X-ray pixels and changes no others.
        The rest are the paper's robust filters, which smooth every pixel. "auto" is
        "spikes", and for the iterative method also its restriction.
    restriction : str
        The filter that holds the noise down in each step of the iterative method.
    iterations : int
        The number of steps of the iterative method. More are sharper and noisier.
    positive : bool, optional
        Allow no negative values in the automatic and the iterative method. Default: if the image
        has none; the automatic method then also stays above a flat background.
    output : {"restored", "activity"}
        The restored image, or the map of regions: 0 where passive (flat), 1 and up where active.

    References
    ----------
    .. [1] V. P. Melnik, V. V. Lukin, A. A. Zelensky, H. Huttunen and J. T. Astola, "Nonlinear
       locally adaptive and iterative algorithms of image restoration", Journal of Electronic
       Imaging, 1997.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> truth = np.kron(np.indices((8, 8)).sum(0) % 2, np.full((8, 8), 1000.0))
    >>> image = gaussian_filter(truth, 1.5) + np.random.default_rng(0).normal(0, 5, truth.shape)
    >>> bool(np.std(nr.deblur(image, 1.5) - truth) < np.std(image - truth) / 1.5)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    checks.choice("method", method, get_args(Method))
    checks.choice("psf_units", psf_units, ("pixels", "physical"))
    checks.choice("activity", activity, get_args(Activity))
    checks.choice("prefilter", prefilter, ("auto", "spikes", "none", *get_args(RobustFilter)))
    checks.choice("restriction", restriction, ("none", *get_args(RobustFilter)))
    checks.choice("output", output, ("restored", "activity"))
    strength = checks.number("strength", strength, least=1e-3, most=1e3)
    checks.number("order", checks.whole("order", order), most=8)
    checks.whole("iterations", iterations, most=limits.REPETITIONS)
    if not isinstance(positive, bool | np.bool_ | None):
        raise TypeError(f"positive must be True, False or None, not {positive!r}.")
    alphas, thresholds = _switch(method, alpha, threshold, activity)
    spaced = spacing is not None or hasattr(image, "spatial_axes")
    spread = point_spread(psf, psf_units, image, scene, spaced)
    announce_compiling()

    def plan(sample: Sample) -> Kernel:
        for text in spread.notes:
            sample.note(text)
        for text in spread.warnings:
            sample.warn(text)
        problem = settle(sample, spread, noise)
        job = Deblurrer(
            problem,
            method,
            strength,
            alphas or _default_alphas(problem, method, strength, order, len(thresholds)),
            order,
            activity,
            thresholds,
            prefilter,
            restriction,
            iterations,
            positive,
        )
        core = _core(problem)
        reach = margin(spread, sample.grid.shape, core)
        if output == "activity":
            return Kernel(job.map_tile, reach, job.settings, "map", core)
        return Kernel(job.restore_tile, reach, job.settings, core=core)

    return restore(scene, plan, workers, progress)


def _switch(
    method: str, alpha: Any, threshold: Any, activity: Activity
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the given α, if any, and the thresholds between them."""
    alphas, thresholds = _numbers("alpha", alpha), _numbers("threshold", threshold)
    if list(thresholds) != sorted(set(thresholds)):
        raise ValueError(f"threshold must rise, not run {threshold}.")
    if alphas and method in ("auto", "iterative"):
        raise ValueError(
            f"method={method!r} has no alpha. Leave it out, or choose a Tikhonov or Wiener method."
        )
    if not method.startswith("adaptive"):
        if len(alphas) > 1:
            raise ValueError(
                f"method={method!r} takes one alpha, not {len(alphas)}. "
                f"To switch between them, use method='adaptive_{method}'."
            )
    elif len(alphas) == 1:
        raise ValueError(
            f"method={method!r} needs two or more values of alpha, from the flattest regions to "
            f"the most detailed, not only {alphas[0]:g}."
        )
    elif alphas and thresholds and len(thresholds) != len(alphas) - 1:
        raise ValueError(
            f"{len(alphas)} values of alpha need {len(alphas) - 1} of threshold, "
            f"not {len(thresholds)}."
        )
    count = max(len(alphas) - 1, 1)
    spaced = ACTIVE_ABOVE[activity] * 2 ** (np.arange(count) - (count - 1) / 2)
    return alphas, thresholds or tuple(spaced.tolist())


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    listed = () if given is None else [given] if np.ndim(given) == 0 else given
    checks.whole(f"The number of values of {name}", len(listed), least=0, most=limits.REGIONS)
    return tuple(checks.number(name, value, above=0) for value in listed)


def _default_alphas(
    problem: Problem, method: str, strength: float, order: int, switches: int
) -> tuple[float, ...]:
    if method in ("auto", "iterative"):
        return ()
    best = strength
    if method.endswith("tikhonov"):
        frequencies = Frequencies(block(problem.psf, problem.grid.shape), problem.grid.steps)
        best *= best_alpha(problem.law, problem.correlation, problem.psf, frequencies, order)
    if not method.startswith("adaptive"):
        return (best,)
    flattest, busiest = _TIKHONOV_SPAN if method.endswith("tikhonov") else _WIENER_SPAN
    return tuple(np.geomspace(flattest * best, busiest * best, switches + 1).tolist())


def _core(problem: Problem) -> Triple:
    """Return a tile shape that divides the image evenly, and is large beside its margins."""
    wanted = (64, 192, 192) if problem.volume else (1, 512, 512)
    z, y, x = (
        -(-length // max(1, round(length / max(want, 16 * radius))))
        for length, want, radius in zip(problem.grid.shape, wanted, problem.psf.radius, strict=True)
    )
    return z, y, x
