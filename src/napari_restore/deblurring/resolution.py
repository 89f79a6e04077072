"""Ending at a stated resolution: the scene as a Gaussian PSF T would show it.

The image is taken for that scene, blurred by the excess H / T, and only the excess is undone. Where
T is the lower of the two, the image is blurred by T / H instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from ..engine import Floats, Kernel, Tile
from ..engine.pixels import filled
from .fourier import Frequencies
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

    @cached_property
    def excess(self) -> PointSpread:
        """The blur that is to be undone."""
        shape = tuple(
            n + 2 * r + (n + 1) % 2
            for n, r in zip(self.psf.weights.shape, self.wanted.radius, strict=True)
        )
        frequencies = Frequencies(shape, (1, 1, 1))
        own, wanted = self.psf.transfer(shape), self.wanted.transfer(shape)
        between = np.sqrt(np.maximum(self.psf.sigmas**2 - self.wanted.sigmas**2, 0))
        ratio = bridge(np.maximum(np.abs(own), np.abs(wanted)), own, between, frequencies)
        weights = fft.fftshift(fft.irfftn(ratio, shape))
        return PointSpread(weights / weights.sum())

    def softening(self) -> Kernel:
        """Return the plain convolution, which is all there is to do if the target `softens`."""
        return convolving(self._softer, self._span)

    def finishing(self, kernel: Kernel) -> Kernel:
        """Follow a kernel that undoes the `excess` by the softening, if any axis needs one."""
        if np.all(self.wanted.sigmas <= self.psf.sigmas):
            return kernel
        softening = self.softening()
        z, y, x = np.add(kernel.reach, softening.reach).tolist()
        return replace(kernel, run=partial(_in_turn, kernel, softening), reach=(z, y, x))

    @property
    def _span(self) -> tuple[int, ...]:
        return tuple(np.maximum(self.psf.weights.shape, self.wanted.weights.shape).tolist())

    def _softer(self, frequencies: Frequencies) -> Floats:
        own, wanted = (each.transfer(frequencies.shape) for each in (self.psf, self.wanted))
        between = np.sqrt(np.maximum(self.wanted.sigmas**2 - self.psf.sigmas**2, 0))
        own = own if self.softens else np.maximum(np.abs(own), np.abs(wanted))
        return bridge(own, wanted, between, frequencies)


def _in_turn(first: Kernel, second: Kernel, tile: Tile) -> Floats:
    return second.run(replace(tile, values=first.run(tile)))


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
