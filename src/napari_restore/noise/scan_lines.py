"""Faults of whole rows and columns: each has its own offset, and a scanned row its own place.

Both are found by comparing a line with the lines beside it. To first order, a row that lies
(dy, dx) off and is too bright by c differs from them by dy ∂f/∂y + dx ∂f/∂x + c, so one
regression along the row gives all three.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..engine import Floats, Sample
from .pattern import Pattern, described_faults
from .spectrum import interpolation

# Faults are fitted in segments of this many pixels, and may change slowly along a line: over a
# Gaussian window with the first σ for displacements, and the second for offsets.
_SEGMENT, _JITTER_LENGTH, _OFFSET_LENGTH = 16, 40, 80
# The σ, in rows, of the mean that a row is held against. Offsets allow for a wider one.
_JITTER_WIDTH, _OFFSET_WIDTH = 2.0, 4.0
# Displacements are not small enough for one linear step; a third gains nothing.
_JITTER_PASSES = 2
# Gradients are averaged along the row, as their noise would shrink the fit.
_GRADIENT_LENGTH = 5
# The scene differs from row to row in stretches of about so many pixels, which therefore count as
# twice that many times its variance.
_STRETCH = 9
# Faults are spread evenly over the frequencies. Power this far above their own is a lattice's.
_LATTICE = 3
# The scene's share in a difference is averaged over so many rows. Up to this many times its median
# is noise or a fault, not scene.
_SCENE_ROWS, _USUAL = 7, 1.5


@dataclass(frozen=True)
class Comparison:
    """Arrays of (plane, row, column), about one plane or several."""

    difference: Floats
    """Each row less the mean of the rows beside it."""
    effects: Floats
    """What a unit of offset, of dy and of dx would add to `difference`; on a first axis."""
    weights: Floats
    """The inverse of the variance that noise and scene give `difference`; 0 where it is unknown."""
    kept: float
    """The variance of a row's fault in `difference`, as the other rows' faults raise it."""

    def normal_equations(self, length: int) -> tuple[Floats, Floats]:
        """Return the matrix and right side of the least squares in each row's every segment."""
        starts = np.arange(0, self.difference.shape[2], length)
        weighted, count = self.effects * self.weights, len(self.effects)
        matrix = np.empty((*self.difference.shape[:2], len(starts), count, count))
        for i, j in zip(*np.triu_indices(count), strict=True):
            sums = np.add.reduceat(weighted[i] * self.effects[j], starts, 2)
            matrix[..., i, j] = matrix[..., j, i] = sums
        return matrix, np.moveaxis(np.add.reduceat(weighted * self.difference, starts, 3), 0, -1)


def compare_rows(values: Floats, width: float, shifts: bool) -> Comparison:
    """Hold each row against a Gaussian mean, `width` rows wide, of the others."""
    offsets = np.arange(-int(3 * width), int(3 * width) + 1)
    taps = np.exp(-((offsets / width) ** 2) / 2) * (offsets != 0)
    taps /= taps.sum()
    others = scipy.ndimage.correlate1d(values, taps, 1, mode="mirror")
    difference = values - others
    missing = np.isnan(difference)
    difference[missing] = 0
    effects = [np.ones_like(values)]
    if shifts:
        slope = offsets * taps / np.sum(offsets**2 * taps)
        along_y = scipy.ndimage.correlate1d(values, slope, 1, mode="mirror")
        for gradient in (along_y, scipy.ndimage.correlate1d(others, [-0.5, 0, 0.5], 2)):
            effects.append(_running_mean(np.nan_to_num(gradient), _GRADIENT_LENGTH, 2))
    stretch = _running_mean(difference, _STRETCH, 2)
    noise = np.mean(np.square(difference - stretch)) + 1e-300
    scene = _running_mean(_running_mean(stretch * stretch, _SCENE_ROWS, 1), _STRETCH, 2)
    scene = np.maximum(scene - _USUAL * np.median(scene[:, ::4, ::4]), 0)
    weights = np.where(missing, 0, 1 / (noise + 2 * _STRETCH * scene))
    return Comparison(difference, np.stack(effects), weights, 1 + float(np.sum(taps**2)))


def row_faults(values: Floats, offset: float, jitter: tuple[float, ...]) -> Floats:
    """Return what faults with these standard deviations have added to each pixel."""
    found = np.zeros_like(values)
    passes = [(_JITTER_WIDTH, _JITTER_LENGTH, (offset, *jitter))] * _JITTER_PASSES * any(jitter)
    passes += [(_OFFSET_WIDTH, _OFFSET_LENGTH, (offset,))] if offset else []
    for width, length, deviations in passes:
        comparison = compare_rows(values - found, width, len(deviations) > 1)
        matrix, right = comparison.normal_equations(_SEGMENT)
        centres = np.arange(matrix.shape[2]) * _SEGMENT + (_SEGMENT - 1) / 2
        window = np.exp(-(((centres[:, None] - centres) / length) ** 2) / 2)
        matrix, right = (np.einsum("st,zyt...->zys...", window, each) for each in (matrix, right))
        prior = np.array(deviations)
        matrix = matrix * prior * prior[:, None] + np.eye(len(prior))
        faults = np.linalg.solve(matrix, (right * prior)[..., None])[..., 0]
        spectrum = scipy.fft.dct(faults, axis=1, norm="ortho")
        power = _running_mean(np.mean(spectrum**2, 2, keepdims=True), 5, 1)
        spectrum /= np.maximum(power / _LATTICE, 1)
        faults = scipy.fft.idct(spectrum, axis=1, norm="ortho") * prior / comparison.kept
        spread = interpolation(centres, np.arange(values.shape[2])).T
        found += np.sum(np.moveaxis(faults, -1, 0) @ spread * comparison.effects, 0)
    return found


def without_line_faults(values: Floats, noise: Pattern) -> Floats:
    """Return (z, y, x) values less what the faults of their rows and columns have added."""
    rows, columns = noise.stripes or (0.0, 0.0)
    if rows or noise.jitter:
        values = values - row_faults(values, rows, noise.jitter or ())
    if columns:
        values = values - row_faults(values.swapaxes(1, 2), columns, ()).swapaxes(1, 2)
    return values


def _running_mean(values: Floats, length: int, axis: int) -> Floats:
    return scipy.ndimage.uniform_filter1d(values, length, axis)


def note_corrections(noise: Pattern, sample: Sample) -> None:
    if faults := described_faults(noise):
        sample.note(f"Corrected: {' and '.join(faults)}.")
