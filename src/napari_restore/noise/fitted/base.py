"""What every kind of noise can do, with the bodies that suit additive noise.

*Stored* values are the image's own. *Linear* ones add up as the scene does: they are power for
speckle, and otherwise as stored. Arguments are linear unless they say otherwise. On a *unit* scale
the noise has variance 1.

Additive noise of any variance σ²(μ) needs only its stabilising transform, f(μ) = ∫ dμ / σ(μ), and
the inverse of that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from ...engine import Floats, Grid, Sample, Tile, Triple, centre
from ...engine.jit import jit
from ...engine.quantiles import thinned
from .. import correlation, draws
from ..spectrum import Spectrum
from ..unevenness import is_uneven, strength_in_box

# Correlations are followed this many pixels within a plane, and along z until they are this faint.
_REACH, _FAINT = 12, 0.005
_PIXELS, _ROWS, _COLUMNS = range(3)


@dataclass(frozen=True, eq=False)
class FittedNoise(ABC):
    """A model applied to one image. It holds no pixels."""

    model: Any
    grid: Grid
    thermal: float = 0.0
    """The power that a radar product had subtracted, and that linear values have back."""
    lowest: float = -math.inf
    """The least that a result may be."""
    middle: float | None = None
    """Of an image whose noise `around` evens out: the level that this leaves alone."""
    scaling: tuple[float, float] = (1.0, 0.0)
    """The file's scale and offset, if they are yet to be applied. Only speckle heeds them."""

    is_constant: ClassVar[bool] = False
    """Whether the variance is the same at every level."""

    def fitted_to(self, sample: Sample) -> Self:
        """Settle what depends on the image's pixels."""
        if not is_uneven(self.model) or not sample.values.size:
            return self
        return replace(self, middle=float(np.median(self.forward(thinned(sample.values, 10_000)))))

    @property
    def doubt(self) -> float:
        """The expected error of the variance's logarithm; 0 for a model that was given."""
        return self.model.doubt or 0.0

    # Stored and linear values.

    def linear(self, stored: Floats) -> Floats:
        return stored

    def stored(self, linear: Floats) -> Floats:
        return linear

    def stored_error(self, error: Floats, level: Floats) -> Floats:
        """Return a standard error at a level in the stored unit, to first order."""
        return error

    def of_linear_values(self) -> Self:
        """Return the noise of the image that `linear` makes."""
        return self

    # How strong the noise is.

    @property
    def relative(self) -> float:
        """The variance over the squared mean, of noise that multiplies the scene; else 0."""
        return 0.0

    @property
    def foot(self) -> float | None:
        """The level of an empty scene, if the variance grows from nothing there."""
        return None

    @property
    def floor(self) -> float:
        """The level under which the variance is taken to fall no further."""
        return -math.inf

    def variance(self, levels: Floats) -> Floats:
        """Return the variance of pixels with these means, where the map is 1."""
        return self.model.variance_at(levels)

    def bare_variance(self, levels: Floats) -> Floats:
        """Return it without a `floor`: what sparse pixels show on average."""
        return self.variance(levels)

    def strength(self, origin: Triple, shape: Triple) -> Floats:
        """Return the map: a factor on the standard deviation, which broadcasts to the box."""
        return strength_in_box(self.model, self.grid.shape, origin, shape)

    def deviation(self, levels: Floats, origin: Triple) -> Floats:
        """Return the standard deviation in a box with these means, without the stripes."""
        variance = self.variance(np.maximum(levels, self.floor))
        return np.sqrt(variance) * self.strength(origin, levels.shape)

    @property
    def stripes(self) -> tuple[float, ...]:
        """The standard deviation of the rows' offsets, and of the columns'."""
        return self.model.stripes or (0.0, 0.0)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.model, self.grid)

    # The stabilising transform, to a unit scale.

    @abstractmethod
    def stabilised(self, values: Floats) -> Floats:
        """Bring noisy values to it."""

    @abstractmethod
    def unstabilised(self, unit: Floats, residual: float = 0.0) -> Floats:
        """Return from it without bias. `residual` is the share of the noise's variance left."""

    def expected(self, means: Floats) -> Floats:
        """Return the average of `stabilised` over the noise."""
        return self.stabilised(means)

    def first_estimate(
        self, values: Floats, prior: Floats | None, run: Callable[[Floats], Floats]
    ) -> Floats:
        """Apply a filter of unit noise to the values, or to their departure from a `prior`."""
        known = 0.0 if prior is None else self.expected(self.floored(prior))
        return self.floored(self.unstabilised(run(self.stabilised(values) - known) + known))

    # Its tangent at an estimate μ, z = f(μ) + (y − μ) / σ(μ), keeps unit variance at low counts and
    # loses no precision at few looks. Denoising z is one step of Fisher scoring: it averages counts
    # and power, not their roots and logarithms.

    def linearised(self, estimate: Floats) -> Floats:
        """Return f(μ)."""
        return self.stabilised(estimate)

    def unit(self, estimate: Floats) -> Floats:
        """Return σ(μ), which broadcasts to the estimate."""
        return np.sqrt(self.variance(estimate))

    def departure(self, values: Floats, estimate: Floats) -> Floats:
        """Return z − f(μ)."""
        return (values - estimate) / self.unit(estimate)

    def stepped(self, estimate: Floats, step: Floats) -> Floats:
        """Move the estimate by a step that was found on the tangent."""
        return estimate + step * self.unit(estimate)

    def floored(self, estimate: Floats) -> Floats:
        """Raise an estimate to where it has a tangent."""
        return estimate

    def excess(self, values: Floats, estimate: Floats) -> Floats:
        """Return how many standard deviations each pixel stands out from the estimate."""
        return np.abs(self.departure(values, estimate))

    # The scale on which the frames of one scene are weighted sums of the same few images.

    def mixing(self, values: Floats) -> Floats:
        return values

    def unmixed(self, mixed: Floats) -> Floats:
        return mixed

    def mixing_moments(self, values: Floats) -> tuple[float, float]:
        """Return the mean and the variance that noise has on it, over these values."""
        known = values[~np.isnan(values)]
        return 0.0, float(self.bare_variance(known.mean(keepdims=True))[0]) if known.size else 1.0

    # The scale of the window filters, on which variance = additive + relative × mean².

    @property
    def additive(self) -> float:
        return 1.0

    def forward(self, stored: Floats) -> Floats:
        """Bring noisy pixels to it."""
        return self.stabilised(stored)

    def forward_means(self, stored: Floats) -> Floats:
        """Bring a noise-free estimate to it."""
        return self.expected(stored)

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        """Return to stored values, as `unstabilised` does."""
        return self.unstabilised(values, residual)

    def around(
        self, run: Callable[[Tile], NDArray], residual: float = 0.0, first: int = 0
    ) -> Callable[[Tile], NDArray]:
        """Make a kernel written for even noise on that scale work on the image's values.

        `run` must leave the tile's values as they are. A pixel that it did not change comes back
        exactly, free of any bias correction. `first` is the axis of (z, y, x) that comes first in
        the kernel's tiles.
        """

        def run_evenly(tile: Tile) -> NDArray:
            if self.middle is None:
                return run(tile)
            size = np.moveaxis(tile.values, 0, first).shape
            strength = np.moveaxis(self.strength(tile.origin, size), first, 0)
            strength = np.broadcast_to(strength, tile.values.shape)
            even = self.middle + (tile.values - self.middle) / strength
            after = run(replace(tile, values=even))
            before, even, strength = (centre(e, after.shape) for e in (tile.values, even, strength))
            return before + (after - even) * strength

        def run_on_scale(tile: Tile) -> NDArray:
            before = self.forward(tile.values)
            if before is tile.values:
                return run_evenly(tile)
            after = run_evenly(replace(tile, values=before))
            rounding = 8 * float(np.finfo(after.dtype).eps)
            after = np.ascontiguousarray(after, dtype=float)
            restored = self.backward(after, residual)
            _keep_unchanged(tile.values, before, after, rounding, restored)
            return restored

        return run_on_scale

    # The noise's tails.

    def normalised(self, stored: Floats) -> Floats:
        """Bring pixels to a scale on which even the noise's rare values are close to normal."""
        return self.forward(stored)

    def normalised_variance(self, levels: Floats) -> Floats | float:
        """Return the noise's variance at levels of that scale."""
        return self.additive

    def symmetric(self, errors: Floats) -> Floats:
        """Take the skew out of noise that is given in standard deviations."""
        return errors

    # Draws. The jitter of rows is no added noise, and is left out.

    def independent_draws(self, levels: Floats, rng: np.random.Generator) -> Floats:
        """Draw noise with the distribution of single pixels at these levels, where the map is 1."""
        return rng.standard_normal(levels.shape) * np.sqrt(self.bare_variance(levels))

    def disturbed(self, values: Floats, levels: Floats, noise: Floats) -> Floats:
        """Add `drawn` noise to noisy values, in such a way that Stein's identity holds."""
        return values + noise

    @cached_property
    def reach(self) -> Triple:
        """How far apart two pixels can lie whose noise is correlated, but for stripes."""
        rho = self.spectrum.between_planes
        planes = math.ceil(math.sqrt(math.log(_FAINT) / math.log(rho))) if rho > _FAINT else 0
        within = 0 if self.spectrum.is_white else _REACH
        return planes, within, within

    def drawn(self, deviation: Floats, origin: Triple, key: tuple[int, ...]) -> Floats:
        """Draw noise for a box. A key gives a pixel all but the same value in whatever box.

        Only its mean and covariance are the model's. It is made from random signs, whose squares
        do not vary, so that few draws give steady averages.
        """
        z, y, x = (start - margin for start, margin in zip(origin, self.reach, strict=True))
        padded = [n + 2 * margin for n, margin in zip(deviation.shape, self.reach, strict=True)]
        field = _signs((*key, _PIXELS), (z, y, x), tuple(padded))
        gain = np.ones((1, 1, 1))
        fz, fy, fx = (np.arange(n) / (2 * n) for n in padded)
        if self.reach[0]:
            gain = correlation.power_spectrum(self.spectrum.between_planes, fz)[:, None, None]
        if self.reach[1]:
            gain = gain * self.spectrum.at(fy, fx)
        if axes := [axis for axis in range(3) if self.reach[axis]]:
            field = scipy.fft.idctn(scipy.fft.dctn(field, axes=axes) * np.sqrt(gain), axes=axes)
        inner = tuple(slice(m, m + n) for m, n in zip(self.reach, deviation.shape, strict=True))
        noise = field[inner] * deviation
        (depth, rows, columns), (z, y, x) = deviation.shape, origin
        if any(self.stripes):
            noise += self.stripes[0] * _signs((*key, _ROWS), (z, y, 0), (depth, rows, 1))
            noise += self.stripes[1] * _signs((*key, _COLUMNS), (z, 0, x), (depth, 1, columns))
        return noise

    def covariance_with(self, weights: Floats, deviation: Floats) -> Floats:
        """Return each pixel's covariance with the weighted sum of a box's pixels."""
        field = weights * deviation
        if self.reach[0]:
            lags = np.arange(-self.reach[0], self.reach[0] + 1)
            taps = correlation.autocorrelation(self.spectrum.between_planes, lags)
            field = scipy.ndimage.correlate1d(field, taps, 0, mode="constant")
        if self.reach[1]:
            _, rows, columns = field.shape
            y, x = (np.arange(-min(n - 1, _REACH), min(n, _REACH + 1)) for n in (rows, columns))
            size = [scipy.fft.next_fast_len(n + _REACH, real=True) for n in (rows, columns)]
            taps = np.zeros(size)
            taps[y[:, None], x] = self.spectrum.lags[np.abs(y)[:, None], np.abs(x)]
            field = scipy.fft.irfftn(scipy.fft.rfftn(field, size) * scipy.fft.rfftn(taps), size)[
                :, :rows, :columns
            ]
        field = field * deviation
        for axis, stripe in zip((2, 1), self.stripes, strict=True):
            field += stripe**2 * weights.sum(axis, keepdims=True)
        return field


class ConstantNoise(FittedNoise):
    """Additive noise of one variance. The window filters take its values as they are."""

    is_constant = True

    @property
    def additive(self) -> float:
        return float(self.model.sigma**2)

    def stabilised(self, values: Floats) -> Floats:
        return values / (self.model.sigma or 1.0)

    def unstabilised(self, unit: Floats, residual: float = 0.0) -> Floats:
        return unit * (self.model.sigma or 1.0)

    def unit(self, estimate: Floats) -> Floats:
        return np.full((1,) * estimate.ndim, self.model.sigma or 1.0)

    def forward(self, stored: Floats) -> Floats:
        return stored

    def forward_means(self, stored: Floats) -> Floats:
        return stored

    def backward(self, values: Floats, residual: float = 0.0) -> Floats:
        return values


def _signs(key: tuple[int, ...], origin: Triple, shape: tuple[int, ...]) -> Floats:
    return np.where(draws.uniform(key, origin, shape) < 0.5, -1.0, 1.0)


@jit
def _keep_unchanged(
    values: Floats, before: Floats, after: Floats, rounding: float, restored: Floats
) -> None:
    """Put `values` into `restored` where `after` equals `before`. The first two have a margin."""
    depth, rows, columns = after.shape
    dz, dy = (before.shape[0] - depth) // 2, (before.shape[1] - rows) // 2
    dx = (before.shape[2] - columns) // 2
    for z in range(depth):
        for y in range(rows):
            stored, old = values[z + dz, y + dy, dx:], before[z + dz, y + dy, dx:]
            new, out = after[z, y], restored[z, y]
            for x in range(columns):
                same = abs(new[x] - old[x]) <= rounding * abs(old[x])
                out[x] = stored[x] if same else out[x]
