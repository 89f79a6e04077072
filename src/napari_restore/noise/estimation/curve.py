"""How the noise variance grows with the mean: measuring the curve, and fitting each model's law."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...engine import Floats
from ...engine.quantiles import median
from .blocks import Blocks
from .measure import HARMLESS_SATURATION, Measured
from .stored_values import left_by_clipping

# A law is expected to hold within this share, in a scene with contrast but without texture.
_MISFIT = 0.06
# Neither texture nor an uneven field makes the variance differ by this factor.
_SILENT = 1 / 50
# Misfits follow Student's t with so many degrees of freedom, so that one wild level decides little.
_FREEDOM = 3
# Texture only adds variance. A level more than two errors above the law keeps the first share of
# its loss when laws are compared, and the second of its weight when the factor is refined.
_LOSS_ABOVE, _WEIGHT_ABOVE = 0.7, 0.3
# The correction for clipping assumes Gaussian tails, and is doubted by this share of its logarithm.
_CLIPPING_DOUBT = 0.3
# Each further share of saturated pixels adds this much to a level's relative error.
_SATURATION_DOUBT = 20
# Offsets are tried this far below the darkest level, in units of the range of levels. Further
# down, the line cannot be told from a constant.
_OFFSETS = np.geomspace(1e-3, 1.3, 48)
# A typical level lies at this quantile: below the median, as texture only raises variances.
_TYPICAL = 0.3
# Air has under the first share of the typical gain, and under the second of all counts.
_AIR_GAIN, _AIR_COUNTS = 0.6, 0.15
# Bands that differ by this factor beyond chance still agree.
_AGREEING = 1.05
# Means that span fewer standard errors than this show a flat field, whose levels stay apart.
_FLAT_FIELD = 20


@dataclass(frozen=True)
class Curve:
    """One point for each level of brightness."""

    mean: Floats
    variance: Floats
    error: Floats
    """The relative uncertainty of each variance."""
    blocks: Floats
    """How many blocks have about this brightness."""
    clipped: Floats
    """The share of their pixels at the image's lowest value, and at its highest."""

    def fit(self, shape: Floats) -> tuple[float, float]:
        """Fit ``variance = factor * shape``, and return the loss and the factor.

        Texture can only add variance, so points above the law count less than points below.
        """
        if not np.all(shape > 0):
            return np.inf, 1.0
        losses, factors = self._tried(shape[None])
        factor = float(factors.flat[losses.argmin()])
        for _ in range(3):
            misfit = np.log(self.variance / (factor * shape))
            weights = 1 / (_FREEDOM * self.error**2 + misfit**2)
            weights *= np.where(misfit > 2 * self.error, _WEIGHT_ABOVE, 1)
            factor *= float(np.exp(misfit @ weights / weights.sum()))
        return float(losses.min()), factor

    def unclipped(self) -> "Curve":
        """Return the curve that Gaussian noise had before the values were clipped."""
        kept = left_by_clipping(self.clipped).prod(1)
        doubt = _CLIPPING_DOUBT * np.log(kept)
        return replace(self, variance=self.variance / kept, error=np.hypot(self.error, doubt))

    def unsaturated(self) -> "Curve":
        """Return the curve with little trust in the levels at which pixels saturate."""
        saturated = np.maximum(self.clipped[:, 1] - HARMLESS_SATURATION, 0)
        return replace(self, error=self.error + _SATURATION_DOUBT * saturated)

    def fit_offset(self) -> tuple[float, float]:
        """Return the loss and offset of the best straight line that rises with the mean."""
        span = np.ptp(self.mean)
        if span == 0:
            return np.inf, 0.0
        offsets = self.mean.min() - span * _OFFSETS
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
        typical = np.quantile(gains, _TYPICAL, weights=counts, method="inverted_cdf")
        air = (gains < _AIR_GAIN * typical) & (np.cumsum(counts) < _AIR_COUNTS * counts.sum())
        if not air.any():
            return -np.inf
        last = np.flatnonzero(air)[-1]
        return float(self.mean[last : last + 2].mean())

    def silent_below(self) -> float:
        """Return the brightness below which there is next to no noise, as in air; or −∞."""
        weights = self.blocks * (self.mean - self.mean.min()) + 1e-300
        typical = np.quantile(self.variance, _TYPICAL, weights=weights, method="inverted_cdf")
        silent = np.logical_and.accumulate(self.unclipped().variance < _SILENT * typical).sum()
        return float(self.mean[silent - 1 : silent + 1].mean()) if silent else -np.inf

    def above(self, level: float) -> "Curve":
        """Return the points that are brighter than `level`."""
        return Curve(*(each[self.mean > level] for each in vars(self).values()))

    def _tried(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Return, for each row of `shapes`, the losses of some likely factors, and those."""
        ratios = np.log(self.variance / shapes)
        between = np.linspace(ratios.min(1), median(ratios.T), 24, axis=1)
        tried = np.concatenate([ratios, between], 1)
        deviations = (ratios[:, None] - tried[..., None]) / self.error
        losses = np.log1p(deviations**2 / _FREEDOM) * np.where(deviations > 2, _LOSS_ABOVE, 1)
        return 2 * losses.sum(2), np.exp(tried)


def measure_curve(measured: Measured) -> Curve:
    """Return the noise variance of the flattest blocks at each level of brightness."""
    blocks, (variances, worth) = measured.blocks, measured.bands
    flat, points = measured.flatness, []
    whole = flat[:, 0] + flat[:, 1]
    # Each block's part in the sums below: three bands' counts, their variances, and its own weight.
    parts = np.column_stack(
        [
            np.einsum("nh,hb->nb", flat, worth),
            sum(flat[:, half, None] * worth[half] * variances[:, half] for half in (0, 1)),
            whole,
            whole * blocks.mean,
            whole[:, None] * blocks.clipped,
        ]
    )
    for rows in _distinct(blocks):
        summed = np.einsum("nk->k", parts.take(rows, axis=0))
        counts, bands, own = summed[:3], summed[3:6], summed[6:]
        if not counts.any():
            continue
        bands = bands[counts > 0] / counts[counts > 0]
        counts = counts[counts > 0] * blocks.fresh
        # The scene only ever adds: a band counts if it agrees with the lowest, chance allowed for.
        chance = np.sqrt(2 / counts)
        clean = bands * (1 - chance) <= np.min(bands * (1 + 2 * chance)) * _AGREEING
        variance = bands[clean] @ counts[clean] / counts[clean].sum()
        variance = max(variance, 1e-12 * bands.max(), 1e-300)
        # Texture shows as bands that disagree: mostly in the middle one, a little in the worst.
        texture = max(median(bands) / variance - 1, 0) + 0.1 * (bands.max() / variance - 1)
        mean, *clipped = own[1:] / own[0]
        points.append((mean, variance, counts[clean].sum(), texture, rows.size, *clipped))
    mean, variance, counts, texture, sizes, *clipped = np.array(points).T
    # In a flat field the means differ by noise alone, and no texture blurs the faint trend.
    by_noise = median(variance) * measured.shape.noise.max() / (blocks.energy.shape[1] + 1)
    doubt = min(_MISFIT, 0.01 * blocks.mean.var() / by_noise) * (1 + np.minimum(4 * texture, 4))
    return Curve(mean, variance, np.sqrt(2 / counts + doubt**2), sizes, np.transpose(clipped))


def _distinct(blocks: Blocks) -> list[NDArray[np.intp]]:
    """Merge groups that differ by noise alone, or a wide background outvotes what lies on it."""
    groups = blocks.by_brightness
    means = np.array([median(blocks.mean[rows]) for rows in groups])
    size = blocks.energy.shape[1] + 1
    finest = blocks.energy[:, size // 2 - 1 :].mean(1)
    errors = np.sqrt([median(finest[rows]) / size for rows in groups])
    if np.ptp(means) < _FLAT_FIELD * median(errors):
        return groups
    cuts = [0]
    for i in range(1, len(groups)):
        if means[i] - means[cuts[-1]] > 2 * errors[cuts[-1]]:
            cuts.append(i)
    return [np.concatenate(groups[a:b]) for a, b in zip(cuts, [*cuts[1:], None], strict=True)]
