"""The robust filters of Melnik et al. (1997), and the local activity that switches between them.

Arrays are (z, y, x) without NaN, with speckle as power. Results have the input's shape. The
filters work plane by plane.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from ..engine import Floats, Triple
from ..noise import FittedNoise
from .local_statistics import lee
from .ranks import box, median, rank_sum
from .sigma import sigma_filter
from .windows import box_mean, box_moments, half

RobustFilter: TypeAlias = Literal[
    "median",
    "cross_median",
    "weighted_median",
    "hybrid_median",
    "trimmed_mean",
    "sigma",
    "small_sigma",
    "modified_sigma",
    "lee",
    "adaptive_sigma",
    "adaptive_median",
    "adaptive_trimmed",
]
Activity: TypeAlias = Literal["quasirange", "variance"]

REACH = 2
# In units of the noise, just above what noise alone reaches. The paper's quasirange of 12 at a
# variance of 7 is 4.5, which does as well there but blurs noisier images.
ACTIVE_ABOVE = {"quasirange": 2.0, "variance": 1.6}

_CROSS = [(0, 0, 0), (0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)]
# The filters for passive and for active regions.
_SWITCHES = {
    "adaptive_sigma": ("sigma", "weighted_median"),
    "adaptive_median": ("median", "weighted_median"),
    "adaptive_trimmed": ("trimmed_mean", "hybrid_median"),
}


def robust_filter(
    name: str,
    values: Floats,
    noise: FittedNoise,
    measure: Activity = "quasirange",
    threshold: float | None = None,
) -> Floats:
    """Apply the filter of this name. Adaptive ones switch where `measure` passes `threshold`."""
    if name not in _SWITCHES:
        return _FILTERS[name](values, noise)
    passive, active = (_FILTERS[each](values, noise) for each in _SWITCHES[name])
    threshold = ACTIVE_ABOVE[measure] if threshold is None else threshold
    return np.where(regions(values, noise, measure, (threshold,)), active, passive)


def regions(
    values: Floats,
    noise: FittedNoise,
    measure: Activity,
    thresholds: tuple[float, ...],
    volume: bool = False,
) -> Floats:
    """Count the thresholds, in units of the noise, that each pixel's activity exceeds.

    The window is 5×5, or 3×3×3 in a `volume`. The quasirange is its 8th highest value minus its
    8th lowest; "variance" compares the standard deviation.
    """
    window = (3, 3, 3) if volume else (1, 5, 5)
    if measure == "quasirange":
        offsets = box(*window[:2])
        activity = rank_sum(values, offsets, {len(offsets) - 8: 1.0, 7: -1.0})
        level = box_mean(_padded(values, window), window, complete=True)
    else:
        level, variance = box_moments(_padded(values, window), window, complete=True)
        activity = np.sqrt(variance)
    deviation = np.sqrt(noise.variance(level))
    return np.sum([activity > threshold * deviation for threshold in thresholds], axis=0)


def _padded(values: Floats, window: Triple) -> Floats:
    return np.pad(values, [(reach, reach) for reach in half(window)], mode="symmetric")


def _hybrid_median(values: Floats, noise: FittedNoise) -> Floats:
    """The two-level FIR-median hybrid: medians of the pixel and the means of two-pixel arms."""
    padded = _padded(values, (1, 5, 5))
    rows, columns = values.shape[1:]

    def arm(dy: int, dx: int) -> Floats:
        near, far = (padded[:, 2 + k * dy :, 2 + k * dx :][:, :rows, :columns] for k in (1, 2))
        return (near + far) / 2

    straight, diagonal = (
        np.median([values, arm(dy, dx), arm(-dy, -dx), arm(dx, -dy), arm(-dx, dy)], axis=0)
        for dy, dx in ((0, 1), (1, 1))
    )
    return np.median([values, straight, diagonal], axis=0)


def _by_noise(
    method: Callable[..., Floats], width: int, **options: str
) -> Callable[[Floats, FittedNoise], Floats]:
    def run(values: Floats, noise: FittedNoise) -> Floats:
        model = replace(noise.of_linear_values().model, correlation=None)
        values = np.maximum(values, 0) if noise.relative else values
        return method(values, (1, width, width), noise=model, workers=1, **options)

    return run


_FILTERS: dict[str, Callable[[Floats, FittedNoise], Floats]] = {
    "median": lambda values, _: median(values, box(1, 3)),
    "cross_median": lambda values, _: median(values, _CROSS),
    "weighted_median": lambda values, _: median(values, _CROSS + 2 * _CROSS[:1]),
    "hybrid_median": _hybrid_median,
    "trimmed_mean": lambda values, _: rank_sum(
        values, box(1, 5), dict.fromkeys(range(6, 19), 1 / 13)
    ),
    "sigma": _by_noise(sigma_filter, 5, variant="standard"),
    "small_sigma": _by_noise(sigma_filter, 3, variant="standard"),
    "modified_sigma": _by_noise(sigma_filter, 5, variant="modified"),
    "lee": _by_noise(lee, 3),
}
