"""Estimating an image's noise, as a step of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine import Axes, ImageLike, Sample, Scene, with_shared_parameters
from .blind import analyse
from .models import Noise, Poisson, level
from .region import marked_patches, measure_region
from .resolve import requested, resolve

_POOLED = 6


@with_shared_parameters
def estimate_noise(
    image: ImageLike,
    model: Noise | str = "auto",
    *,
    region: Any = None,
    axes: Axes = None,
    nodata: float | None = None,
) -> Noise:
    """Measure an image's noise: its model, level and spatial correlation.

    The flattest 8×8 blocks at each brightness are found, and their spectrum is split into noise
    and remaining signal. Clipped, padded and hot pixels are left out. A large image is sampled at
    fixed places, so the answer is quick and always the same.

    Parameters
    ----------
    model : str or noise model
        "gaussian", "poisson" or "speckle"; a model whose level is left None; or "auto", which
        picks the model from how the variance grows with the mean.
    region : array of bool or tuple of slices, optional
        An area that you know to be flat. The level is then its plain variance; the model, and a
        Poisson offset, still come from the whole image.
    axes : sequence of int, optional
        The two or three spatial axes. Frames along the others are pooled into one answer, so pass
        channels with different noise one at a time.

    Returns
    -------
    Gaussian, Poisson or Speckle
        The model, filled in.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(nr.estimate_noise(image).sigma)
    5
    """
    scene = Scene(image, axes, nodata=nodata)
    sample = _pooled(scene)
    if not sample.patches:
        raise ValueError(
            "The image has no valid pixel to measure noise in. Check its nodata value."
        )
    wanted = requested(model, sample)
    if region is None or (wanted is not None and level(wanted) is not None):
        return resolve(wanted or "auto", sample)
    patches = marked_patches(scene, region)
    if wanted is None or (isinstance(wanted, Poisson) and wanted.offset is None):
        given = None if wanted is None else wanted.correlation
        wanted = replace(analyse(sample, wanted), correlation=given)
    return measure_region(patches, scene.grid, wanted)


def _pooled(scene: Scene) -> Sample:
    """Return one sample that holds the patches of a few images from all over the series."""
    picked = np.unique(np.linspace(0, scene.count - 1, _POOLED).round().astype(int))
    sample = replace(Sample.of(scene), count=1)
    for index in picked[1:]:
        sample.patches.extend(Sample.of(scene, int(index)).patches)
    return sample
