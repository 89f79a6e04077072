"""Variogram models, and their fit to measured semivariances."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine import Floats, checks

Model: TypeAlias = Literal["spherical", "exponential", "gaussian"]
MODELS = get_args(Model)


@dataclass(frozen=True, eq=False)
class Points:
    """An experimental variogram: one entry for each lag at which pairs of pixels were found."""

    lags: Floats
    """The distances, in the units of the spacing."""
    semivariances: Floats
    """Half the mean squared difference of the pairs."""
    pairs: NDArray[np.int64]
    """How many pairs there were."""


@dataclass(frozen=True)
class Variogram:
    """A variogram model. Call it with distances to get its semivariances.

    `variogram` measures and fits one. Make one yourself to simulate with known parameters.

    Attributes
    ----------
    model : {"spherical", "exponential", "gaussian"}
        The shape of the rise from the nugget to the sill.
    nugget : float
        The semivariance just above distance 0: white noise, and detail finer than a pixel.
    sill : float
        The semivariance at long distances, nugget included.
    range : float
        The distance, in the units of the spacing, at which the rise is complete (spherical) or
        95% complete (the others).
    normal_scores : bool
        Whether nugget and sill describe the image's normal scores and not its values.
    pooled : Points or None
        The measured points of all axes together, as arrays `lags`, `semivariances` and `pairs`.
    per_axis : dict of int to Points
        The same for each spatial axis, by its number in the input.
    """

    model: Model = "spherical"
    nugget: float = field(default=0.0, kw_only=True)
    sill: float = field(kw_only=True)
    range: float = field(kw_only=True)
    normal_scores: bool = field(default=False, kw_only=True)
    pooled: Points | None = field(default=None, kw_only=True, repr=False, compare=False)
    per_axis: Mapping[int, Points] = field(
        default_factory=dict, kw_only=True, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        for name in ("nugget", "sill", "range"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        check_parameters(self.model, self.nugget, self.sill, self.range)

    def __call__(self, distance: ArrayLike) -> Floats:
        distance = np.abs(np.asarray(distance, dtype=float))
        rise = _rise(self.model, distance / self.range)
        return (self.nugget + (self.sill - self.nugget) * rise) * (distance > 0)


def check_parameters(
    model: str, nugget: float | None, sill: float | None, range: float | None
) -> None:
    """Refuse values that no variogram can have. None stands for one still to be fitted."""
    checks.choice("model", model, MODELS)
    if range is not None:
        checks.number("range", range, above=0)
    least = 0.0 if nugget is None else checks.number("nugget", nugget, least=0)
    if sill is not None and checks.number("sill", sill, least=0) < least:
        raise ValueError(
            f"sill includes the nugget, so it must be at least {nugget:g}, not {sill:g}."
        )


def fit(
    points: Points,
    model: Model,
    nugget: float | None = None,
    sill: float | None = None,
    range: float | None = None,
) -> Variogram:
    """Fit the parameters that are None, by least squares weighted with pairs / (γ² · lag).

    Relative errors count, and short lags most, because kriging rests on them.
    """
    lags, unit = points.lags, float(points.semivariances.max()) or sill or 1.0
    measured = points.semivariances / unit
    # The running maximum keeps a periodic pattern's dips from taking all the weight.
    envelope = np.maximum(np.maximum.accumulate(measured), 1e-9)
    weights = points.pairs / (envelope**2 * lags / lags[0])
    low = None if nugget is None else nugget / unit
    high = None if sill is None else sill / unit

    def best_of(ranges: Floats) -> tuple[float, float, float]:
        rise = _rise(model, lags / ranges[:, None])
        trials = []
        for bottom, top in _candidates(rise, measured, weights, low, high):
            error = (bottom[:, None] + (top - bottom)[:, None] * rise - measured) ** 2 @ weights
            i = int(np.argmin(error))
            trials.append((error[i], float(bottom[i]), float(top[i]), float(ranges[i])))
        return min(trials)[1:]

    if range is None:
        # A rise that is over before the second lag cannot be told from a nugget, and counts as one.
        shortest = 2 * lags[0] if nugget is None else 0.9 * lags[0]
        # Beyond three times the last lag, all ranges give the same straight line.
        coarse = np.geomspace(shortest, 3 * lags[-1], 48)
        step = coarse[1] / coarse[0]
        fine = best_of(coarse)[2] * np.geomspace(1 / step, step, 49)
        range = best_of(np.maximum(fine, shortest))[2]
    bottom, top, _ = best_of(np.array([range]))
    if nugget is None:
        nugget = min(bottom * unit, math.inf if sill is None else sill)
    sill = max(top * unit, nugget) if sill is None else sill
    return Variogram(model, nugget=nugget, sill=sill, range=range)


def _candidates(
    rise: Floats, measured: Floats, weights: Floats, nugget: float | None, sill: float | None
) -> list[tuple[Floats, Floats]]:
    """Return (nugget, sill) for each row of `rise`: the best one within 0 ≤ nugget ≤ sill."""

    def slope(x: Floats, y: Floats) -> Floats:
        return (x * y) @ weights / np.maximum((x * x) @ weights, 1e-12 * weights.min())

    each = np.ones(len(rise))
    if sill is not None:
        if nugget is not None:
            return [(nugget * each, sill * each)]
        return [(np.clip(slope(1 - rise, measured - sill * rise), 0, sill), sill * each)]
    if nugget is not None:
        return [(nugget * each, nugget + np.maximum(slope(rise, measured - nugget), 0))]
    mean, mean_rise = measured @ weights / weights.sum(), rise @ weights / weights.sum()
    height = np.maximum(slope(rise - mean_rise[:, None], measured - mean), 0)
    bottom = np.maximum(mean - height * mean_rise, 0)
    return [(bottom, bottom + height), *_candidates(rise, measured, weights, 0.0, None)]


def _rise(model: str, h: Floats) -> Floats:
    """Return the model's way from 0 to 1, at distances in units of its range."""
    if model == "spherical":
        h = np.minimum(h, 1)
        return 1.5 * h - 0.5 * h**3
    return -np.expm1(-3 * (h if model == "exponential" else h * h))
