"""The sharp image's power spectrum, as a power law fitted through the blur and the noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..engine import Floats
from ..engine.pixels import filled
from .fourier import Frequencies
from .psf import PointSpread

# The least block of the periodogram. A small one resolves little, but many are averaged.
_BLOCK = (16, 64, 64)
# From scattered points (0), over natural scenes (about 2), to very smooth ones.
_EXPONENTS = np.arange(0, 5.01, 0.25)
# Below this |H|², what is seen at a frequency is not taken for signal.
_STOPPED = 1e-3
# The least Sf × ω². A few features on a wide background hardly show in the mean periodogram.
_FAINTEST = 0.1
# Eight to a decade, as the error changes little near its minimum.
_ALPHAS = np.geomspace(1e-8, 1e12, 161)
# Correlated noise is given this share of its mean at every frequency, as rounding leaves some.
_WHITE_FLOOR = 0.01
# At most this share of the frequencies counts as stopped.
_MOST_STOPPED = 0.3
# So many frequencies, and rounds, are plenty for a fit of two numbers.
_FREQUENCIES, _ROUNDS = 3000, 20


@dataclass(frozen=True)
class PowerLaw:
    """The spectrum is ``ratio × ω^−exponent`` times the mean noise variance."""

    ratio: float = 1.0
    exponent: float = 2.0
    knee: float = 0.1
    """Below this ω nothing was measured. The spectrum is taken to rise, which keeps local means."""

    def noise_over_signal(self, frequencies: Frequencies, noise: Floats) -> Floats:
        """Return Sn / Sf of equation 8."""
        squared = frequencies.roughness(1)
        signal = self.ratio * (squared + self.knee**2) ** (1 - self.exponent / 2)
        return noise * squared / np.maximum(signal, _FAINTEST)


def block(psf: PointSpread, within: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape whose frequencies are close enough to resolve the blur."""
    return tuple(
        min(max(least, 6 * radius), 3 * least, length)
        for least, radius, length in zip(_BLOCK, psf.radius, within, strict=True)
    )


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Welch's estimate of an image's power spectrum, in units of the noise's mean variance."""

    frequencies: Frequencies
    power: Floats
    window: Floats
    pixels: int
    """How many went into it."""

    @classmethod
    def of(
        cls,
        patches: list[Floats],
        deviation: float,
        psf: PointSpread,
        steps: tuple[float, float, float],
        extended: bool = True,
    ) -> "Periodogram | None":
        """Return None if the image is too small to have one.

        A whole image is `extended` by reflection, so that what lies near its border counts as much
        as the rest. The kink that this makes is sharper than any PSF.
        """
        if not patches or deviation == 0:
            return None
        frequencies = Frequencies(block(psf, patches[0].shape), steps)
        if np.count_nonzero(frequencies.roughness(1)) < 8:
            return None
        z, y, x = (np.hanning(length + 2)[1:-1] for length in frequencies.shape)
        window = z[:, None, None] * y[:, None] * x
        window /= np.sqrt(np.sum(window**2))
        pixels = sum(int(np.count_nonzero(~np.isnan(patch))) for patch in patches)
        # Along an axis that holds one block only, the window hides half of them.
        pixels //= 2 ** sum(
            1 < a < 1.5 * b for a, b in zip(patches[0].shape, window.shape, strict=True)
        )
        return cls(frequencies, _welch(patches, window, deviation, extended), window, pixels)

    def gain(self, psf: PointSpread) -> Floats:
        """Return |H|² as the window smears it, which fills in its narrow zeros."""
        shape = self.frequencies.shape
        transfers = psf.transfer(shape), fft.rfftn(self.window)
        return fft.rfftn(math.prod(fft.irfftn(np.abs(h) ** 2, shape) for h in transfers)).real


def fit_power_law(periodogram: Periodogram, noise: Floats, psf: PointSpread) -> PowerLaw:
    """Maximise Whittle's likelihood of the periodogram, |H|² Sf + Sn."""
    shape, squared = periodogram.frequencies.shape, periodogram.frequencies.roughness(1)
    seen = squared > 0
    measured, gain = periodogram.power[seen], periodogram.gain(psf)[seen]
    noise = np.maximum(noise[seen], _WHITE_FLOOR)
    # What the blur cannot have let through is never signal, though it exceed the noise: it comes
    # from filled holes, from spikes, or from too wide a PSF.
    stopped = gain <= min(np.quantile(gain, _MOST_STOPPED), _STOPPED)
    if stopped.any():
        noise = noise + max(np.mean(measured[stopped] - noise[stopped]), 0)
    gain = np.where(gain > _STOPPED / 100, gain, 0)
    some = np.s_[:: 1 + 2 * (measured.size // (2 * _FREQUENCIES))]
    measured, gain, noise, squared = measured[some], gain[some], noise[some], squared[seen][some]

    knee = 2 * math.pi / max(*shape, _BLOCK[-1])
    laws = gain / squared * (squared + knee**2) ** (1 - _EXPONENTS[:, None] / 2)
    ratios = (np.maximum(measured.sum(), 1e-6) / np.maximum(laws.sum(1), 1e-12))[:, None]
    for _ in range(_ROUNDS):
        model = ratios * laws + noise
        change = np.sum(laws * measured / model**2, 1) / np.maximum(np.sum(laws / model, 1), 1e-300)
        # A multiplicative update, overshot to converge sooner, and bounded so that it does.
        ratios = np.maximum(ratios * np.clip(change, 0.1, 10)[:, None] ** 1.5, 1e-6)
    model = ratios * laws + noise
    best = np.argmin(np.sum(np.log(model) + measured / model, 1))
    return PowerLaw(float(ratios[best, 0]), float(_EXPONENTS[best]), knee)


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
    roughness, passed = roughness[seen], gain * noise[seen]

    def error(alpha: float) -> float:
        penalty = alpha * roughness
        return np.sum((penalty**2 * signal + passed) / (gain + penalty) ** 2)

    return float(min(_ALPHAS, key=error))


def _welch(patches: list[Floats], window: Floats, unit: float, extended: bool) -> Floats:
    """Average the power of blocks. They overlap, so that no point hides in a window's foot."""
    shape = window.shape
    total, count = np.zeros((*shape[:2], shape[2] // 2 + 1)), 0
    margins = [(length // 2 * (extended and len(patches) == 1),) * 2 for length in shape]
    for patch in patches:
        values = np.pad(filled(patch) / unit, margins, mode="symmetric")
        hops = tuple(slice(None, None, max(length // 2, 1)) for length in shape)
        for row in sliding_window_view(values, shape)[hops]:
            for blocks in row:
                centred = blocks - blocks.mean((1, 2, 3), keepdims=True)
                spectra = fft.rfftn((centred * window).astype(np.float32), axes=(1, 2, 3))
                total += np.sum(np.square(np.abs(spectra), dtype=float), 0)
                count += len(blocks)
    return total / count
