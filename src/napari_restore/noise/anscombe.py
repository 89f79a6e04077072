"""The generalised Anscombe transform, and the exact unbiased inverse of Mäkitalo and Foi.

Values are in counts, and `read` is the read noise's standard deviation in counts.
"""

from functools import lru_cache

import numpy as np
import scipy

from ..engine import Floats
from ..engine.jit import jit

# The inverse is tabulated up to so many counts, beyond which its correction is constant, in enough
# entries to interpolate linearly.
_MOST_COUNTS = 100
_ENTRIES = 2048
SHIFT = 3 / 8
"""Anscombe's constant: with it, the variance of the root is most nearly constant."""


def forward(counts: Floats, read: float) -> Floats:
    """Return 2 √(counts + 3/8 + read²), whose noise has unit variance from about 3 counts on."""
    return 2 * np.sqrt(np.maximum(counts + (SHIFT + read**2), 0))


def expected(means: Floats, read: float) -> Floats:
    """Return the average of `forward` over noisy pixels with these mean counts."""
    table_means, averages = _averages(read)
    shortfall = table_means + read**2 - averages**2 / 4
    return 2 * np.sqrt(np.maximum(means + read**2 - np.interp(means, table_means, shortfall), 0))


def inverse(values: Floats, read: float, residual: float) -> Floats:
    """Undo `expected` if `residual`, the share of noise variance left, is 0; `forward` if 1."""
    start, step, shifts = _shifts(read)
    shifts = (1 - residual) * shifts + residual * SHIFT + read**2
    flat = np.ascontiguousarray(values, dtype=np.float64).reshape(-1)
    counts = np.empty(flat.size)
    _invert(flat, start, step, shifts, counts)
    return counts.reshape(values.shape)


@lru_cache(maxsize=16)
def _averages(read: float) -> tuple[Floats, Floats]:
    means = np.linspace(0, np.sqrt(_MOST_COUNTS), 400) ** 2
    counts = np.arange(2 * _MOST_COUNTS, dtype=float)
    powers = scipy.special.xlogy(counts, means[:, None])
    chance = np.exp(powers - means[:, None] - scipy.special.gammaln(counts + 1))
    # The read noise is integrated over ±6 σ, in steps of a fortieth.
    deviates = np.linspace(-6, 6, 481)
    weights = np.exp(-(deviates**2) / 2)
    transformed = np.average(forward(counts[:, None] + read * deviates, read), 1, weights)
    return means, (chance * transformed).sum(1)


@lru_cache(maxsize=16)
def _shifts(read: float) -> tuple[float, float, Floats]:
    """Tabulate, in even steps of D, what the exact inverse takes from D²/4 − read²."""
    means, averages = _averages(read)
    even = np.linspace(averages[0], averages[-1], _ENTRIES)
    return even[0], even[1] - even[0], np.interp(even, averages, averages**2 / 4 - read**2 - means)


@jit
def _invert(values: Floats, start: float, step: float, shifts: Floats, counts: Floats) -> None:
    for i in range(values.size):
        value = values[i]
        place = min((value - start) / step, shifts.size - 1.000001) if value > start else 0.0
        entry = int(place)
        shift = shifts[entry] + (place - entry) * (shifts[entry + 1] - shifts[entry])
        counts[i] = value * abs(value) / 4 - shift
