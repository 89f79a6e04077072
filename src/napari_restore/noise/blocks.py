"""Small blocks of an image in the DCT domain, without those that would mislead a noise estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..engine import Floats
from ..engine.products import product
from .correlation import dct_matrix

# Smaller blocks serve only where the image, or the room between its missing pixels, is too small.
_SHAPES = ((8, 8), (4, 4), (2, 2), (1, 8), (8, 1), (1, 2), (2, 1))
_ENOUGH = 24


@dataclass(frozen=True)
class Blocks:
    """Arrays with one row per block."""

    shape: tuple[int, int]
    mean: Floats
    coefficients: Floats
    """All but the constant one."""
    beside: NDArray[np.intp]
    """The rows of the four adjoining blocks in the plane, or -1."""
    above: NDArray[np.intp]
    """The row of the same block in the next plane, or -1."""
    step: float
    """The distance between the values that pixels can take, or 0 if they are continuous."""
    low: float
    counting: bool
    """Whether one step above the lowest value looks like one count."""

    @cached_property
    def energy(self) -> Floats:
        return self.coefficients**2

    @cached_property
    def frequencies(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The vertical and the horizontal index of each coefficient."""
        u, v = np.indices(self.shape).reshape(2, -1)
        return u[1:], v[1:]

    def only(self, keep: NDArray[np.bool_]) -> "Blocks":
        """Return the blocks that `keep` marks."""
        rows = np.flatnonzero(keep)
        return replace(
            self,
            mean=self.mean[rows],
            coefficients=self.coefficients[rows],
            beside=_renumbered(self.beside, rows, keep.size),
            above=_renumbered(self.above, rows, keep.size),
        )

    def skewness(self, weights: Floats) -> float:
        """Return the skewness of the pixels about their block's mean."""
        pixels = product(self.coefficients, _basis(self.shape)[1:])
        squares = pixels * pixels
        third = np.average((squares * pixels).mean(1), weights=weights)
        return float(third / np.average(squares.mean(1), weights=weights) ** 1.5)


def cut_blocks(patches: list[Floats]) -> Blocks | None:
    """Return the blocks that show noise, or None if there are none."""
    best = None
    for shape in _SHAPES:
        pixels, beside, above = _cut(patches, shape)
        whole = ~np.isnan(pixels.sum(1))
        if best is None or whole.sum() > best[0].sum() * 4:
            best = whole, shape, pixels, beside, above
        if best[0].sum() >= _ENOUGH:
            break
    assert best is not None
    whole, shape, pixels, beside, above = best
    rows = np.flatnonzero(whole)
    rows = rows[(pixels[rows] != pixels[rows, :1]).any(1)]
    if rows.size == 0:
        return None
    count, pixels = len(pixels), pixels[rows]
    mean = pixels.mean(1)
    coefficients = product(pixels - mean[:, None], _basis(shape)[1:].T)
    step, low = _step(pixels), float(pixels.min())
    fine = np.square(coefficients[:, coefficients.shape[1] // 2 :]).mean(1)
    counting = bool(step and 0.6 < np.median(fine / (mean - low)) / step < 1.6)

    keep = np.ones(len(rows), bool)
    if np.prod(shape) >= 16:
        whitish = fine > 0.3 * np.square(coefficients).mean(1)
        keep = _trustworthy(pixels, mean, whitish, step, counting)
        # Smooth islands in a constant sea are clean objects; a noisy body is mostly inland.
        inland = np.isin(beside[rows[keep]], rows[keep]).all(1).sum()
        if keep.sum() < whole.sum() / 2 and max(inland, whitish[keep].sum()) < keep.sum() / 5:
            return None
    if not keep.any():
        return None
    beside, above = (_renumbered(links, rows, count) for links in (beside, above))
    return Blocks(shape, mean, coefficients, beside, above, step, low, counting).only(keep)


def bins_by_mean(mean: Floats) -> list[NDArray[np.intp]]:
    """Group blocks of similar brightness, in smaller groups towards the darkest and brightest."""
    # Rounding keeps equal means equal when the image is scaled.
    rounded = np.round((mean - mean.min()) / (np.ptp(mean) or 1) * 8191.37)
    order = np.argsort(mean if np.median(rounded) < 100 else rounded, kind="stable")
    shares = [0.01, 0.03, 0.07, 0.13, 0.21, 0.3, 0.4, 0.5, 0.6, 0.7, 0.79, 0.87, 0.93, 0.97, 0.99]
    cuts = [0]
    for cut in (round(share * mean.size) for share in shares):
        if cut - cuts[-1] >= _ENOUGH and mean.size - cut >= _ENOUGH:
            cuts.append(cut)
    return np.split(order, cuts[1:])


def _renumbered(links: NDArray[np.intp], rows: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Return the links of `rows`, out of `count` blocks, as they are when only those remain."""
    numbers = np.full(count + 1, -1)
    numbers[rows] = np.arange(rows.size)
    return numbers[links[rows]]


def _basis(shape: tuple[int, int]) -> Floats:
    return np.kron(dct_matrix(shape[0]), dct_matrix(shape[1]))


def _cut(patches: list[Floats], shape: tuple[int, int]) -> tuple[Floats, NDArray, NDArray]:
    """Return every block's pixels and neighbours. Blocks of a small image overlap by half."""
    hop = 2 if sum(patch.size for patch in patches) < 150_000 and min(shape) > 2 else 1
    pixels = [np.empty((0, shape[0] * shape[1]))]
    links = [np.empty((0, 5), np.intp)]
    for patch in patches:
        if patch.shape[1] < shape[0] or patch.shape[2] < shape[1]:
            continue
        windows = sliding_window_view(patch, shape, axis=(1, 2))
        windows = windows[:, :: shape[0] // hop, :: shape[1] // hop]
        numbers: NDArray = np.arange(np.prod(windows.shape[:3])).reshape(windows.shape[:3])
        numbers += sum(map(len, pixels))
        framed = np.pad(numbers, ((0, 1), (hop, hop), (hop, hop)), constant_values=-1)
        depth, rows, columns = numbers.shape
        moves = [(0, 0, hop), (0, 2 * hop, hop), (0, hop, 0), (0, hop, 2 * hop), (1, hop, hop)]
        moved = [framed[z : z + depth, y : y + rows, x : x + columns] for z, y, x in moves]
        links.append(np.stack(moved, -1).reshape(-1, 5))
        pixels.append(windows.reshape(numbers.size, -1))
    linked = np.concatenate(links)
    return np.concatenate(pixels), linked[:, :4], linked[:, 4]


def _step(pixels: Floats) -> float:
    levels = np.unique(pixels[:: 1 + pixels.size // 30_000])
    if levels.size < 2:
        return 0.0
    gaps = np.diff(levels)
    multiples = gaps / gaps.min()
    if multiples.max() > 1e6 or np.median(np.abs(multiples - np.round(multiples))) > 0.02:
        return 0.0
    near = multiples < 4.5
    if np.abs(multiples - np.round(multiples))[near].max() > 0.05:
        return 0.0
    return float(gaps[near].sum() / np.round(multiples[near]).sum())


def _trustworthy(
    pixels: Floats, mean: Floats, whitish: NDArray[np.bool_], step: float, counting: bool
) -> NDArray[np.bool_]:
    """Drop blocks that are clipped, or partly drawn or padded, unless the ties are low counts."""
    low, high = pixels.min(), pixels.max()
    clipped = np.zeros(len(pixels))
    many_levels = high - low > 16 * step
    if many_levels:
        clipped += (pixels == high).mean(1)
    tied = np.zeros(len(pixels), bool)
    if not counting:
        clipped += (pixels == low).mean(1)
        tied = (pixels[:, 1:] == pixels[:, :-1]).mean(1) > 0.35
    keep = clipped < 0.15
    # Ties all over the middle tones are no padding: the noise is below the rounding.
    if many_levels and tied[keep].sum() > 0.3 * keep.sum():
        return keep
    keep &= ~tied
    # Whole levels of brightness go: picking their blocks by their extremes would bias the rest.
    for rows in bins_by_mean(mean):
        if clipped[rows][~tied[rows]].sum() > 0.025 * rows.size:
            keep[rows] = False
    if keep.sum() >= max(0.03 * keep.size, min(_ENOUGH, keep.size)):
        return keep
    # Little else is left. Sparse counts and faint rounded noise are white; drawn shapes are not.
    if tied.any() and whitish[tied].mean() > 0.8:
        return np.ones_like(keep)
    return ~tied if tied.mean() < 0.97 else np.zeros_like(keep)
