"""Guarding against a given noise level that is too low.

Noise that is understated passes the filters as detail, which costs far more than smoothing a
little too much. So the filters assume the Gaussian noise whose tails reach as far as those that
the image's smoothest blocks really show.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate, uniform_filter

from ..engine import Floats
from ..engine.products import product
from ..engine.quantiles import quantile
from ..noise.correlation import dct_matrix
from ..noise.pattern import BLOCK
from ..noise.spectrum import TENT, Spectrum

_ORDER = np.indices((BLOCK, BLOCK)).sum(0)
# Blocks are called smooth by their coarsest coefficients, which the next ones then stand in for.
_COARSE, _NEXT = _ORDER < 3, (_ORDER == 3) | (_ORDER == 4)
# This share of the blocks counts as smooth, but enough of them for a quantile.
_SMOOTH, _ENOUGH = 0.15, 150
# The tail is this quantile of a coefficient's energy, and Gaussian noise has it at that variance.
_TAIL, _GAUSSIAN_TAIL = 0.97, 4.71
# Faint texture and chance lengthen the tails of true Gaussian noise by up to this factor.
_TOLERATED = 1.35
# Beyond twice the variance, it is more likely that the smooth blocks hold scene.
_MOST_RAISED = 2.0
# A mean rise below this changes no result, and white noise would lose its quicker filters by it.
_NEGLIGIBLE = 1.03
# A block is judged mostly by its surroundings, so that lucky quiet noise is not favoured.
_OWN = 0.3
# Fewer blocks than this show no tails.
_FEWEST = 100


def _energies(pieces: list[Floats]) -> list[Floats]:
    """Return the squared DCT of the blocks of each (1, y, x) piece, as (row, column, 64)."""
    basis, found = np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)), []
    for piece in pieces:
        if min(piece.shape[1:]) >= BLOCK:
            windows = sliding_window_view(piece[0], (BLOCK, BLOCK))[:: BLOCK - 1, :: BLOCK - 1]
            energy = product(windows.reshape(-1, BLOCK**2), basis.T) ** 2
            found.append(energy.reshape(*windows.shape[:2], -1))
    return found


def cautious(pieces: list[Floats], spectrum: Spectrum) -> Spectrum:
    """Return the spectrum to filter with, given (1, y, x) pieces with unit noise."""
    blocks, stated = _energies(pieces), spectrum.dct_variances()
    table = np.clip(stated * _excess(blocks, stated), stated, _MOST_RAISED * np.maximum(stated, 1))
    return spectrum.with_variances(table) if (table / stated).mean() > _NEGLIGIBLE else spectrum


def _excess(blocks: list[Floats], stated: Floats) -> Floats | float:
    """Return how far the tail of each coefficient's energy reaches beyond the tolerated."""
    energies, busyness = [np.empty((0, BLOCK**2))], [np.empty(0)]
    for each in blocks:
        energy = each.reshape(-1, BLOCK**2)
        coarse = product(energy, np.append(0, (_COARSE / stated).ravel()[1:]))
        around = uniform_filter(coarse.reshape(each.shape[:2]), 3).ravel()
        varied = coarse > 1e-6
        energies.append(energy[varied])
        busyness.append((around + _OWN * coarse)[varied])
    energy, busy = np.concatenate(energies), np.concatenate(busyness)
    if len(energy) < _FEWEST:
        return 1.0
    smooth = energy[busy <= quantile(busy, min(max(_ENOUGH / len(busy), _SMOOTH), 0.5))]
    tails = quantile(smooth, _TAIL).reshape(BLOCK, BLOCK)
    logs = np.log(tails / _GAUSSIAN_TAIL / stated + 1e-9)
    logs[_COARSE] = np.median(logs[_NEXT])
    return np.exp(correlate(logs, TENT, mode="nearest")) / _TOLERATED
