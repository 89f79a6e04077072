"""Quantiles of many small arrays. NumPy's own take ten times as long as sorting such an array."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def quantiles(values: ArrayLike, shares: Iterable[float]) -> list[Any]:
    """Return ``np.quantile(values, shares, axis=0)``, for values that hold no NaN."""
    ordered = np.array(np.asarray(values).T, order="C")
    ordered.sort()
    found = []
    for share in shares:
        place = share * (ordered.shape[-1] - 1)
        low, high = ordered.T[math.floor(place)], ordered.T[math.ceil(place)]
        found.append(low + (high - low) * (place % 1) if place % 1 else low)
    return found


def quantile(values: ArrayLike, share: float) -> Any:
    """Return one of the `quantiles`."""
    return quantiles(values, (share,))[0]


def median(values: ArrayLike) -> Any:
    """Return the middle one of the `quantiles`."""
    return quantile(values, 0.5)


def thinned(values: NDArray, most: int) -> NDArray:
    """Return at most so many evenly spaced rows, for a statistic that more would not improve."""
    return values[:: 1 + len(values) // most]
