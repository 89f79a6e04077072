"""Set12 under each kind of noise, with the true model and the way each is scored."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from harness import psnr
from scipy.ndimage import gaussian_filter

import napari_restore as nr


@dataclass(frozen=True)
class Trial:
    image: np.ndarray
    noise: nr.Gaussian | nr.Poisson | nr.Speckle
    score: Callable[[np.ndarray], float]
    blur: float = 0.0
    """The σ of the blur that correlates the noise."""


def gaussian(truth: np.ndarray, seed: int, sigma: float, blur: float = 0.0) -> Trial:
    noise = np.random.default_rng(seed).normal(size=truth.shape)
    if blur:
        noise = gaussian_filter(noise, blur, mode="wrap")
        noise /= noise.std()
    return Trial(truth + sigma * noise, nr.Gaussian(sigma), lambda out: psnr(out, truth), blur)


def poisson(truth: np.ndarray, seed: int, white: float) -> Trial:
    """Counts, stored on the grey scale so that the gain is not 1."""
    gain = 255 / white
    counts = np.random.default_rng(seed).poisson(truth / gain)
    return Trial(gain * counts, nr.Poisson(gain, 0), lambda out: psnr(out, truth))


def speckle(truth: np.ndarray, seed: int, looks: float) -> Trial:
    """Speckle on the power (grey + 1)², scored as amplitude."""
    power = (truth + 1) ** 2 * np.random.default_rng(seed).gamma(looks, 1 / looks, truth.shape)
    return Trial(power, nr.Speckle(looks), lambda out: psnr(np.sqrt(out.clip(0)) - 1, truth))
