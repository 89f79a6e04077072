"""The noise's spectrum, and its variance in each block, given roughly how strong it is there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine import Floats
from ...engine.products import product
from ...engine.quantiles import median, quantile
from ..models import MOST_CORRELATION
from ..pattern import BLOCK
from .blocks import ENOUGH, Blocks
from .flat_blocks import flatness, strata
from .shape import FAINT, Shape, noise_shape

# Coarse, middle and fine: enough to see them disagree, and each still has many coefficients.
_BANDS = 3
# Below this, a correlation cannot be told from faint texture, and would change little.
LEAST_CORRELATION = 0.08
# Where no more than this share of the pixels saturates, the variance is hardly lowered.
HARMLESS_SATURATION = 0.02
# ρ along z is measured at up to so many levels of brightness, each of about so many blocks.
_MOST_LEVELS, _BLOCKS_PER_LEVEL = 8, 200
# The quieter blocks of a level lie at this quantile, below most texture.
_QUIET = 0.2


@dataclass(frozen=True)
class Measured:
    blocks: Blocks
    level: Floats
    """The variance that was expected of each block, up to one factor."""
    shape: Shape

    @property
    def is_white(self) -> bool:
        """Whether no frequency holds twice the noise of another, roughly."""
        return bool(np.ptp(self.shape.noise) < 1)

    @cached_property
    def gauge(self) -> tuple[Floats, Floats]:
        """The pixel variance per unit of each coefficient's energy, and how far to trust that."""
        noise, share, purity = (each.ravel()[1:] for each in vars(self.shape).values())
        # Where there is hardly any noise, the least detail or rounding would swamp it.
        trust = purity**4 * noise / (noise + FAINT)
        return share / noise, trust / trust.max()

    @cached_property
    def _membership(self) -> Floats:
        """The weight of each coefficient in each half's three bands, from coarse to fine."""
        u, v = self.blocks.frequencies
        order = np.argsort(np.hypot(u, v), stable=True)
        amplitude = np.sqrt(self.shape.noise.ravel()[1:])
        band = np.empty_like(u)
        band[order] = (np.cumsum(amplitude[order]) - amplitude[order]) / amplitude.sum() * _BANDS
        column = (u + v) % 2 * _BANDS + band
        return (column[:, None] == np.arange(2 * _BANDS)) * np.maximum(self.gauge[1], 1e-9)[:, None]

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """Each block's variance as (block, half, band), and the coefficients that each is worth."""
        worth = self._membership.sum(0)
        weights = self._membership * self.gauge[0][:, None] / np.where(worth, worth, 1)
        variances = product(self.blocks.energy, weights)
        return variances.reshape(-1, 2, _BANDS), worth.reshape(2, _BANDS)

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom of a block's variance in each band."""
        weights = self._membership.reshape(-1, _BANDS)
        return weights.sum(0) ** 2 / np.sum(weights**2, 0)

    @cached_property
    def flatness(self) -> Floats:
        """The weight of each block's two halves, judged among blocks of the same brightness."""
        energy = self.blocks.energy / self.level[:, None]
        return flatness(self.blocks, energy, self.blocks.by_brightness)

    @cached_property
    def flattest(self) -> Floats:
        """The weight of each block's two halves, judged among all blocks."""
        return flatness(self.blocks, self.blocks.energy, [np.arange(len(self.blocks))])

    def flattest_variance(self) -> float:
        """Return the variance in the flattest blocks of all, whatever their brightness."""
        variances, worth = self.bands
        unclipped = self.blocks.clipped[:, 1] < HARMLESS_SATURATION
        weights = self.flattest[:, :, None] * worth * unclipped[:, None, None]
        return float(np.sum(weights * variances) / max(weights.sum(), 1e-300))

    def between_planes(self) -> float:
        """Return the noise's ρ along z. What is left of the scene is the same in both planes."""
        blocks, (factor, trust) = self.blocks, self.gauge
        lower = np.flatnonzero(blocks.above >= 0)
        upper, flat = blocks.above[lower], self.flatness.mean(1)
        if lower.size < ENOUGH:
            return 0.0
        a, b = blocks.coefficients[lower], blocks.coefficients[upper]
        weights = np.minimum(flat[lower], flat[upper]) / (self.level[lower] + self.level[upper])
        apart = weights * product((a - b) ** 2, trust / self.shape.noise.ravel()[1:])
        together = weights * product(a * a + b * b, trust * factor)
        # The scene can only raise it, so the levels of brightness that give the least are right.
        levels = min(1 + lower.size // _BLOCKS_PER_LEVEL, _MOST_LEVELS)
        bins = np.array_split(np.argsort(blocks.mean[lower]), levels)
        found = [1 - apart[rows].sum() / sums for rows in bins if (sums := together[rows].sum())]
        rho = quantile(found or [0], 0.25)
        return 0.0 if rho < LEAST_CORRELATION else float(min(rho, MOST_CORRELATION))


def measure(blocks: Blocks, level: Floats, known: Floats | None = None) -> Measured:
    """Measure the spectrum, unless its table is `known`. Smaller blocks are taken as white."""
    if blocks.shape != (BLOCK, BLOCK):
        white = np.ones(blocks.shape)
        return Measured(blocks, level, Shape(white, white, white))
    sorted_out = strata(blocks, blocks.energy / level[:, None])
    return Measured(blocks, level, noise_shape(sorted_out, blocks.pure, known))


def rough_level(blocks: Blocks) -> Floats:
    """Return a first guess of each block's variance, from the quieter blocks as bright as it."""
    u, v = blocks.frequencies
    energy = product(blocks.energy, 1.0 * (u + v >= min(4, (u + v).max())))
    bins = blocks.by_brightness
    typical = np.array([quantile(energy[rows], _QUIET) for rows in bins])
    typical = np.maximum(typical, 1e-12 * median(blocks.energy.sum(1)))
    return np.interp(blocks.mean, [median(blocks.mean[rows]) for rows in bins], typical)
