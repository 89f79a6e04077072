"""The range of values that a sigma filter averages, from the noise's distribution."""

import math
from dataclasses import dataclass
from functools import lru_cache

from scipy.special import gammainc, lambertw, ndtri

# The share of Gaussian noise within two standard deviations, which is Lee's range.
TWO_SIGMA = math.erf(math.sqrt(2))
# Whole-numbered pixels often lie exactly on a limit. This keeps them inside, however it rounds.
_INCLUSIVE = 1 + 1e-9
# Beyond this many looks speckle is Gaussian to a few parts in a thousand.
_GAUSSIAN_LOOKS = 1e5


@dataclass(frozen=True)
class Range:
    """Around a value x, from ``low * x - width`` to ``high * x + width``."""

    low: float = 1.0
    high: float = 1.0
    width: float = 0.0
    relative: float = 0.0
    """The variance of unit speckle within the range."""


def additive_range(sigma: float, coverage: float = TWO_SIGMA) -> Range:
    """Return the range that holds the share `coverage` of Gaussian noise."""
    return Range(width=sigma * float(ndtri((1 + coverage) / 2)) * _INCLUSIVE)


@lru_cache(maxsize=64)
def speckle_range(looks: float, coverage: float = TWO_SIGMA) -> Range:
    """Return the range that holds the share `coverage` of unit speckle, with a mean of 1.

    The mean is 1 where I·exp(−I) is the same at both limits, which leaves one unknown.
    """
    if looks > _GAUSSIAN_LOOKS:
        z = additive_range(1, coverage).width
        kept = 1 - z * math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / coverage
        width = z / math.sqrt(looks)
        return Range(1 - width, 1 + width, relative=kept / looks)

    def lower(high: float) -> float:
        return max(-float(lambertw(-high * math.exp(-high)).real), 1e-30)

    def share(shape: float, high: float) -> float:
        return float(gammainc(shape, looks * high) - gammainc(shape, looks * lower(high)))

    short, high = 1.0, 1 + 10 / math.sqrt(looks) + 10 / looks
    for _ in range(50):  # Halvings, down to the precision of a float.
        middle = (short + high) / 2
        short, high = (middle, high) if share(looks, middle) < coverage else (short, middle)
    square = (1 + 1 / looks) * share(looks + 2, high) / share(looks, high)
    return Range(lower(high), high, relative=max(square - 1, 0.0))
