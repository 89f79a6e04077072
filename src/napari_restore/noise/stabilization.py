"""Variance stabilisation as a step of its own, for use around any Gaussian denoiser."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..engine import Array, Floats, ImageLike, Sample, Scene, with_shared_parameters
from ..engine.pixels import detect, to_values
from ..engine.scene import as_array, is_lazy
from .estimation.estimate import estimate_noise
from .fitted import fit, on_grid
from .models import Noise, level
from .resolve import resolve


@with_shared_parameters
def stabilize(image: ImageLike, noise: Noise | str, *, nodata: float | None = None) -> Array:
    """Transform an image so that its noise is additive with unit variance.

    Gaussian noise is divided by σ, Poisson noise goes through the generalised Anscombe transform
    (unit variance from about 3 counts on), and speckle becomes the scaled logarithm of power.

    Parameters
    ----------
    noise : noise model
        The model, as from `estimate_noise`. Keep it: `unstabilize` needs the same one.

    References
    ----------
    .. [1] M. Mäkitalo and A. Foi, "Optimal inversion of the generalized Anscombe transformation for
       Poisson-Gaussian noise", IEEE Transactions on Image Processing 22(1), 91–103, 2013.
       https://doi.org/10.1109/TIP.2012.2202675

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(20, (200, 200))
    >>> round(float(nr.stabilize(counts, nr.Poisson(1)).std()), 1)
    1.0
    """
    if not isinstance(noise, Noise) or level(noise) is None:
        noise = estimate_noise(image, noise, nodata=nodata)
    scene = _any_shape(image, nodata)
    sample = Sample.of(scene)
    # The way back cannot know the image's thermal power.
    fitted = replace(fit(resolve(noise, sample), sample), thermal=0.0)
    return _each_pixel(image, scene, lambda values: fitted.stabilised(fitted.linear(values)))


@with_shared_parameters
def unstabilize(
    image: ImageLike, noise: Noise, *, unbiased: bool = True, nodata: float | None = None
) -> Array:
    """Bring a stabilised and denoised image back to its original units.

    Parameters
    ----------
    noise : noise model
        The filled-in model that `stabilize` was given.
    unbiased : bool
        Keep the mean of a denoised image, with the exact unbiased inverse (Mäkitalo and Foi) for
        Poisson noise. False is the algebraic inverse, which gives back a still noisy image.

    References
    ----------
    .. [1] M. Mäkitalo and A. Foi, "Optimal inversion of the generalized Anscombe transformation for
       Poisson-Gaussian noise", IEEE Transactions on Image Processing 22(1), 91–103, 2013.
       https://doi.org/10.1109/TIP.2012.2202675

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(0.5, (500, 500))
    >>> smooth = np.full((2, 2), nr.stabilize(counts, nr.Poisson(1)).mean())
    >>> round(float(nr.unstabilize(smooth, nr.Poisson(1))[0, 0]), 2)
    0.5
    """
    if not isinstance(noise, Noise) or level(noise) is None:
        raise ValueError(
            f"unstabilize cannot estimate the noise from a stabilised image, and got {noise!r}. "
            "Call estimate_noise first, and pass its result to both stabilize and unstabilize."
        )
    scene, residual = _any_shape(image, nodata), 0.0 if unbiased else 1.0
    fitted = on_grid(noise, scene.grid)
    return _each_pixel(image, scene, lambda v: fitted.stored(fitted.unstabilised(v, residual)))


def _any_shape(image: ImageLike, nodata: float | None) -> Scene:
    """Make a scene of an array of any dimension: a pixel's transform ignores its neighbours."""
    array = as_array(image)
    array = array[(None,) * (2 - array.ndim)] if array.ndim < 2 else array
    nodata = getattr(image, "nodata", None) if nodata is None else nodata
    return Scene(array, range(max(array.ndim - 3, 0), array.ndim), nodata=nodata)


def _each_pixel(image: ImageLike, scene: Scene, transform: Callable[[Floats], Floats]) -> Array:
    nodata, result_type = scene.nodata, scene.result_type

    def run(pixels: NDArray) -> NDArray:
        values = np.atleast_1d(to_values(pixels, nodata)[0])
        stored = detect(np.ma.getdata(pixels), math.nan)
        result = np.where(np.isnan(values), stored, transform(values))
        result = result.astype(result_type).reshape(pixels.shape)
        if np.ma.isMaskedArray(pixels):
            return np.ma.array(result, mask=np.ma.getmaskarray(pixels).copy())
        return result

    array = as_array(image)
    return array.map_blocks(run, dtype=result_type) if is_lazy(array) else run(array)
