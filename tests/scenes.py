"""Seeded scenes that many tests share, and the scores of a result."""

import numpy as np
from scipy.ndimage import gaussian_filter


def discs(seed=0, side=192):
    """Soft discs of heights from 0.3 to 1 on a ground of 0."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side))
    image = np.zeros((side, side))
    for _ in range(max(side**2 // 1536, 4)):
        inside = np.hypot(y - rng.uniform(0, side), x - rng.uniform(0, side)) < rng.uniform(4, 14)
        image[inside] = rng.uniform(0.3, 1)
    return gaussian_filter(image, 1)


def blurred_noise(rng, shape, width):
    noise = gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return noise / noise.std()


def error(result, truth, where=...):
    return np.sqrt(np.mean((result - truth)[where] ** 2))


def gain(truth, noisy, result):
    return 20 * np.log10(error(noisy, truth) / error(result, truth))


def best_blur(truth, noisy):
    """The gain in dB of the Gaussian filter that suits this truth best."""
    widths = np.geomspace(0.4, 6, 14)
    return max(gain(truth, noisy, gaussian_filter(noisy.astype(float), w)) for w in widths)


def grainy():
    """Return a scene whose grain may as well be smoothed noise, and that with a little noise."""
    rng = np.random.default_rng(0)
    scene = 100 + 20 * blurred_noise(rng, (128, 128), 1.6)
    return scene, rng.normal(scene, 1)
