"""Normal scores: an image's values mapped by rank to a standard normal distribution, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..engine import Floats, Triple
from ..filters.windows import box_mean, half

# The distribution is kept as its quantiles at these scores, however many pixels there are.
_LIMIT, _STEPS = 5.0, 2**15
_PROBABILITIES = ndtr(np.linspace(-_LIMIT, _LIMIT, _STEPS + 1))
# Ties are worth breaking when one value has this share of the pixels.
_TIED = 0.01


@dataclass(frozen=True)
class _Ranks:
    """Distinct values, and the score of each one's middle rank."""

    levels: Floats
    scores: Floats

    @classmethod
    def of(cls, ordered: Floats) -> "_Ranks":
        levels = np.unique(_quantiles(ordered))
        below, up_to = ordered.searchsorted(levels), ordered.searchsorted(levels, "right")
        return cls(levels, ndtri((below + up_to) / (2 * ordered.size)))

    def __call__(self, values: Floats) -> Floats:
        scores, valid = np.full(values.shape, np.nan), ~np.isnan(values)
        scores[valid] = np.interp(values[valid], self.levels, self.scores)
        return scores


@dataclass(frozen=True)
class NormalScores:
    """The transform of one image.

    Equal values are ranked by the mean of their surroundings. Ranking them at random would turn
    a flat background into noise, and leaving them tied would distort the simulated histogram.
    """

    quantiles: Floats
    ranks: _Ranks
    window: Triple
    tie_ranks: _Ranks | None = None

    @classmethod
    def of(cls, patches: Sequence[Floats], window: Triple) -> "NormalScores":
        """Learn the distribution from patches, whose ties are broken over `window`."""
        ordered = _ordered(patches)
        tied = cls(_quantiles(ordered), _Ranks.of(ordered), window)
        run = int(_TIED * ordered.size) + 1
        if not np.any(ordered[run:] == ordered[:-run]):
            return tied
        return replace(tied, tie_ranks=_Ranks.of(_ordered([tied._keys(p) for p in patches])))

    def forward(self, values: Floats) -> Floats:
        """Return the scores of a (z, y, x) array, NaN where it is NaN."""
        return self.ranks(values) if self.tie_ranks is None else self.tie_ranks(self._keys(values))

    def backward(self, scores: Floats) -> Floats:
        """Return values that occur in the image, so whole numbers stay whole."""
        steps = (scores + _LIMIT) * (_STEPS / (2 * _LIMIT)) + 0.5
        return self.quantiles.take(steps.astype(np.intp), mode="clip")

    def _keys(self, values: Floats) -> Floats:
        scores = self.ranks(values)
        padded = np.pad(scores, [(reach, reach) for reach in half(self.window)], mode="symmetric")
        # Too little to reorder two levels, and rounded so that flat areas stay exactly tied.
        return scores + 1e-6 * np.round(box_mean(padded, self.window), 6)


@dataclass(frozen=True)
class Centred:
    """What stands in for `NormalScores` when the values are simulated as they are."""

    mean: float

    def forward(self, values: Floats) -> Floats:
        return values - self.mean

    def backward(self, scores: Floats) -> Floats:
        return scores + self.mean


def _ordered(patches: Sequence[Floats]) -> Floats:
    """Return the valid pixels in rising order, or one zero if there is none."""
    values = np.concatenate([np.empty(0), *(patch[~np.isnan(patch)] for patch in patches)])
    return np.sort(values) if values.size else np.zeros(1)


def _quantiles(ordered: Floats) -> Floats:
    return ordered[(_PROBABILITIES * ordered.size).astype(np.intp)]
