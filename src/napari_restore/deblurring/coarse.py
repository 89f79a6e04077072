"""A tile on a grid that suits its blur, so that the prior's patches have the size of the blur.

The sharp image is a cubic spline over the coarser grid, and its coefficients are solved for. The
spline counts as part of the blur, so it costs no contrast, and it cannot ring or go negative.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..engine import Floats
from .fourier import Convolution, Frequencies
from .periodic_extension import PeriodicTile

# The blur's σ on the coarser grid. A grid that would be less than that much coarser is not made.
_SIGMA, _LEAST_STEP = 1.7, 1.4
_SHORTEST = 16


class CoarseTile(Convolution):
    def __init__(self, field: PeriodicTile, sigmas: Floats) -> None:
        """Take the blur's σ in pixels."""
        self.field = field
        shape = tuple(map(_length, field.shape, sigmas / _SIGMA))
        self.steps = np.divide(field.shape, shape)
        self.share = 1 / float(self.steps.prod())
        """Of the pixels, and so of white noise's variance."""
        z, y, x = (
            np.sinc(cycles * step) ** 4 if step > 1 else np.ones(1)
            for cycles, step in zip(field.frequencies.cycles, self.steps, strict=True)
        )
        self.spline = z * y * x
        nz, ny, nx = shape
        self._band = np.ix_(_signed(nz), _signed(ny), np.arange(nx // 2 + 1))
        dz, dy, dx = self.steps * field.frequencies.steps
        super().__init__(Frequencies(shape, (dz, dy, dx)), self.band(field.transfer * self.spline))
        self.spectrum = self.band(field.spectrum) * self.share
        self.window = tuple(
            slice(math.ceil(part.stop / step))
            for part, step in zip(field.window, self.steps, strict=True)
        )

    def band(self, response: Floats) -> Floats:
        """Return the part of a function of the fine frequencies that this grid has."""
        whole = np.broadcast_to(response, self.field.gain.shape)
        return whole if self.share == 1 else whole[self._band]

    def sampled(self, values: Floats | float) -> Floats:
        """Take the nearest values of a smooth map of the tile, with or without its gap."""
        values = np.array(values, ndmin=3)
        for axis, (length, period) in enumerate(zip(values.shape, self.field.shape, strict=True)):
            places = np.round(np.arange(self.shape[axis]) * self.steps[axis]).astype(int)
            places = np.where(places < (length + period) / 2, np.minimum(places, length - 1), 0)
            values = values.take(places, axis) if length > 1 else values
        return values

    def drawn(self, coefficients: Floats) -> Floats:
        """Return the spline on the fine grid."""
        if self.share == 1:
            return coefficients
        nz, ny, nx = self.field.shape
        fine = _signed(nz), _signed(ny), np.arange(nx // 2 + 1)
        repeated = np.ix_(*(each % n for each, n in zip(fine, self.shape, strict=True)))
        return self.field.backward(fft.fftn(coefficients)[repeated] * (self.spline / self.share))


def _length(fine: int, step: float) -> int:
    coarse = fft.next_fast_len(max(round(fine / max(step, 1)), _SHORTEST), real=True)
    return coarse if step >= _LEAST_STEP and coarse < fine else fine


def _signed(length: int) -> NDArray[np.intp]:
    return np.round(fft.fftfreq(length) * length).astype(int)
