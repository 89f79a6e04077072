"""Finding the blocks that hold the least of the scene, without favouring lucky quiet noise.

A block's coefficients are split into two independent halves, like the squares of a chessboard.
Each half is judged by the other half and by the adjoining blocks, never by itself. Each sector of
the spectrum is judged apart: fringes that fill the frame still leave some direction empty in
every place.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...engine import Floats
from ...engine.products import product
from ...engine.quantiles import median, quantile, quantiles, thinned
from .blocks import ENOUGH, Blocks

# The centres of the sectors, as indices of an 8×8 DCT: three directions at three distances.
_SECTORS = np.array(
    [(0, 1.5), (1.5, 0), (1.5, 1.5), (0, 4), (4, 0), (3, 3), (1, 7), (7, 1), (6, 6)]
)
# The σ of a sector, about half the distance between two, so that every coefficient has a say.
_SECTOR_WIDTH = 1.3
# A sector is judged by this share on the whole spectrum too, as edges show in all sectors.
_OVERALL = 0.3
# The quantiles of busyness that end the flattest stratum, the next one, and the ordinary one.
_STRATA = (0.1, 0.3, 0.7)
# How much a block's own other half counts beside its four neighbours together.
_OWN = 0.2
# Blocks of pure noise are at most this much busier than the flattest tenth, by chance.
_CHANCE = (1.1, 1.3)
# A half with this many times the usual energy holds a hot pixel or a speck.
_SPECK = 4.5
# In a small image the flattest stratum widens to hold enough blocks, but leaves room for the rest.
_WIDEST = 0.4
# A block under 4×4 has too few coefficients for two halves. Noise hardly ever gives it this many
# times the median energy, even with one coefficient.
_FEWEST_COEFFICIENTS, _OUTLIER = 15, 12
# So many blocks give a median that is good to a few per cent.
_SOME = 1000


@dataclass(frozen=True)
class Strata:
    """The mean energy of each coefficient, in three strata of rising busyness."""

    flattest: Floats
    next_flattest: Floats
    ordinary: Floats
    count: float
    """The independent blocks in the first."""


def strata(blocks: Blocks, energy: Floats) -> Strata:
    """Sort blocks of 8×8 by how busy each sector is. `energy` is in units of the expected noise."""
    sectors, chosen = _sectors()
    busyness = _busyness(blocks, energy, sectors)
    first = min(max(_STRATA[0], ENOUGH / (blocks.fresh * len(blocks))), _WIDEST)
    ends = quantiles(busyness, (first, first + _STRATA[1] - _STRATA[0], max(_STRATA[2], 2 * first)))
    below = [busyness <= end for end in ends]
    members = (below[0], below[1] & ~below[0], below[2] & ~below[1])
    means, least = [], 1e-12 * median(energy.mean(1))
    by_coefficient = np.ascontiguousarray(energy.T)
    for member in members:
        marks = np.ascontiguousarray((member if member.any(0).all() else below[0]).T)
        sums = np.einsum("kn,kn->k", marks[chosen], by_coefficient)
        means.append(np.maximum(sums / np.count_nonzero(marks, axis=1)[chosen], least))
    return Strata(means[0], means[1], means[2], first * blocks.fresh * len(blocks))


def flatness(blocks: Blocks, energy: Floats, bins: list[NDArray[np.intp]]) -> Floats:
    """Weigh each block's two halves, from 1 if as flat as the flattest in their bin, down to 0."""
    if energy.shape[1] < _FEWEST_COEFFICIENTS:
        # Too few coefficients to choose by: only drop the outliers.
        whole = energy.mean(1, keepdims=True)
        return np.repeat(whole <= _OUTLIER * median(whole), 2, axis=1).astype(float)
    u, v = blocks.frequencies
    # Structure shows first at low frequencies.
    halves = np.stack([((u + v) % 2 == half) / (u + v) for half in (1, 0)], 1)
    other = product(energy, halves / halves.sum(0) / _typical(energy)[:, None])
    busyness = _with_neighbours(blocks, other)
    best = np.empty_like(busyness)
    for rows in bins:
        share = min(max(_STRATA[0], ENOUGH / rows.size), 0.5)
        best[rows] = quantile(busyness[rows], share)
    best = np.maximum(best, 1e-12)
    weights = np.clip((_CHANCE[1] - busyness / best) / (_CHANCE[1] - _CHANCE[0]), 0, 1)
    return weights * np.clip(_SPECK - other / best, 1e-6, 1)


def _busyness(blocks: Blocks, energy: Floats, sectors: Floats) -> Floats:
    """Return a column for each half of each sector."""
    return _with_neighbours(blocks, product(energy, sectors / _typical(energy)[:, None]))


def _with_neighbours(blocks: Blocks, other: Floats) -> Floats:
    """Mix each half's other half with the adjoining blocks. Columns are pairs of halves."""
    both = (other[:, ::2] + other[:, 1::2]) / 2
    usual = median(thinned(both, _SOME))
    # Capped, so that one hot pixel does not condemn the blocks around it.
    around = blocks.around(np.minimum(both, _SPECK * usual), usual)
    return _OWN * other + (1 - _OWN) * np.repeat(around, 2, axis=1)


def _typical(energy: Floats) -> Floats:
    """Return each coefficient's energy in the quieter blocks."""
    some = thinned(energy, _SOME)
    total = some.sum(1)
    typical = some[total <= median(total)].mean(0)
    return np.maximum(typical, 1e-9 * typical.max())


@cache
def _sectors() -> tuple[Floats, NDArray[np.intp]]:
    """Return the weights that judge each half of each sector, and each coefficient's column."""
    place = np.indices((8, 8)).reshape(2, -1).T[1:]
    distance = np.linalg.norm(place[:, None] - _SECTORS, axis=2)
    parity = place.sum(1) % 2
    near = np.exp(-((distance / _SECTOR_WIDTH) ** 2) / 2)
    weights = np.stack([near * (parity != half)[:, None] for half in (0, 1)], 2)
    weights = weights.reshape(len(place), -1)
    coarse = np.stack([(parity != half) / place.sum(1) for half in (0, 1)], 1)
    overall = np.tile(coarse, len(_SECTORS))
    weights = (1 - _OVERALL) * weights / weights.sum(0) + _OVERALL * overall / overall.sum(0)
    return weights, 2 * distance.argmin(1) + parity
