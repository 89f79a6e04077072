"""Finding the blocks that hold nothing but noise, without favouring lucky quiet noise.

A block's coefficients are split into two independent halves, like the squares of a chessboard.
Each half is judged by the other half and by the adjoining blocks, never by itself.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..engine.products import product
from .blocks import Blocks

_QUIETEST = 0.06


@dataclass(frozen=True)
class Flat:
    """The outcome of `find_flat`."""

    weights: Floats
    """From 0 to 1 for each block and coefficient: how far it counts as noise."""
    spectrum: Floats
    """Each coefficient's mean energy in flat blocks, in units of the blocks' `level`."""


def find_flat(blocks: Blocks, level: Floats, groups: list[NDArray[np.intp]] | None = None) -> Flat:
    """Weigh the blocks, given their noise variance up to a factor, against their group's best."""
    energy = blocks.energy / level[:, None]
    if energy.shape[1] < 15:
        # Too few coefficients to choose by: only drop the outliers.
        whole = energy.mean(1, keepdims=True)
        weights = np.broadcast_to(whole <= 12 * np.median(whole), energy.shape).astype(float)
        return Flat(weights, _mean_energy(energy, weights))
    u, v = blocks.frequencies
    parity = (u + v) % 2
    # Structure shows first at low frequencies.
    halves = np.stack([(parity == half) / (u + v) for half in (0, 1)], 1)
    halves /= halves.sum(0)
    present = blocks.beside >= 0
    weights = np.ones_like(energy)
    spectrum = np.median(energy[:: 1 + len(energy) // 1500], axis=0)
    spectrum = np.maximum(spectrum, 1e-6 * spectrum.max()) if spectrum.any() else energy.mean(0)
    for _ in range(2):
        own = product(energy, halves / spectrum[:, None])
        both = own.mean(1)
        # Capped, so that one hot pixel does not condemn the blocks around it.
        both = np.minimum(both, 5 * np.median(both))
        around = np.where(present, both[blocks.beside], np.median(both)).mean(1)
        score = 0.8 * around[:, None] + 0.2 * own[:, ::-1]
        best = np.empty_like(score)
        for rows in groups or [np.arange(len(score))]:
            best[rows] = np.quantile(score[rows], max(_QUIETEST, min(20 / rows.size, 0.5)), axis=0)
        chosen = np.clip((1.35 - score / best) / 0.2, 0, 1)
        chosen *= np.clip(4.5 - own[:, ::-1] / best, 1e-6, 1)
        weights = chosen[:, parity]
        spectrum = _mean_energy(energy, weights)
    return Flat(weights, spectrum)


def _mean_energy(energy: Floats, weights: Floats) -> Floats:
    spectrum = np.einsum("nk,nk->k", energy, weights) / weights.sum(0)
    return np.maximum(spectrum, 1e-12 * np.median(energy.mean(1)))
