"""Measuring how far the offsets of rows and columns, and the places of rows, scatter.

Each line's faults are found in short segments. Noise and scene differ between neighbouring
segments, so what they have in common is the fault.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...engine import Floats
from ..pattern import Pattern
from ..scan_lines import compare_rows

# A line is cut into at least two segments of about this length. Shorter lines show no fault.
_SHORTEST, _SEGMENT = 48, 64
# Faults that matter show in this many pixels, from at least so many rows.
_MOST_PIXELS, _FEWEST_ROWS = 70_000, 128
# A row is held against a narrow mean, as that leaves the least of the scene.
_WIDTH = 1.5
# A fault counts if segments share it by so many standard errors, and with this correlation. The
# straight edges of photographs and of SAR stay below that.
_SIGNIFICANT, _CORRELATED = 3.0, 0.2
# The lower 80% of a χ² with one degree of freedom have this mean, and are worth 60% of all.
_TRIMMED, _TRIMMED_MEAN, _TRIMMED_WORTH = 0.8, 0.438, 0.6
# This share of a mean segment's information is added to each, so that flat ones fit no shift.
_RIDGE = 0.02


class _Shared(NamedTuple):
    variance: float
    counts: bool


def measure_lines(patches: list[Floats]) -> Pattern:
    """Return a pattern with the `stripes` and `jitter` that were found."""
    rows, *jitter = _scatter(patches, shifts=True)
    (columns,) = _scatter([patch.swapaxes(1, 2) for patch in patches], shifts=False)
    return Pattern(
        stripes=(rows, columns) if rows or columns else None,
        jitter=tuple(jitter) if any(jitter) else None,
    )


def _scatter(patches: list[Floats], shifts: bool) -> list[float]:
    """Return the standard deviation of the rows' offset and, with `shifts`, of their dy and dx."""
    found, pixels, kept = [], 0, 1.0
    for plane in (plane for patch in patches for plane in patch[len(patch) // 2 :][:2]):
        if pixels < _MOST_PIXELS and min(plane.shape) >= _SHORTEST:
            count = max(_MOST_PIXELS // plane.shape[1], _FEWEST_ROWS)
            part = plane[max(len(plane) - count, 0) // 2 :][:count]
            pixels += part.size
            pairs, kept = _found_in_segments(np.ascontiguousarray(part)[None], shifts)
            found.append(pairs)
    if not found:
        return [0.0] * (3 if shifts else 1)
    # A few edges upset the spectrum of the faults, and a lattice their values; never both.
    fine = [scipy.fft.dct(each, axis=1, norm="ortho")[:, each.shape[1] // 2 :] for each in found]
    views = [
        np.concatenate([each.reshape(2, -1, each.shape[-1]) for each in view], 1)
        for view in (found, fine)
    ]
    deviations = []
    for fault in range(views[0].shape[2]):
        shared = [_shared(*view[..., fault]) for view in views]
        variance = min(each.variance if each.counts else 0.0 for each in shared) / kept
        deviations.append(float(f"{np.sqrt(variance):.3g}"))
    return deviations


def _found_in_segments(plane: Floats, shifts: bool) -> tuple[Floats, float]:
    """Return the faults as (pair member, row, pair, fault), and the factor on their variance."""
    count = max(plane.shape[2] // _SEGMENT, 2)
    comparison = compare_rows(plane, _WIDTH, shifts)
    matrix, right = comparison.normal_equations(-(-plane.shape[2] // count))
    ridge = (_RIDGE * matrix.mean((0, 1, 2)) + 1e-300) * np.eye(right.shape[-1])
    found = np.linalg.solve(matrix + ridge, right[..., None])[0, ..., 0]
    return np.stack([found[:, :-1], found[:, 1:]]), comparison.kept


def _shared(first: Floats, second: Floats) -> _Shared:
    """Return the covariance, robust to a few outliers."""
    together, apart = (_robust_variance(first + sign * second) for sign in (1, -1))
    correlation = (together - apart) / (together + apart + 1e-300)
    least = max(_CORRELATED, _SIGNIFICANT / np.sqrt(_TRIMMED_WORTH * len(first)))
    return _Shared((together - apart) / 4, correlation > least)


def _robust_variance(values: Floats) -> float:
    squares = np.sort(values**2)
    return float(squares[: int(_TRIMMED * len(squares))].mean() / _TRIMMED_MEAN)
