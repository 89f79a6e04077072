"""Ordinary kriging on a pixel grid: the search order, the covariances and the solver."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Grid, Triple
from ..engine.jit import jit
from ..engine.simd import load, splat, store, where_above
from .models import Variogram

LANES = 8
"""The number of systems solved at once, one in each lane of a vector."""
# Without a nugget a Gaussian model's matrix is singular to rounding, and its weights are huge.
_LEAST_GAUSSIAN_NUGGET = 5e-5
# Fewer neighbours say too little about the local mean, so the global mean of 0 is used.
_FEWEST_FOR_A_MEAN = 4


@dataclass(frozen=True)
class Search:
    """The pixels around a target, nearest first."""

    offsets: NDArray[np.intp]
    """One (z, y, x) in each row."""
    spacing: tuple[float, float, float]

    @classmethod
    def of(cls, grid: Grid, count: int) -> "Search":
        """Take about `count` offsets, or all that fit the image."""
        steps, longest, radius = np.array(grid.steps), np.array(grid.shape) - 1, 1.0
        while True:
            extent = np.minimum(radius / steps, longest).astype(int)
            if math.prod(2 * extent + 1) > 2 * count or (extent == longest).all():
                break
            radius *= 1.25
        offsets = np.indices(2 * extent + 1).reshape(3, -1).T - extent
        distances = np.linalg.norm(offsets * steps, axis=1)
        order = np.argsort(distances, kind="stable")[1:]
        if order.size > count:
            order = order[distances[order] <= distances[order[count - 1]]]
        return cls(offsets[order], grid.spacing)

    @property
    def radius(self) -> Triple:
        z, y, x = np.abs(self.offsets).max(axis=0, initial=0).tolist()
        return z, y, x

    def covariances(self, variogram: Variogram) -> tuple[Floats, NDArray[np.intp]]:
        """Return a flat table of covariances, and each offset's distance from its middle entry.

        The covariance of offsets i and j is then ``table[middle + places[i] - places[j]]``.
        """
        if variogram.model == "gaussian":
            least = _LEAST_GAUSSIAN_NUGGET * variogram.sill
            variogram = replace(variogram, nugget=max(variogram.nugget, least))
        z, y, x = np.ix_(
            *(
                step * np.arange(-2 * reach, 2 * reach + 1)
                for step, reach in zip(self.spacing, self.radius, strict=True)
            )
        )
        table = variogram.sill - variogram(np.sqrt(z * z + y * y + x * x))
        return table.reshape(-1), self.flat(table.shape)

    def flat(self, shape: tuple[int, ...]) -> NDArray[np.intp]:
        """Return the offsets as steps through a flattened array of this shape."""
        return self.offsets @ np.array([shape[1] * shape[2], shape[2], 1])


def workspace(neighbors: int) -> tuple[Floats, Floats]:
    """Return `krige`'s matrix and weights, with each vector in one cache line."""
    rows = (neighbors + 2) * neighbors
    memory = np.empty((rows + neighbors + 2) * LANES)
    start = -memory.ctypes.data // 8 % LANES
    vectors = memory[start : start - LANES].reshape(-1, LANES)
    return vectors[:rows].reshape(-1, neighbors, LANES), vectors[rows:]


@jit
def krige(table: Floats, places: NDArray, counts: NDArray, matrix: Floats, weights: Floats) -> None:
    """Solve `LANES` systems, each for the first ``counts[lane]`` of ``places[:, lane]``.

    With n rows in `places`, all valid, `weights` (n + 1, LANES) receives the weights and, last, the
    kriging variance. `matrix` (n + 2, n, LANES) is working space.

    The system is that of Pham's (17) to (19), written with covariances C = sill − γ so that it
    has a factorisation C = L D Lᵀ. The covariances c with the target, and the ones that make the
    weights sum to 1, are two more rows, which the same sweep turns into u = L⁻¹c and v = L⁻¹1.
    """
    n, middle = places.shape[0], table.size // 2
    for i in range(n):
        for j in range(i):
            for lane in range(LANES):
                matrix[i, j, lane] = table[np.uintp(middle + places[i, lane] - places[j, lane])]
        for lane in range(LANES):
            matrix[i, i, lane] = table[middle]
            matrix[n, i, lane] = table[np.uintp(middle + places[i, lane])]
            matrix[n + 1, i, lane] = 1.0 if counts[lane] >= min(n, _FEWEST_FOR_A_MEAN) else 0.0
    for lane in range(LANES):
        for i in range(counts[lane], n):
            for j in range(i):
                matrix[i, j, lane] = 0.0
            matrix[n, i, lane] = matrix[n + 1, i, lane] = 0.0

    # L D goes below the diagonal, 1 / D on it, and Lᵀ above it.
    row = n * LANES
    u, v = n * row, (n + 1) * row
    uu = uv = vv = splat(0.0)
    for j in range(n):
        column = j * LANES
        for first in range(j, n + 2, 2):
            a, b = first * row, min(first + 1, n + 1) * row
            upper, lower = load(matrix, a + column), load(matrix, b + column)
            for k in range(j):
                factor = load(matrix, k * row + column)
                upper -= load(matrix, a + k * LANES) * factor
                lower -= load(matrix, b + k * LANES) * factor
            store(matrix, a + column, upper)
            store(matrix, b + column, lower)
        inverse = 1.0 / load(matrix, j * row + column)
        store(matrix, j * row + column, inverse)
        for i in range(j + 1, n):
            store(matrix, j * row + i * LANES, load(matrix, i * row + column) * inverse)
        uj, vj = load(matrix, u + column), load(matrix, v + column)
        uu += uj * uj * inverse
        uv += uj * vj * inverse
        vv += vj * vj * inverse

    lagrange = where_above(vv, 0.0, (1.0 - uv) / vv, 0.0)
    variance = table[middle] - uu + lagrange * lagrange * vv
    store(weights, row, where_above(variance, 0.0, variance, 0.0))
    for j in range(n - 1, -1, -1):
        column = j * LANES
        weight = load(matrix, u + column) + lagrange * load(matrix, v + column)
        weight *= load(matrix, j * row + column)
        for i in range(n - 1, j, -1):
            weight -= load(matrix, j * row + i * LANES) * load(weights, i * LANES)
        store(weights, column, weight)
