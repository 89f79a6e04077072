"""What noise cannot do: signs of the scene in the removed part.

The balance of powers trusts the noise model, and so passes a texture that the model took for noise.
These figures do not depend on the model's level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..engine import Floats
from ..engine.pixels import filled
from .removed import Piece

# The result's detail is what a blur of this σ takes from it.
_DETAIL = (0, 2, 2)
# Fainter detail, in σ of the noise, may be grain that was left in, and is rightly like the rest.
_FAINTEST = 0.3
# Its edges are this share of its pixels, where it is steepest.
_STEEPEST = 0.1
# Real counts and speckle are more skewed and longer-tailed than their models, by up to this factor.
_BEYOND_MODEL = 2
# Fewer pixels show none of this.
_FEWEST = 500


class Trace(NamedTuple):
    most: float
    """What noise, and a sound result's unavoidable errors, still explain."""
    text: str


# By the name of each one's figure.
TRACES = {
    "removed_skew": Trace(1.5, "is skewed, as bright or dark objects are"),
    "removed_tails": Trace(5.0, "has longer tails than the noise"),
    "removed_at_edges": Trace(1.5, "is strongest along the result's edges"),
    "removed_likeness": Trace(0.5, "looks like the result's own detail"),
}


def measure_traces(pieces: Sequence[Piece]) -> dict[str, float]:
    """Return the figure of each of the `TRACES`."""
    rng = np.random.default_rng(0)
    removed, drawn, detail, slope = np.concatenate([_columns(each, rng) for each in pieces], 1)
    if removed.size < _FEWEST or not removed.std() > 1e-6:
        return dict.fromkeys(TRACES, np.nan)
    found, usual = _shape(removed), _shape(drawn)
    skew, tails = np.maximum(np.abs(found) - _BEYOND_MODEL * np.abs(usual), 0)
    power, steep = np.mean(removed**2), slope >= np.quantile(slope, 1 - _STEEPEST)
    edges = np.mean(removed[steep] ** 2) / max(power, 1)
    detail *= np.abs(detail) > _FAINTEST
    likeness = np.mean(removed * detail) / np.sqrt(power * np.mean(detail**2) + 1e-300)
    return dict(zip(TRACES, map(float, (skew, tails, edges, likeness)), strict=True))


def _shape(values: Floats) -> Floats:
    """Return the skewness, and how far the kurtosis exceeds that of a normal variable."""
    unit = (values - values.mean()) / (values.std() or 1)
    squares = unit * unit
    return np.array([np.mean(squares * unit), max(np.mean(squares * squares) - 3, 0)])


def _columns(piece: Piece, rng: np.random.Generator) -> Floats:
    """Return the removed part, a draw of noise, and the result's detail and slope, in σ."""
    valid = np.isfinite(piece.removed)
    if min(valid.shape[1:]) < 2:
        return np.empty((4, 0))
    noise = piece.noise
    result = filled(noise.linearised(noise.floored(piece.after)))
    detail = (result - gaussian_filter(result, _DETAIL)) / piece.strength
    slope = np.hypot(*np.gradient(gaussian_filter(result, (0, 1, 1)), axis=(1, 2)))
    drawn = noise.symmetric(piece.drawn(valid, rng))
    return np.array([piece.symmetric[valid], drawn, detail[valid], slope[valid]])
