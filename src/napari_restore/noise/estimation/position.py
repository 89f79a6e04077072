"""Measuring how the noise's strength changes slowly across an image, and from plane to plane.

A place counts only as far as its spectrum has the noise's shape. Fine texture therefore leaves
the map alone, whereas stronger noise raises it.
"""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ...engine import Floats, Triple
from ...engine.products import column_products, product
from ...engine.quantiles import quantile
from ..unevenness import knot_weights
from .measure import Measured

# Knots lie at least this many pixels apart in the plane, and are at most so many along an axis.
_SPACING, _MOST_ACROSS, _MOST_ALONG_Z = 48, 6, 128
# The logarithm of the variance is expected to differ by this much between neighbouring knots.
_SMOOTHNESS = 0.3
# How far a band's log variance may differ from the others' in true noise, beyond chance.
_BAND_TOLERANCE = 0.15
# A block's likeness to noise halves at this mean squared misfit, and falls steeply beyond.
_MISFIT, _STEEPNESS = 1.3, 6
# A block counts this much beside its four neighbours together.
_OWN = 0.2
# Where under this share of the blocks looks like noise, the map leans towards even.
_PRIOR = 0.02
# Blocks this many standard errors above the map are scene, and drop out in the next round.
_ABOVE, _ROUNDS = 4.0, 5
# Factors that scatter by less than the first would change no result. Fine texture has the spectrum
# of white noise, and can fake as much as the second across an image.
_UNEVEN, _UNEVEN_IF_WHITE = 0.065, 0.1
# Where all blocks misfit, as under a spectrum that is a little off, the bar is this many times
# the misfit of the best fifth.
_BAR, _BEST = 1.5, 0.2
# A block with this share of saturated pixels has too little noise to go by.
_SATURATED = 0.05


def measure_position(measured: Measured, shape: Triple) -> dict[str, Any]:
    """Return the fields `across` and `along_z`, as far as the noise is uneven."""
    blocks = measured.blocks
    if not measured.bands[1].all():
        return {}
    own, near, likeness, precision = _block_levels(measured)
    z, y, x = blocks.centre.T
    down, along = (int(np.clip(length // _SPACING + 1, 1, _MOST_ACROSS)) for length in shape[1:])
    places = _Knots(knot_weights(y, shape[1], down), knot_weights(x, shape[2], along))
    planes = _Knots(knot_weights(z, shape[0], min(shape[0], _MOST_ALONG_Z)), np.ones((len(z), 1)))

    full = blocks.fresh * precision * likeness
    prior = _PRIOR * quantile(full, 0.9) * places.sums(np.ones(len(blocks)))
    along_z = np.zeros(planes.shape)
    weights, in_plane, of_plane = full, np.zeros(len(blocks)), np.zeros(len(blocks))
    for _ in range(_ROUNDS):
        if shape[0] > 1:
            along_z = planes.fitted(weights, own - in_plane, np.zeros(planes.shape))
            of_plane = planes.at_blocks(along_z)
        across = places.fitted(weights, own - of_plane, prior)
        in_plane = places.at_blocks(across)
        above = np.maximum(near - in_plane - of_plane, 0) * np.sqrt(precision / _OWN)
        weights = full / (1 + np.square(np.square(above / _ABOVE)))

    least = _UNEVEN_IF_WHITE if measured.is_white else _UNEVEN
    found = {
        "along_z": _factors(along_z[:, 0], planes.sums(weights)[:, 0], _UNEVEN),
        "across": _factors(across, places.sums(weights), least),
    }
    return {name: factors for name, factors in found.items() if factors}


def _block_levels(measured: Measured) -> tuple[Floats, Floats, Floats, float]:
    """Return each block's log variance, that of its surroundings, and its likeness to noise.

    The last number is the inverse of the variance that chance gives the first.
    """
    blocks, (variances, worth) = measured.blocks, measured.bands

    def with_neighbours(values: Floats) -> Floats:
        return _OWN * values + (1 - _OWN) * blocks.around(values, values.mean(0))

    bands = np.maximum(np.einsum("nhb,hb->nb", variances, worth / worth.sum(0)), 1e-6)
    half = measured.freedom / 2
    logs = np.log(bands) - scipy.special.digamma(half) + np.log(half)
    precision = 1 / (scipy.special.polygamma(1, half) + _BAND_TOLERANCE**2)
    own = logs @ (precision / precision.sum())
    near = with_neighbours(own)
    # Noise has one level in all bands of a block and of its neighbours. The scene has not.
    level = near[:, None]
    misfit = (with_neighbours(logs**2) - 2 * level * with_neighbours(logs) + level**2) @ precision
    misfit /= max(quantile(misfit, _BEST) * _BAR, len(precision))
    likeness = (blocks.clipped[:, 1] < _SATURATED) / (1 + (misfit / _MISFIT) ** _STEEPNESS)
    likeness *= blocks.around(likeness, likeness.mean()) ** 2
    centre = np.average(own, weights=likeness + 1e-12)
    return own - centre, near - centre, likeness, float(precision.sum())


class _Knots:
    """A grid of knots, given the weight of each of its rows and columns at each block."""

    def __init__(self, rows: Floats, columns: Floats) -> None:
        self.rows, self.columns = rows, columns
        self.shape = rows.shape[1], columns.shape[1]
        # A block weighs only on adjoining knots, so few of their products are not zero.
        self.row_pairs, self.column_pairs = (
            np.concatenate([each * each, each[:, :-1] * each[:, 1:], 0 * each[:, :1]], 1)
            for each in (rows, columns)
        )
        down, along = map(_pair_numbers, self.shape)
        self.pairs = down[:, None, :, None], along[None, :, None, :]
        (y, dy), (x, dx) = ((np.eye(n), np.diff(np.eye(n))) for n in self.shape)
        self.roughness = np.kron(dy @ dy.T, x) + np.kron(y, dx @ dx.T)

    def sums(self, values: Floats) -> Floats:
        """Share each block's value out among the knots."""
        return column_products(self.rows, self.columns * values[:, None])

    def at_blocks(self, knots: Floats) -> Floats:
        return np.einsum("nk,nk->n", product(self.rows, knots), self.columns)

    def fitted(self, weights: Floats, values: Floats, prior: Floats) -> Floats:
        """Fit by least squares. Each knot leans on its neighbours, and by `prior` towards 0."""
        products = column_products(self.row_pairs, self.column_pairs * weights[:, None])
        matrix = products[self.pairs].reshape(prior.size, -1) + np.diag(prior.ravel() + 1e-9)
        matrix += (1 / _SMOOTHNESS**2 + prior.mean() / 4) * self.roughness
        return np.linalg.solve(matrix, self.sums(weights * values).ravel()).reshape(self.shape)


def _pair_numbers(count: int) -> NDArray[np.intp]:
    """Return where the product of any two knots stands: own, adjoining, or the final zero."""
    first, second = np.indices((count, count))
    return np.minimum(np.minimum(first, second) + count * np.abs(first - second), 2 * count - 1)


def _factors(logs: Floats, weights: Floats, least: float) -> list[Any] | None:
    """Return log variances as factors on the standard deviation, or None if they are even."""
    centred = (logs - np.average(logs, weights=weights + 1e-9)) / 2
    if np.average(centred**2, weights=weights + 1e-9) < least**2:
        return None
    return np.exp(centred).round(3).clip(1e-3).tolist()
