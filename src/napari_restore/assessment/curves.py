"""The removed part beside the noise model: by value, by frequency and by brightness."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..engine import Floats
from .cells import BlockPowers
from .removed import Piece

Curves: TypeAlias = dict[str, Floats]
"""Columns of one length. The first holds the positions of the others."""

# The histogram has bins of a quarter σ out to ±5 σ, and the variance curve so many points.
_BINS, _LEVELS = 41, 20
# So many draws make the histogram's reference smooth. A tiny image gets fewer.
_FEWEST_DRAWS, _MOST_ROUNDS = 200_000, 200
# So many pixels give a level's variance to a tenth.
_PIXELS_PER_LEVEL = 200


def histogram(pieces: Sequence[Piece]) -> Curves:
    """Return the density of the removed values, and of noise drawn at the restored levels."""
    rng = np.random.default_rng(0)
    valid = [np.isfinite(piece.removed) for piece in pieces]
    removed = np.concatenate([p.removed[v] for p, v in zip(pieces, valid, strict=True)])
    rounds = min(-(-_FEWEST_DRAWS // removed.size), _MOST_ROUNDS)
    drawn = np.concatenate(
        [p.drawn(v, rng) for p, v in zip(pieces, valid, strict=True) for _ in range(rounds)]
    )
    edges = (np.arange(_BINS + 1) - _BINS / 2) / 4
    step = edges[1] - edges[0]
    return {
        "value": edges[:-1] + step / 2,
        "removed": np.histogram(removed, edges)[0] / (removed.size * step),
        "model": np.histogram(drawn, edges)[0] / (drawn.size * step),
    }


def spectrum(blocks: BlockPowers) -> Curves:
    """Return the mean power in rings of frequency, in cycles per pixel. White noise gives 1."""
    rings = np.rint(blocks.radii).astype(int).ravel()
    sizes = np.bincount(rings)
    model = blocks.noise * blocks.fullness[:, None, None]
    removed, model = (
        (np.bincount(rings, each.mean(axis=0).ravel()) / sizes)[: blocks.width]
        for each in (blocks.removed, model)
    )
    frequency = np.arange(blocks.width) / (2 * blocks.width)
    return {"frequency": frequency, "removed": removed, "model": model}


def variance(pieces: Sequence[Piece]) -> Curves:
    """Return the mean square of image − restored in equally full bins of the restored level."""
    columns = []
    for piece in pieces:
        valid = np.isfinite(piece.removed)
        model = piece.deviation**2 * piece.fullness
        mean, removed = piece.after - piece.noise.thermal, (piece.before - piece.after) ** 2
        columns.append([each[valid] for each in (mean, removed, model)])
    mean, removed, model = map(np.concatenate, zip(*columns, strict=True))
    # A few bright targets would stretch the last bin far beyond the others.
    usual = mean <= np.quantile(mean, 0.99)
    mean, removed, model = mean[usual], removed[usual], model[usual]
    count = int(np.clip(mean.size // _PIXELS_PER_LEVEL, 1, _LEVELS))
    bins = np.searchsorted(np.quantile(mean, np.arange(1, count) / count), mean)
    sizes = np.bincount(bins)
    named = {"mean": mean, "removed": removed, "model": model}
    return {k: np.bincount(bins, v)[sizes > 0] / sizes[sizes > 0] for k, v in named.items()}
