"""Region means corrected for partial volume, by the geometric transfer matrix.

As in Rousset et al. (1998), each region is taken to be uniform. Blurring its mask tells what share
of its value each region's mean receives, and those equations are solved for the true values. What
is unlabelled counts too: the ground around each group of regions is a region of its own, so that
what lies far away, such as the air around a body, has no say.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ..deblurring.psf.width import FWHM_PER_SIGMA
from ..engine import Array, Floats, Grid, Triple, checkpoint, checks
from ..noise import FittedNoise
from .region_errors import deviation_at
from .regions import Regions

# In σ of the blur: how far the ground is measured, and how far a region's spill is followed.
_GROUND, _SPILL = 5.0, 4.0
# Ground with fewer pixels than so many times the blur's own volume joins the nearest larger one.
_LEAST_GROUND = 4


def sigmas_of(fwhm: Any, grid: Grid) -> Floats:
    """Return the σ in pixels along (z, y, x) of a physical width."""
    widths = [checks.number("fwhm", each, least=0) for each in grid.per_axis("fwhm", fwhm, 0)]
    sigmas = np.divide(widths, grid.spacing) / FWHM_PER_SIGMA * (np.array(grid.shape) > 1)
    if sigmas.max() > max(grid.shape) / 4:
        raise ValueError(
            f"fwhm is {sigmas.max() * FWHM_PER_SIGMA:.4g} pixels, which is over half of the image. "
            "Give it in the units of the pixel size."
        )
    return sigmas


def columns(
    regions: Regions, values: Floats, blank: Array, noise: FittedNoise, sigmas: Floats
) -> dict[str, Floats]:
    """Return the table's columns, given the linear values of the regions' box."""
    means = errors = np.empty(0)
    if regions.labels.size:
        matrix = _TransferMatrix.of(regions, ~np.isnan(values), sigmas)
        means, errors = matrix.corrected(values, blank, noise)
    with np.errstate(invalid="ignore"):
        return {
            "corrected_mean": noise.stored(means),
            "corrected_error": noise.stored_error(errors, means),
        }


def margin(sigmas: Floats) -> Triple:
    """Return how much of the image around the labels is needed."""
    z, y, x = np.ceil((_GROUND + _SPILL) * sigmas).astype(int).tolist()
    return z, y, x


@dataclass(frozen=True, eq=False)
class _TransferMatrix:
    regions: Regions
    sigmas: Floats
    measured: NDArray[np.int32]
    """The number of the region or ground in whose mean each pixel counts, or 0."""
    counts: Floats
    matrix: sparse.csc_array

    @classmethod
    def of(cls, regions: Regions, valid: NDArray[np.bool_], sigmas: Floats) -> "_TransferMatrix":
        numbers, near = _with_ground(regions, sigmas)
        measured = np.where(valid & near, numbers, 0)
        size = int(numbers.max())
        counts = np.bincount(measured.ravel(), minlength=size + 1)[1:]
        reach = np.ceil(_SPILL * sigmas).astype(int)
        rows, owners, shares = [], [], []
        for number, tight in enumerate(ndimage.find_objects(numbers)):
            checkpoint()
            box = _widened(tight, reach)
            spill = ndimage.gaussian_filter(1.0 * (numbers[box] == number + 1), sigmas)
            sums = np.bincount(measured[box].ravel(), spill.ravel(), size + 1)[1:]
            reached = np.flatnonzero(sums)
            rows.append(reached)
            owners.append(np.full(len(reached), number))
            shares.append(sums[reached] / counts[reached])
        # A region without a valid pixel is taken to be like those that it spills into.
        matrix = sparse.lil_array(
            sparse.coo_array(
                (np.concatenate(shares), (np.concatenate(rows), np.concatenate(owners))),
                (size, size),
            )
        )
        for number in np.flatnonzero(counts == 0).tolist():
            beside = matrix[:, [number]].toarray().ravel()
            matrix[[number], :] = -beside / (beside.sum() or 1)
            matrix[number, number] = 1
        return cls(regions, sigmas, measured, counts, matrix.tocsc())

    def corrected(self, values: Floats, blank: Array, noise: FittedNoise) -> tuple[Floats, Floats]:
        """Return each labelled region's true value, and its standard error from the noise."""
        inside, size = self.measured > 0, len(self.counts)
        counts = np.maximum(self.counts, 1)
        solver, labelled = splu(self.matrix), len(self.regions.labels)
        true = solver.solve(
            np.bincount(self.measured[inside], values[inside], size + 1)[1:] / counts
        )
        deviation = deviation_at(values, noise, self.regions.origin)
        reach = np.ceil(_GROUND * self.sigmas).astype(int)
        boxes, errors = ndimage.find_objects(self.regions.numbers), np.zeros(labelled)
        # The variance of each mean, as if the noise were white. It serves for what lies far off.
        squares = np.where(blank, 0, np.broadcast_to(deviation, values.shape) ** 2)
        whole = np.bincount(self.measured[inside], squares[inside], size + 1)
        for number, tight in enumerate(boxes):
            checkpoint()
            row = np.append(0, solver.solve(np.eye(1, size, number)[0], "T") / counts)
            box = _widened(tight, reach)
            weights = np.where(blank[box], 0, row[self.measured[box]])
            within = np.sum(weights * noise.covariance_with(weights, deviation[box]))
            errors[number] = within + row**2 @ whole - np.sum(weights**2 * squares[box])
        known = np.where(self.counts[:labelled] > 0, 1, np.nan)
        return true[:labelled] * known, np.sqrt(np.maximum(errors, 0)) * known


def _with_ground(regions: Regions, sigmas: Floats) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Number the unlabelled pixels on from the regions, and mark all that lie near a region."""
    free = regions.numbers == 0
    if not free.any():
        return regions.numbers, ~free
    steps = 1 / np.maximum(sigmas, 2 / _GROUND)
    near = ndimage.distance_transform_edt(free, steps) <= _GROUND
    zones = ndimage.label(free & near)[0]
    sizes = np.bincount(zones.ravel())
    sizes[0] = 0
    large = sizes >= min(_LEAST_GROUND * np.prod(np.maximum(2.5 * sigmas, 1)), sizes.max())
    zones = (np.cumsum(large) * large)[zones]
    nearest = ndimage.distance_transform_edt(zones == 0, steps, False, True)
    return np.where(free, len(regions.labels) + zones[tuple(nearest)], regions.numbers), near


def _widened(box: tuple[slice, ...], reach: NDArray[np.intp]) -> tuple[slice, ...]:
    return tuple(slice(max(e.start - r, 0), e.stop + r) for e, r in zip(box, reach, strict=True))
