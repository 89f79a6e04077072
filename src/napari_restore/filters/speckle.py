"""Frost and Gamma MAP, two filters that are defined for speckle alone."""

import math
from typing import Any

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
    Size,
    Tile,
    checks,
    restore,
    with_shared_parameters,
)
from ..engine.jit import jit, subroutine
from ..engine.simd import load, splat, store, where_above
from ..noise import Noise, NoiseLike, fit, resolve
from ..noise.fitted import on_grid
from . import stencils
from .stencils import Indices
from .windows import centred_moments, half

# How fast Frost's weights fall on flat ground by default, per pixel.
_FLAT_DECAY = 0.5


@with_shared_parameters
def frost(
    image: ImageLike,
    size: Size = 7,
    *,
    damping: float | None = None,
    noise: NoiseLike = "speckle",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Average speckle with weights that narrow where the scene varies (Frost et al. 1982).

    A neighbour at a distance of d pixels has the weight exp(−damping · Ci² · d), where Ci² is the
    window's variance over its squared mean, on power.

    Parameters
    ----------
    damping : float, optional
        More keeps more detail and more speckle; 0 is a moving average. The default is half
        the looks, which treats flat ground alike at any number of looks.
    noise : str or noise model
        A Speckle model, with the looks estimated if they are None; or "speckle", which also
        recognises decibels. A list gives one for each channel or frame.

    References
    ----------
    .. [1] V. S. Frost, J. A. Stiles, K. S. Shanmugan and J. C. Holtzman, "A model for radar images
       and its application to adaptive digital filtering of multiplicative noise", IEEE Transactions
       on Pattern Analysis and Machine Intelligence 4(2), 157–166, 1982.
       https://doi.org/10.1109/TPAMI.1982.4767223

    Examples
    --------
    >>> power = np.random.default_rng(0).gamma(4, 1 / 4, (64, 64))
    >>> bool(nr.frost(power).std() < 0.15)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    window = scene.grid.window(size)
    if damping is not None:
        damping = checks.number("damping", damping, least=0)
    reach, places = half(window), stencils.places(window)
    distances = np.linalg.norm(places * scene.grid.steps, axis=1).round(9)
    order = np.argsort(distances, kind="stable")
    radii, counts = np.unique(distances, return_counts=True)

    def plan(sample: Sample) -> Kernel:
        model = _resolve_speckle(noise, sample, "Frost")
        fitted = fit(model, sample)
        rate = _FLAT_DECAY / fitted.relative if damping is None else damping

        def run(tile: Tile) -> Floats:
            shape = tile.values.shape
            line = stencils.flat(tile.values)
            decays, out = np.zeros_like(line), np.empty_like(line)
            level, mean, square = centred_moments(tile.values, window, tile.complete)
            _decay(level, mean.reshape(-1), square.reshape(-1), rate)
            stencils.core(decays, shape, reach)[...] = square
            starts, offsets = stencils.starts(shape, reach), stencils.offsets(shape, window)[order]
            _frost(line, starts, offsets, radii, counts, tile.complete, decays, out)
            return stencils.core(out, shape, reach)

        settings = {"noise": model, "size": sample.grid.as_given(window), "damping": rate}
        return Kernel(fitted.around(run), reach, settings, cost=len(places))

    return restore(scene, plan, workers, progress)


@with_shared_parameters
def gamma_map(
    image: ImageLike,
    size: Size = 7,
    *,
    threshold: float = 2.0,
    noise: NoiseLike = "speckle",
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Take the most probable power of a gamma-distributed scene (Lopes et al. 1990).

    A window that varies no more than speckle gives its mean, and one that holds a strong target or
    edge keeps its pixel. Textured ground between the two gets the maximum a posteriori estimate.

    Parameters
    ----------
    threshold : float
        A pixel is kept as it is where its window's variance is this many times that of speckle.
        The usual 2 is Cmax = √2 Cu. More smooths edges and towns too.
    noise : str or noise model
        A Speckle model, with the looks estimated if they are None; or "speckle", which also
        recognises decibels. A list gives one for each channel or frame.

    References
    ----------
    .. [1] A. Lopes, E. Nezry, R. Touzi and H. Laur, "Maximum a posteriori speckle filtering and
       first order texture models in SAR images", Proceedings of IGARSS, 2409–2412, 1990.
       https://doi.org/10.1109/IGARSS.1990.689026

    Examples
    --------
    >>> power = np.random.default_rng(0).gamma(4, 1 / 4, (64, 64))
    >>> bool(nr.gamma_map(power).std() < 0.15)
    True
    """
    scene = Scene(image, axes, spacing, nodata)
    window = scene.grid.window(size)
    threshold = checks.number("threshold", threshold, least=1)

    def plan(sample: Sample) -> Kernel:
        model = _resolve_speckle(noise, sample, "Gamma MAP")
        # Thermal power counts towards the noise, but is not added back. The mode lies below the
        # mean, by a share of the sum that would be much of dark water's own power.
        fitted, thermal = on_grid(model, sample.grid), fit(model, sample).thermal

        def run(tile: Tile) -> Floats:
            level, mean, square = centred_moments(tile.values, window, tile.complete)
            _most_probable(tile.values, level, mean, square, fitted.relative, thermal, threshold)
            return mean

        settings = {"noise": model, "size": sample.grid.as_given(window)}
        return Kernel(fitted.around(run), half(window), settings)

    return restore(scene, plan, workers, progress)


def _resolve_speckle(noise: Any, sample: Sample, title: str) -> Noise:
    found = resolve(noise, sample, among=("speckle",))
    if not on_grid(found, sample.grid).relative:
        raise ValueError(
            f"The {title} filter is defined for speckle only, not for {type(found).__name__} "
            'noise. Use noise="speckle", or another filter such as refined_lee.'
        )
    return found


@jit
def _decay(level: float, means: Floats, squares: Floats, rate: float) -> None:
    """Overwrite `squares` with rate · Ci². A mean of 0 gives infinity or NaN: no smoothing."""
    for i in range(means.size):
        squares[i] = rate * max(squares[i] - means[i] ** 2, 0.0) / (means[i] + level) ** 2


@subroutine
def _exp_minus(t: Floats) -> Floats:
    """Return exp(−t) for a vector t ≥ 0, as the 64th power of a short series."""
    s = t * (-1 / 64)
    y = 1 + s * (1 + s * (1 / 2 + s * (1 / 6 + s * (1 / 24 + s * (1 / 120 + s * (1 / 720))))))
    for _ in range(6):
        y *= y
    # Beyond 50 the weight is nothing, and the series no longer holds.
    return where_above(splat(50.0), t, y, 0.0)


@jit
def _frost(
    line: Floats,
    starts: Indices,
    offsets: Indices,
    radii: Floats,
    counts: Indices,
    complete: bool,
    decays: Floats,
    out: Floats,
) -> None:
    """`offsets` go outwards in rings, each of ``counts[k]`` pixels at the distance ``radii[k]``."""
    for i in starts:
        decay, total, weights = load(decays, i), load(line, i), splat(1.0)
        first = 1
        for ring in range(1, radii.size):
            part, n = splat(0.0), splat(float(counts[ring]))
            for k in range(first, first + counts[ring]):
                v = load(line, i + offsets[k])
                if complete:
                    part += v
                else:
                    part = where_above(v, -np.inf, part + v, part)
                    n = where_above(v, -np.inf, n, n - 1)
            first += counts[ring]
            weight = _exp_minus(decay * radii[ring])
            total += weight * part
            weights += weight * n
        store(out, i, total / weights)


@jit
def _most_probable(
    values: Floats,
    level: float,
    mean: Floats,
    square: Floats,
    relative: float,
    thermal: float,
    threshold: float,
) -> None:
    """Overwrite `mean` with the filtered pixels. `relative` is Cu²."""
    depth, rows, columns = mean.shape
    dz, dy = (values.shape[0] - depth) // 2, (values.shape[1] - rows) // 2
    dx = (values.shape[2] - columns) // 2
    for z in range(depth):
        for y in range(rows):
            pixels, means, squares = values[z + dz, y + dy, dx:], mean[z, y], square[z, y]
            for x in range(columns):
                m = means[x] + level
                local, noise = squares[x] - means[x] * means[x], relative * (m + thermal) ** 2
                # The paper's quadratic divided by α, which is infinite on flat ground:
                # share is looks / α.
                share = max(local / noise - 1, 0.0) / (1 + relative)
                b = m * (1 - share * (1 + relative))
                root = math.sqrt(b * b + 4 * share * m * max(pixels[x], 0.0))
                estimate = (b + root) / 2 if m > 0 else m
                means[x] = estimate if local < threshold * noise else pixels[x]
