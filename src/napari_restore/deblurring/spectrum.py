"""The sharp image's power spectrum, as a power law fitted through the blur and the noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..engine import Floats
from ..engine.pixels import filled
from .field import Frequencies
from .psf import PointSpread

_BLOCK = (16, 64, 64)
_EXPONENTS = np.arange(0, 5.01, 0.25)
_ALPHAS = np.geomspace(1e-8, 1e4, 97)


@dataclass(frozen=True)
class PowerLaw:
    """The spectrum is ``ratio × ω^−exponent`` times the mean noise variance."""

    ratio: float = 1.0
    exponent: float = 2.0

    def noise_over_signal(self, frequencies: Frequencies, noise: Floats) -> Floats:
        """Return Sn / Sf of equation 8. It is 0 for the mean, which so is always kept."""
        squared = frequencies.roughness(1)
        return np.where(squared > 0, noise * squared ** (self.exponent / 2) / self.ratio, 0.0)


def fit_power_law(
    patches: list[Floats],
    variance: float,
    correlation: tuple[float, float, float],
    psf: PointSpread,
    steps: tuple[float, float, float],
) -> PowerLaw:
    """Maximise Whittle's likelihood of the mean periodogram, |H|² Sf + Sn."""
    if not patches or variance == 0:
        return PowerLaw()
    shape = tuple(map(min, patches[0].shape, _BLOCK))
    frequencies = Frequencies(shape, steps)
    squared = frequencies.roughness(1)
    seen = squared > 0
    if seen.sum() < 8:
        return PowerLaw()
    measured = _periodogram(patches, shape, math.sqrt(variance))[seen]
    gain = np.abs(psf.transfer(shape)[seen]) ** 2
    noise = frequencies.noise(correlation)[seen]
    # The window leaks a little power into the blur's zeros, where it must not count as signal.
    noise = noise + 1e-7 * measured.mean()
    some = np.s_[:: 1 + 2 * (measured.size // 6000)]
    measured, gain, noise, squared = measured[some], gain[some], noise[some], squared[seen][some]

    laws = gain * squared ** (-_EXPONENTS[:, None] / 2)
    ratios = (np.maximum(measured.sum(), 1e-6) / np.maximum(laws.sum(1), 1e-12))[:, None]
    for _ in range(20):
        model = ratios * laws + noise
        change = np.sum(laws * measured / model**2, 1) / np.maximum(np.sum(laws / model, 1), 1e-300)
        ratios = np.maximum(ratios * np.clip(change, 0.1, 10)[:, None] ** 1.5, 1e-6)
    model = ratios * laws + noise
    best = np.argmin(np.sum(np.log(model) + measured / model, 1))
    return PowerLaw(float(ratios[best, 0]), float(_EXPONENTS[best]))


def best_alpha(
    law: PowerLaw,
    correlation: tuple[float, float, float],
    psf: PointSpread,
    frequencies: Frequencies,
    order: int,
) -> float:
    """Return the α of equation 7 with the least expected squared error."""
    roughness = frequencies.roughness(order)
    seen = roughness > 0
    if not seen.any():
        return 1.0
    noise = frequencies.noise(correlation)
    signal = noise[seen] / law.noise_over_signal(frequencies, noise)[seen]
    gain = np.abs(psf.transfer(frequencies.shape)[seen]) ** 2
    penalty = _ALPHAS[:, None] * roughness[seen]
    errors = (penalty**2 * signal + gain * noise[seen]) / (gain + penalty) ** 2
    return float(_ALPHAS[np.argmin(errors.sum(1))])


def _periodogram(patches: list[Floats], shape: tuple[int, ...], unit: float) -> Floats:
    """Return Welch's estimate. Its blocks overlap, so that no point hides in a window's foot."""
    z, y, x = (np.hanning(length + 2)[1:-1] for length in shape)
    window = z[:, None, None] * y[:, None] * x
    total, count = 0.0, 0
    for patch in patches:
        hops = tuple(slice(None, None, max(length // 2, 1)) for length in shape)
        for row in sliding_window_view(filled(patch) / unit, shape)[hops]:
            for blocks in row:
                centred = blocks - blocks.mean((1, 2, 3), keepdims=True)
                total += np.sum(np.abs(fft.rfftn(centred * window, axes=(1, 2, 3))) ** 2, 0)
                count += len(blocks)
    return total / (count * np.sum(window**2))
