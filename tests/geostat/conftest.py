import numpy as np
import pytest


@pytest.fixture(scope="session")
def gaussian_field():
    """Return a maker of fields with a given variogram, by circulant embedding."""

    def make(shape, variogram, seed=0, spacing=None):
        big = [2 * length for length in shape]
        steps = spacing or [1] * len(shape)
        along = zip(np.indices(big), big, steps, strict=True)
        distance = np.sqrt(sum((step * np.minimum(i, n - i)) ** 2 for i, n, step in along))
        spectrum = np.fft.fftn(variogram.sill - variogram(distance)).real.clip(0)
        white = np.random.default_rng(seed).normal(size=big)
        return np.fft.ifftn(np.fft.fftn(white) * np.sqrt(spectrum)).real[tuple(map(slice, shape))]

    return make


@pytest.fixture(scope="session")
def hide():
    def hidden(image, share=0.7):
        return np.where(np.random.default_rng(99).random(image.shape) < share, np.nan, image)

    return hidden
