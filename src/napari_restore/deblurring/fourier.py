"""Periodic arrays, their frequencies, and a blur on them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..engine import Floats
from ..noise.correlation import power_spectrum


@dataclass(frozen=True)
class Frequencies:
    """The frequencies of ``rfftn`` on a (z, y, x) array, and what depends on them alone."""

    shape: tuple[int, ...]
    steps: tuple[float, float, float]

    @property
    def cycles(self) -> tuple[Floats, ...]:
        """Per pixel, for each axis, shaped to broadcast."""
        z, y, x = self.shape
        return np.ix_(fft.fftfreq(z), fft.fftfreq(y), fft.rfftfreq(x))

    def roughness(self, order: int) -> Floats:
        """Return Ω = Σ ω^(2 × order), with ω in radians per pixel of the finest axis."""
        z, y, x = (
            (2 * np.pi * cycles / step) ** (2 * order)
            for cycles, step in zip(self.cycles, self.steps, strict=True)
        )
        return z + y + x

    def in_widths(self, sigmas: Floats) -> Floats:
        """Return |σ ω|, at which a Gaussian of these σ in pixels passes exp(−|σ ω|² / 2)."""
        z, y, x = ((2 * np.pi * s * f) ** 2 for s, f in zip(sigmas, self.cycles, strict=True))
        return np.sqrt(z + y + x)

    def diffusion(self, sigmas: Floats) -> Floats:
        """Return the transfer of the discrete Gaussian, which keeps its variance however narrow."""
        z, y, x = (
            s**2 * (np.cos(2 * np.pi * f) - 1) for s, f in zip(sigmas, self.cycles, strict=True)
        )
        return np.exp(z + y + x)

    def noise(self, correlation: tuple[float, float, float], least: float = 1.0) -> Floats:
        """Return the power spectrum of noise of unit variance, raised to `least`.

        Correlated noise promises that fine detail is almost free of error. Neither its model nor
        the PSF is exact enough to believe that, so no frequency is trusted more than if it were
        white.
        """
        z, y, x = map(power_spectrum, correlation, self.cycles)
        return np.maximum(z * y * x, least)


class Convolution:
    """A blur of periodic (z, y, x) arrays of one shape."""

    spectrum: Floats
    """Of the blurred image."""
    window: tuple[slice, ...]
    """Where the image lies. The rest of the array leads back to its start."""

    def __init__(self, frequencies: Frequencies, transfer: Floats) -> None:
        self.frequencies, self.transfer = frequencies, transfer
        self.gain = transfer.real**2 + transfer.imag**2
        self.shape = frequencies.shape
        self._axes = (0, 1, 2) if self.shape[0] > 1 else (1, 2)

    def forward(self, values: Floats) -> Floats:
        return fft.rfftn(values, axes=self._axes)

    def backward(self, spectrum: Floats) -> Floats:
        return fft.irfftn(spectrum, [self.shape[axis] for axis in self._axes], axes=self._axes)

    def quickly_backward(self, spectrum: Floats, unit: float) -> Floats:
        """Transform in single precision, which will do for what is not far above the `unit`."""
        scaled = np.multiply(spectrum, 1 / unit, out=np.empty(spectrum.shape, np.complex64))
        return np.multiply(self.backward(scaled), unit, dtype=float)

    def mean(self, response: Floats) -> float:
        """Return the mean over all frequencies, half of which ``rfftn`` leaves out."""
        twice = response[..., 1 : (self.shape[2] + 1) // 2]
        return float((response.sum() + twice.sum()) / np.prod(self.shape))
