"""Ending at a stated resolution: the scene as a Gaussian PSF T would show it.

The result is T x + R (I − H x), where x is the sharp estimate. R is T / H where that softens, and x
then drops out. Where it would sharpen, R is H / T: what the estimate left unexplained comes back,
but is never amplified. So a target that equals the PSF changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import fft

from ..engine import Floats, Kernel, Tile
from ..engine.pixels import filled
from .fourier import Frequencies
from .periodic_extension import PeriodicTile
from .psf import PointSpread
from .spectrum import block

# Below this, a transfer function is its truncation's ripple or a bead's noise, and the ratio of two
# is taken from their widths.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True)
class Target:
    psf: PointSpread
    wanted: PointSpread

    @cached_property
    def softens(self) -> bool:
        """Whether no frequency has to be raised."""
        shape = block(self.psf, tuple(2 * n - 1 for n in self._span))
        lost = np.abs(self.wanted.transfer(shape)) - np.abs(self.psf.transfer(shape))
        return bool(lost.max() < _NEGLIGIBLE)

    def of_estimate(self, field: PeriodicTile, sharp: Floats) -> Floats:
        spectrum = field.forward(sharp)
        rest = self._ratio(field.frequencies) * (field.spectrum - field.transfer * spectrum)
        return field.backward(self.wanted.transfer(field.shape) * spectrum + rest)

    def softening(self) -> Kernel:
        """Return the plain convolution that serves if the target `softens`."""
        return convolving(self._ratio, self._span)

    @property
    def _span(self) -> tuple[int, ...]:
        return tuple(np.maximum(self.psf.weights.shape, self.wanted.weights.shape).tolist())

    def _ratio(self, frequencies: Frequencies) -> Floats:
        own, wanted = (each.transfer(frequencies.shape) for each in (self.psf, self.wanted))
        between = np.sqrt(np.abs(self.wanted.sigmas**2 - self.psf.sigmas**2))
        return bridge(own, wanted, between, frequencies)


def bridge(own: Floats, wanted: Floats, between: Floats, frequencies: Frequencies) -> Floats:
    """Return wanted / own where that softens, and else its inverse. `between` is its σ, roughly."""
    beyond = _NEGLIGIBLE**2 * np.exp(-(frequencies.in_widths(between) ** 2) / 2)
    larger = np.maximum(np.abs(own), np.abs(wanted))
    return (wanted * own.conj() + beyond) / (larger**2 + _NEGLIGIBLE**2)


def convolving(response: Callable[[Frequencies], Floats], span: tuple[int, ...]) -> Kernel:
    """Return the kernel of a filter whose weights lie within an array of the shape `span`."""
    z, y, x = (length // 2 + 2 * (length > 1) for length in span)
    return Kernel(partial(convolved, response), (z, y, x))


def convolved(response: Callable[[Frequencies], Floats], tile: Tile) -> Floats:
    size = tile.values.shape
    shape = tuple(fft.next_fast_len(length, real=True) for length in size)
    room = [(0, whole - own) for whole, own in zip(shape, size, strict=True)]
    spectrum = fft.rfftn(np.pad(filled(tile.values), room, mode="symmetric"))
    spectrum *= response(Frequencies(shape, (1, 1, 1)))
    return fft.irfftn(spectrum, shape)[tuple(map(slice, size))]
