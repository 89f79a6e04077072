"""The power of an image and of its removed part, by place and by frequency.

A cell is one octave of the DCT of one block. If it holds the signal power S and the noise power N,
the Wiener filter removes the power N² / (S + N). That is N where S = 0, and less elsewhere. So a
method that removed more than N has removed detail, and whatever stays where S = 0 is noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine import Floats
from ..noise.correlation import dct_matrix
from .removed import Piece

# Of a block. The widest that fits among the valid pixels resolves the spectrum best.
_WIDTHS = (16, 8, 4)
# Real noise keeps a white floor, from rounding and resampling, that the model's spectrum lacks.
_FLOOR = 0.02
# A cell may exceed the model's power by this share, and by so many standard errors on top.
_MISFIT, _ERRORS = 0.25, 2.0
# The pixels of flat ground that it takes to say how much noise is left.
_FEWEST_FLAT = 200


@dataclass(frozen=True, eq=False)
class BlockPowers:
    """Squared DCT coefficients as (block, v, u), where the noise of a pixel has variance 1."""

    before: Floats
    after: Floats
    removed: Floats
    noise: Floats
    fullness: Floats
    """The mean of `Piece.fullness` in each block."""

    @property
    def width(self) -> int:
        return self.noise.shape[-1]

    @property
    def radii(self) -> Floats:
        """Each coefficient's distance from the origin, in half cycles per block."""
        k = np.arange(self.width)
        return np.hypot(k[:, None], k)


@dataclass(frozen=True, eq=False)
class Balance:
    """What the cells add up to. Variances are per pixel, in noise variances."""

    lost: float
    """The variance removed beyond what noise explains."""
    worst: float
    """The removed power of the worst cell, over the most that noise would plausibly give it."""
    chance: float
    """What `lost` may reach by luck in an image of this size."""
    mixed: float
    """The variance of the noise that lies under signal, which no method can part from it."""
    left: Floats
    """For each flat block, the share of its noise's amplitude that the result still holds."""
    fit: float
    """The image's power over the model's noise, in the median block. Signal only raises it."""


def blocks_of(pieces: Sequence[Piece], widest: int = _WIDTHS[0]) -> BlockPowers | None:
    """Cut the pieces into the widest blocks that cover them fairly; None if there are none."""
    valid = sum(np.count_nonzero(np.isfinite(piece.removed)) for piece in pieces)
    for width in _WIDTHS[_WIDTHS.index(widest) :]:
        parts = [_transformed(piece, width) for piece in pieces]
        covered = sum(len(part[0]) for part in parts) * width**2
        if covered > (valid / 3 if width > _WIDTHS[-1] else 0):
            return BlockPowers(*map(np.concatenate, zip(*parts, strict=True)))
    return None


def balance(blocks: BlockPowers) -> Balance:
    octave = np.ceil(np.log2(np.maximum(blocks.radii, 0.5) / 1.5)).ravel()
    member = (octave[:, None] == np.unique(octave)).astype(float)
    model, pixels = blocks.noise + _FLOOR, blocks.removed.size
    before, after, removed, noise, squares = (
        each.reshape(len(each), -1) @ member
        for each in (blocks.before, blocks.after, blocks.removed, model, model**2)
    )
    error = np.sqrt(2 * squares) / noise
    # The square allows for the long tail of a χ² with few degrees of freedom.
    margin = 1 + _ERRORS * error + (_ERRORS * error) ** 2 / 3
    lost = np.sum((removed - noise)[removed > noise * (1 + _MISFIT) * margin]) / pixels
    worst = np.max(removed / (noise * margin))
    chance = np.max(noise * error) * 2 * _ERRORS / pixels

    # The first octave is the block's mean, which says nothing without the removed part.
    before, after, noise, error = (each[:, 1:] for each in (before, after, noise, error))
    noise = noise * blocks.fullness[:, None]
    quiet = before < noise * (1 + _MISFIT + error)
    mixed = np.sum(noise[~quiet] * (1 - noise[~quiet] / before[~quiet])) / pixels
    kept, had, expected = (np.sum(each * quiet, axis=1) for each in (after, before, noise))
    flat = (expected > noise.sum(axis=1) / 2) & (had > 0)
    flat &= flat.sum() * blocks.width**2 >= _FEWEST_FLAT
    left = np.sqrt(kept[flat] / had[flat])
    return Balance(float(lost), float(worst), float(chance), float(mixed), left, _fit(blocks))


def _fit(blocks: BlockPowers) -> float:
    """Compare the two at the finest frequencies that hold half of the noise, and little signal."""
    order = np.argsort(blocks.radii, axis=None, stable=True)[::-1]
    before, noise = (e.reshape(len(e), -1)[:, order] for e in (blocks.before, blocks.noise))
    fine = np.cumsum(noise, axis=1) - noise < noise.sum(axis=1, keepdims=True) / 2
    expected = np.sum(noise * fine, axis=1) * np.maximum(blocks.fullness, 1e-6)
    return float(np.median(np.sum(before * fine, axis=1) / expected))


def _transformed(piece: Piece, width: int) -> tuple[Floats, ...]:
    """Return the fields of `BlockPowers` for the blocks that are whole and not constant."""
    fields = (piece.before, piece.after, piece.symmetric, piece.deviation, piece.fullness)
    cut = [_cut(each, width) for each in fields]
    usable = np.isfinite(cut[2]).all(axis=(1, 2)) & (np.ptp(cut[0], axis=(1, 2)) > 0)
    before, after, removed, deviation, fullness = (each[usable] for each in cut)
    level = after.mean(axis=(1, 2), keepdims=True)
    unit = typical = np.sqrt(np.mean(deviation**2, axis=(1, 2), keepdims=True))
    if relative := piece.noise.relative:
        # Speckle left in the result would count twice, so the image's is sized by the image.
        unit = np.sqrt(np.mean(before**2, axis=(1, 2), keepdims=True) * relative / (1 + relative))
    basis = dct_matrix(width)
    powers = [
        np.square(basis @ each @ basis.T)
        for each in ((before - level) / unit, (after - level) / unit, removed)
    ]
    # Dividing each pixel by a level that is still noisy would shift the removed part's mean.
    powers[2][:, :1, :1] = powers[0][:, :1, :1] * (unit / typical) ** 2
    noise = np.broadcast_to(piece.noise.spectrum.dct_variances(width), removed.shape)
    return *powers, noise, fullness.mean(axis=(1, 2))


def _cut(values: Floats, width: int) -> Floats:
    """Return (block, y, x), with the pixels that fill no block split between the two borders."""
    (rows, top), (columns, left) = (divmod(length, width) for length in values.shape[1:])
    values = values[:, top // 2 :, left // 2 :][:, : rows * width, : columns * width]
    blocks = values.reshape(len(values), rows, width, columns, width)
    return blocks.swapaxes(2, 3).reshape(-1, width, width)
