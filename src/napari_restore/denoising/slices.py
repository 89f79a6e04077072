"""Deciding whether the planes of a volume may help each other."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..engine import Sample
from ..engine.pixels import filled
from ..noise import FittedNoise
from .pyramid import halved

# Slices more than this many pixels apart have too little in common to share patches.
_THICK = 6
# Planes are compared between blurs with these σ, where even a faint scene outweighs the noise.
_FINE, _COARSE = 3.0, 12.0
# Neighbours share less of that detail than this only if they show different things. It must hold
# by so many standard errors, and with this much more noise than the model has.
_SHARED, _ERRORS, _MISFIT = 0.3, 3.0, 1.25
_UNRELATED = (
    "Neighbouring planes show different things, so each was denoised alone. To measure the noise "
    'of each as well, give two axes; in napari, set "Stack is" to "Separate planes".'
)


def is_one_volume(sample: Sample, noise: FittedNoise) -> bool:
    """Tell whether planes are filtered together. If their scenes forbid that, say so."""
    grid = noise.grid
    if not grid.is_volume or grid.steps[0] > _THICK:
        return False
    if unrelated := _are_unrelated(sample, noise):
        sample.note(_UNRELATED)
    return not unrelated


def _are_unrelated(sample: Sample, noise: FittedNoise) -> bool:
    """Hold the covariance of neighbouring planes against their variance, less the noise's."""
    own = between = noisy = pixels = 0.0
    for patch, origin in zip(sample.patches, sample.origins, strict=True):
        if len(patch) < 2:
            continue
        linear = noise.linear(patch)
        small = halved(filled(noise.mixing(linear)))
        fine, coarse = (gaussian_filter(small, (0, w / 2, w / 2)) for w in (_FINE, _COARSE))
        detail, count = fine - coarse, patch[1:].size
        own += count * np.mean(detail**2)
        between += count * np.mean(detail[1:] * detail[:-1])
        strength = np.mean(noise.strength(origin, patch.shape) ** 2)
        noisy += count * strength * noise.mixing_moments(linear)[1]
        pixels += count
    noisy *= noise.spectrum.variance_between(_FINE, _COARSE)
    scene, shared = own - _MISFIT * noisy, between - noise.spectrum.between_planes * noisy
    error = own / np.sqrt(max(pixels / (4 * np.pi * _FINE**2), 1))
    return bool(scene > 0 and shared + _ERRORS * error < _SHARED * scene)
