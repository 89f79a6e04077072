"""The standard error of each pixel of a result, from the method's response to simulated noise."""

from functools import partial
from typing import Any

import numpy as np

from ..denoising.denoiser import denoise
from ..engine import (
    Array,
    Axes,
    Floats,
    ImageLike,
    PerAxis,
    Progress,
    Seed,
    Tile,
    checks,
    limits,
    with_shared_parameters,
)
from ..noise import FittedNoise
from . import pixel_errors
from .experiment import Experiment, Method

DRAWS = 3
"""With the first run, that keeps the cost under five times the method's own."""

# The simulated noise's strength beside the real one: enough to carry faint detail over a method's
# thresholds, yet so little that the method's plan still fits.
_PROBE = 0.5


@with_shared_parameters
def uncertainty(
    image: ImageLike,
    method: Method = denoise,
    *,
    draws: int = DRAWS,
    rng: Seed = None,
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Array:
    """Return the standard error of each pixel of ``method(image, **options)``.

    It counts the noise that the result still holds, and the detail that it has lost. The method
    runs again on the image plus simulated noise of the measured kind, and its response gives
    both. The result ± 1.645 standard errors holds the truth at about 90% of the pixels.
    Neighbouring pixels err together, so use `measure` for the error of a region's mean.

    Parameters
    ----------
    image : array or Image
        The noisy image, not the result. A Dask array gives a lazy one.
    method : function
        `denoise`, one of the filters, or a function of your own that removes noise.
    draws : int
        How many times the method runs again. More give a steadier map and take longer, but no
        more memory.
    **options
        The method's keywords. Its `noise` is also the noise that is simulated.

    Returns
    -------
    array
        In the image's shape and units. It is NaN at missing pixels, and 0 at blank ones.

    Examples
    --------
    >>> truth = np.repeat([[0.0, 50.0]], 48, axis=1).repeat(96, axis=0)
    >>> image = truth + np.random.default_rng(0).normal(0, 5, truth.shape)
    >>> error = nr.uncertainty(image, nr.lee, size=5)
    >>> bool(np.mean(abs(nr.lee(image, size=5) - truth) < 1.645 * error) > 0.85)
    True
    """
    draws = checks.whole("draws", draws, most=limits.REPETITIONS)
    if method is None:
        raise TypeError("method must be a function, such as denoise or lee, not None.")
    shared = {"axes": axes, "spacing": spacing, "nodata": nodata, "workers": workers, "rng": rng}
    trial = Experiment(image, method, options, shared, 1 + draws, progress)
    spread, followed = _responses(trial, draws, checks.seed(rng))
    reach = pixel_errors.reach(trial.scene.grid.is_volume)
    errors = trial.tiled(_errors, reach)(result=trial.result, spread=spread, followed=followed)
    trial.finish()
    return errors


def _responses(trial: Experiment, draws: int, seed: int) -> tuple[Array, Array]:
    """Return the means of the response's square, and of its product with the probe."""
    disturb = trial.tiled(partial(_disturbed, seed), (0, 0, 0), "restored")
    probe_of, response_of = (trial.tiled(partial(_change, own), (0, 0, 0)) for own in (True, False))
    spread = followed = 0
    for draw in range(draws):
        pixels = disturb(result=trial.result, draw=draw)
        response = response_of(result=trial.result, changed=trial.again(pixels))
        followed += probe_of(result=trial.result, changed=pixels) * response / draws
        spread += response * response / draws
        del pixels, response
    return spread, followed


def _disturbed(seed: int, noise: FittedNoise, index: int, tile: Tile) -> Floats:
    values, level = noise.linear(tile.values), noise.linear(tile.companions["result"])
    # As much noise is taken out as is put in. More than the method expects would pass as detail.
    values = level + (1 - _PROBE**2) ** 0.5 * (values - level)
    key = (seed, index, int(tile.companions["draw"].flat[0]))
    step = _PROBE * noise.drawn(noise.deviation(level, tile.origin), tile.origin, key)
    return noise.stored(noise.disturbed(values, level, step))


def _change(of_image: bool, noise: FittedNoise, index: int, tile: Tile) -> Floats:
    """Return how the image or its result has changed, in units of the probe's strength."""
    level, changed = (noise.linear(tile.companions[name]) for name in ("result", "changed"))
    change = changed - (noise.linear(tile.values) if of_image else level)
    return _ratio(change, _PROBE * _unit(noise, level, tile))


def _errors(noise: FittedNoise, index: int, tile: Tile) -> Floats:
    level = noise.linear(tile.companions["result"])
    unit = _unit(noise, level, tile)
    removed = _ratio(noise.linear(tile.values) - level, unit)
    spread, followed = tile.companions["spread"], tile.companions["followed"]
    variance = pixel_errors.variance(spread, followed, removed, noise.spectrum)
    return noise.stored_error(unit * np.sqrt(variance), level)


def _unit(noise: FittedNoise, level: Floats, tile: Tile) -> Floats:
    """Return the standard deviation of each pixel's noise, stripes included."""
    return np.sqrt(noise.deviation(level, tile.origin) ** 2 + np.sum(np.square(noise.stripes)))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.inf)
