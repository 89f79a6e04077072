"""How the noise variance grows with the mean: measuring the curve, and fitting each model's law."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats
from ..engine.products import product
from .blocks import Blocks, bins_by_mean
from .flatness import find_flat
from .spectrum import fit_spectrum


@dataclass(frozen=True)
class Curve:
    """One point for each level of brightness."""

    mean: Floats
    variance: Floats
    error: Floats
    """The relative uncertainty of each variance."""
    blocks: Floats
    """How many blocks have about this brightness."""

    def fit(self, shape: Floats) -> tuple[float, float]:
        """Fit ``variance = factor * shape``, and return the loss and the factor.

        Texture can only add variance, so points above the law count less than points below.
        """
        if not np.all(shape > 0):
            return np.inf, 1.0
        losses, factors = self._tried(shape[None])
        return float(losses.min()), float(factors.flat[losses.argmin()])

    def fit_offset(self) -> tuple[float, float]:
        """Return the loss and offset of the best straight line that rises with the mean."""
        span = np.ptp(self.mean)
        if span == 0:
            return np.inf, 0.0
        offsets = self.mean.min() - span * np.geomspace(1e-3, 1.3, 48)
        offsets = offsets[offsets < self.mean.min()]
        if offsets.size == 0:
            return np.inf, 0.0
        losses = self._tried(self.mean - offsets[:, None])[0].min(1)
        return min(zip(losses.tolist(), offsets.tolist(), strict=True))

    def air_level(self, foot: float) -> float:
        """Return the brightness below which there are few counts and far too little noise.

        That is the air around a reconstructed body, which says nothing of the noise inside it.
        """
        above = np.maximum(self.mean - foot, 1e-9 * np.abs(self.mean - foot).max())
        gains, counts = self.variance / above, self.blocks * above
        typical = np.quantile(gains, 0.3, weights=counts, method="inverted_cdf")
        air = (gains < 0.6 * typical) & (np.cumsum(counts) < 0.15 * counts.sum())
        if not air.any():
            return -np.inf
        last = np.flatnonzero(air)[-1]
        return float(self.mean[last : last + 2].mean())

    def _tried(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Return, for each row of `shapes`, the losses of some likely factors, and those."""
        ratios = np.log(self.variance / shapes)
        between = np.linspace(ratios.min(1), np.median(ratios, 1), 24, axis=1)
        tried = np.concatenate([ratios, between], 1)
        deviations = (ratios[:, None] - tried[..., None]) / self.error
        losses = np.log1p(deviations**2 / 3) * np.where(deviations > 2, 0.7, 1)
        return 2 * losses.sum(2), np.exp(tried)


def measure_curve(blocks: Blocks) -> Curve:
    """Return the noise variance of the flattest blocks at each level of brightness."""
    groups = _distinct(bins_by_mean(blocks.mean), blocks)
    least = 1e-12 * np.median(blocks.energy.mean(1))
    u, v = blocks.frequencies
    rough = blocks.energy[:, u + v >= min(3, (u + v).max())].mean(1)
    centres = [np.median(blocks.mean[rows]) for rows in groups]
    typical = np.array([np.quantile(rough[rows], 0.3) for rows in groups])
    level = np.interp(blocks.mean, centres, np.maximum(typical, least))

    flat = find_flat(blocks, level, groups)
    rounding = 0.0 if blocks.counting else blocks.step**2 / 12
    spectrum = fit_spectrum(blocks, flat.spectrum, rounding / np.median(level))
    weights = flat.weights * spectrum.share**4
    totals = weights.sum(1)
    sums = product(weights * blocks.energy, spectrum.variance / flat.spectrum)
    counts = np.array([totals[rows].sum() for rows in groups])
    seen = counts > 0
    groups, counts = [rows for rows, some in zip(groups, seen, strict=True) if some], counts[seen]
    mean = np.array([totals[rows] @ blocks.mean[rows] for rows in groups]) / counts
    variance = np.array([sums[rows].sum() for rows in groups]) / counts
    variance = np.maximum(variance, least)
    # In a flat field the means differ by noise alone, and no texture blurs the faint trend.
    spread = blocks.mean.var() * (u.size + 1) / (np.median(level) * flat.spectrum.max())
    # Where even the flattest blocks have more coarse energy than elsewhere, some texture is left.
    coarse = product(flat.weights * blocks.energy, (u + v <= 6) / flat.spectrum)
    texture = np.array([coarse[rows].sum() for rows in groups]) / (variance * counts)
    texture = np.maximum(texture / (np.quantile(texture, 0.25) or 1) - 1, 0)
    doubt = min(0.06, 0.01 * spread) * (1 + np.minimum(2 * texture, 8))
    if blocks.shape == (8, 8) and max(spectrum.correlation) < 0.2:
        # Bright spots have no flat block, but optics leave nothing at the highest frequencies.
        finest = weights * ((u >= 4) & (v >= 4) & (u + v >= 10))
        found = product(finest * blocks.energy, spectrum.variance / flat.spectrum)
        for i, rows in enumerate(groups):
            count = finest[rows].sum()
            if count > 30 and 0 < found[rows].sum() / count < variance[i] * (1 - 3 / count**0.5):
                variance[i], counts[i] = found[rows].sum() / count, count
                doubt[i] = min(doubt[i], 0.15)
    return Curve(mean, variance, np.sqrt(2 / counts + doubt**2), np.array(list(map(len, groups))))


def _distinct(groups: list[NDArray[np.intp]], blocks: Blocks) -> list[NDArray[np.intp]]:
    """Merge groups that differ by noise alone, or a wide background outvotes what lies on it."""
    means = np.array([np.median(blocks.mean[rows]) for rows in groups])
    size = blocks.energy.shape[1] + 1
    finest = blocks.energy[:, size // 2 - 1 :].mean(1)
    errors = np.sqrt([np.median(finest[rows]) / size for rows in groups])
    if np.ptp(means) < 20 * np.median(errors):
        return groups
    cuts = [0]
    for i in range(1, len(groups)):
        if means[i] - means[cuts[-1]] > 2 * errors[cuts[-1]]:
            cuts.append(i)
    return [np.concatenate(groups[a:b]) for a, b in zip(cuts, [*cuts[1:], None], strict=True)]
