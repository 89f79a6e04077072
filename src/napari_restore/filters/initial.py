"""A user's function as the post-filter's first stage: running it, and measuring its ρ."""

from collections.abc import Callable, Sequence

import numpy as np

from ..engine import Array, Floats, ImageLike, Kernel, Sample, Scene, centre, restore
from ..engine.pixels import filled
from ..noise import FittedNoise, Noise, correlation, fit

# The probe runs the filter again, so it takes only a piece of this size.
_PROBED = (16, 192, 192)
# In units of the noise: small enough for a filter to answer linearly, and far above its rounding.
_NUDGE = 0.1


def apply_initial(
    function: Callable[[Floats], ImageLike], scene: Scene, noises: Sequence[Noise]
) -> Array:
    """Return the function's result for each whole image, as power if the noise is speckle."""

    def plan(sample: Sample) -> Kernel:
        noise, places = fit(noises[sample.index], sample), sample.grid.places
        return Kernel(
            lambda tile: _call(function, filled(noise.linear(tile.values)), places),
            (0, 0, 0),
            kind="map",
            core=sample.grid.shape,
        )

    # One worker, because nothing says that the function may be called from two threads.
    return restore(scene, plan, workers=1)


def measure_rho(
    function: Callable[[Floats], ImageLike], sample: Sample, noise: FittedNoise
) -> float:
    """Return how much of a small random probe b the function passes: mean(b Δf) / mean(b²)."""
    if not sample.patches:
        return 0.0
    patch = max(sample.patches, key=lambda each: np.count_nonzero(~np.isnan(each)))
    middle = centre(patch, tuple(map(min, patch.shape, _PROBED)))
    x = filled(noise.linear(patch if np.isnan(middle).mean() > 0.5 else middle))
    deviation = np.sqrt(noise.bare_variance(x if noise.relative else x.mean(keepdims=True)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], x.shape)
    probe = correlation.coloured(signs, correlation.per_axis(noise.model, sample.grid))
    step = _NUDGE * deviation * probe
    places = sample.grid.places
    change = _call(function, x + step, places) - _call(function, x, places)
    whole = np.sum(probe * step)
    return float(np.clip(np.nansum(probe * change) / whole, 0, 1)) if whole > 0 else 0.0


def _call(
    function: Callable[[Floats], ImageLike], values: Floats, places: tuple[int, ...]
) -> Floats:
    """Call the function on a copy that has the user's own spatial axes."""
    order = places if len(places) == 3 else (0, *places)
    given = values.transpose(order).copy()
    given = given if len(places) == 3 else given[0]
    result = np.asarray(function(given))
    if result.shape != given.shape or result.dtype.kind not in "biuf":
        raise ValueError(
            f"initial must return a real array of its input's shape {given.shape}, "
            f"but returned {result.dtype} of shape {result.shape}."
        )
    return result.astype(float).reshape((-1, *given.shape[-2:])).transpose(np.argsort(order))
