"""A tile made periodic for the FFT, in which what was never observed is solved for.

Pixels beyond the image's border, missing pixels and spikes all get the values that the blur and
the known pixels make most likely. No step is left for the inverse filter to ring on.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..engine import Floats, Triple, checkpoint
from .fourier import Convolution, Frequencies
from .psf import PointSpread

# A regularised inverse rings for several radii of the PSF, and the denoiser looks a patch further.
_RINGING, _PATCH = 5, 12
# The same in σ of its core.
_RINGING_OF_CORE = 17


class PeriodicTile(Convolution):
    """`values[window]` is the tile; a gap after it along each axis leads back to its start."""

    def __init__(
        self,
        values: Floats,
        unknown: NDArray[np.bool_],
        borders: list[tuple[bool, bool]],
        psf: PointSpread,
        steps: tuple[float, float, float],
    ) -> None:
        """Take first guesses in `values` where `unknown`, and which sides end the image."""
        self.window = tuple(slice(0, length) for length in values.shape)
        for axis, (radius, sides) in enumerate(zip(psf.radius, borders, strict=True)):
            length = values.shape[axis]
            gap = fft.next_fast_len(length + 2 * radius + 6, real=True) - length
            if length > 1:
                values, unknown = _bridged(values, unknown, axis, gap, sides)
        self.values = np.ascontiguousarray(values)
        self.unknown = np.flatnonzero(unknown)
        super().__init__(Frequencies(values.shape, steps), psf.transfer(values.shape))
        self.spectrum = self.forward(self.values)

    def forget(self, places: NDArray[np.intp]) -> None:
        """Count the pixels at these flat indices as unknown too."""
        self.unknown = np.union1d(self.unknown, places)

    def complete(self, weight: Floats, steps: int, tolerance: float) -> None:
        """Move the unknown pixels to minimise Σ weight × |spectrum|².

        Conjugate gradients stop after `steps`, or when no pixel moves by more than `tolerance`.
        """
        if self.unknown.size == 0:
            return
        # In units of the tolerance, single precision is enough and twice as fast.
        weight = (weight / max(weight.max(), 1e-30)).astype(np.float32)
        misfit = (self.spectrum * weight / -tolerance).astype(np.complex64)
        downhill = direction = self.backward(misfit).ravel()[self.unknown].astype(float)
        slope, moved = _dot(downhill, downhill), np.zeros_like(downhill)
        spread = np.zeros(self.values.shape, np.float32)
        for _ in range(steps):
            checkpoint()
            spread.ravel()[self.unknown] = direction
            bent = self.backward(weight * self.forward(spread)).ravel()[self.unknown]
            curvature = _dot(direction, bent)
            if not 0 < curvature < math.inf:
                break
            move = slope / curvature * direction
            moved += move
            if np.abs(move).max() < 1:
                break
            downhill = downhill - slope / curvature * bent
            slope, before = _dot(downhill, downhill), slope
            direction = downhill + slope / before * direction
        self.values.ravel()[self.unknown] += tolerance * moved
        self.spectrum = self.forward(self.values)


def ringing(psf: PointSpread) -> list[int]:
    """Return how far a regularised inverse rings. In a stack, a PSF's faint cone rings little."""
    reach = _RINGING * np.array(psf.radius)
    if psf.radius[0]:
        reach = np.minimum(reach, psf.radius + np.ceil(_RINGING_OF_CORE * psf.sigmas).astype(int))
    return reach.tolist()


def margin(psf: PointSpread, shape: Triple, core: Triple) -> Triple:
    """Return the reach beyond which a regularised inverse has died away."""
    z, y, x = (
        0 if length <= within or within == 1 else min(length, reach + _PATCH)
        for reach, length, within in zip(ringing(psf), shape, core, strict=True)
    )
    return z, y, x


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("i,i", a, b))


def _bridged(
    values: Floats, unknown: NDArray[np.bool_], axis: int, gap: int, sides: tuple[bool, bool]
) -> tuple[Floats, NDArray[np.bool_]]:
    """Append a fade from the reflection of the last pixels to that of the first."""
    values, unknown = np.moveaxis(values, axis, -1), np.moveaxis(unknown, axis, -1)
    length = values.shape[-1]
    mirrored = np.pad(np.arange(length), gap, mode="symmetric")
    # The first and last sixth of the gap stay pure reflections.
    ramp = np.clip(np.linspace(-0.25, 1.25, gap), 0, 1)
    fade = (1 - np.cos(np.pi * ramp)) / 2
    after, before = values[..., mirrored[-gap:]], values[..., mirrored[:gap]]
    # Where a tile ends inside the image, its margin takes up the error of the guess.
    free = np.broadcast_to(any(sides), after.shape)
    return (
        np.moveaxis(np.concatenate([values, after + fade * (before - after)], -1), -1, axis),
        np.moveaxis(np.concatenate([unknown, free], -1), -1, axis),
    )
