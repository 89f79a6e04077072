"""A point-spread function on an image's grid, and what the methods need to know of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ...engine import Floats, Triple
from . import measured
from .width import FWHM_PER_SIGMA, widths_in_pixels

# Reflecting may move this share of the weight, as the noise of a measured bead does.
_ASYMMETRY = 0.05
# The blur's band ends where |H| falls to this share of its core's.
_BAND_EDGE = 0.03


@dataclass(frozen=True, eq=False)
class PointSpread:
    weights: Floats
    """(z, y, x), summing to 1, and centred on the index ``length // 2`` of each axis."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def gaussian(cls, sigmas: Sequence[float]) -> "PointSpread":
        """Sample a Gaussian with these σ in pixels, out to 4 σ as SciPy does."""
        weights = np.ones(())
        for sigma in sigmas:
            radius = int(4 * sigma + 0.5)
            distances = np.arange(-radius, radius + 1) / (sigma or 1)
            weights = np.multiply.outer(weights, np.exp(-(distances**2) / 2))
        return cls(weights / weights.sum())

    @cached_property
    def radius(self) -> Triple:
        """How far from the centre all but a five-hundredth of the weight lies."""
        radii = []
        for axis, length in enumerate(self.weights.shape):
            profile = np.abs(np.moveaxis(self.weights, axis, 0).reshape(length, -1).sum(1))
            within = np.bincount(np.abs(np.arange(length) - length // 2), profile).cumsum()
            radii.append(int(np.searchsorted(within, (1 - 1 / 500) * within[-1])))
        z, y, x = radii
        return z, y, x

    @cached_property
    def mirrors(self) -> bool:
        """Whether it is its own mirror image along each axis, and so blurs reflections alike."""
        odd = np.pad(self.weights, [(0, 1 - length % 2) for length in self.weights.shape])
        return all(np.abs(odd - np.flip(odd, axis)).sum() < _ASYMMETRY for axis in range(3))

    @cached_property
    def sigmas(self) -> Floats:
        """The σ, in pixels, of the Gaussian that is as wide at half its height."""
        framed = np.pad(self.weights, [(int(length > 1),) * 2 for length in self.weights.shape])
        return widths_in_pixels(framed) / FWHM_PER_SIGMA

    @cached_property
    def core_share(self) -> float:
        """The weight of that Gaussian. It is a tenth or so in a widefield stack, and mostly 1."""
        volume = np.prod(np.maximum(self.sigmas * math.sqrt(2 * math.pi), 1))
        return min(float(self.weights.max() * volume), 1.0)

    @cached_property
    def scales(self) -> Floats:
        """The `sigmas`, or less where finer detail passes, as through a disc or a streak."""
        shape = tuple(
            scipy.fft.next_fast_len(2 * n, real=True) - (n == 1) for n in self.weights.shape
        )
        passed = np.nonzero(np.abs(self.transfer(shape)) > _BAND_EDGE * self.core_share)
        edges = [(np.minimum(k, n - k).max() + 0.5) / n for k, n in zip(passed, shape, strict=True)]
        of_band = math.sqrt(-2 * math.log(_BAND_EDGE)) / (2 * math.pi * np.array(edges))
        # The edge is known to half a step of frequency.
        return np.minimum(self.sigmas, 1.1 * of_band)

    def narrowed(self, factor: float) -> "PointSpread":
        """Return the same shape at a share of its width."""
        weights = measured.resampled(self.weights, (1 / factor,) * 3)
        return replace(self, weights=weights / weights.sum())

    def transfer(self, shape: tuple[int, ...]) -> Floats:
        """Return H at the frequencies of ``rfftn`` on an array of this shape."""
        return scipy.fft.rfftn(self.wrapped(shape))

    def wrapped(self, shape: tuple[int, ...], kind: type = float) -> Floats:
        """Return the weights on a periodic array, with their centre in its first corner."""
        wrapped: Floats = np.zeros(shape, kind)
        places = (
            (np.arange(length) - length // 2) % period
            for length, period in zip(self.weights.shape, shape, strict=True)
        )
        np.add.at(wrapped, np.ix_(*places), self.weights)
        return wrapped
