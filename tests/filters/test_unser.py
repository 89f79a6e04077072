from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, median_filter, uniform_filter

import napari_restore as nr
from napari_restore.engine import listen

TRUTH = 50.0 + 100 * (np.indices((64, 72)).sum(0) // 16 % 2)
NOISY = np.random.default_rng(0).normal(TRUTH, 10)
NOISE = nr.Gaussian(10)


def box(image):
    return uniform_filter(image, 7, mode="reflect")


def test_constrained_equals_equations_17_to_19():
    x, y = NOISY, uniform_filter(NOISY, 3, mode="reflect")
    a = np.maximum(0, 1 - (1 - 1 / 9) * 100 / box((x - y) ** 2))
    assert_allclose(nr.postfilter(x, noise=NOISE), a * x + (1 - a) * y)
    assert_allclose(nr.postfilter(x, noise=NOISE, output="weight"), a, atol=1e-9)


def test_free_weights_do_not_diverge_where_the_image_is_clipped():
    clipped = np.clip(NOISY, None, 130)
    result = nr.postfilter(clipped, constrained=False, noise=NOISE)
    assert np.abs(result - clipped).max() < 100


@pytest.mark.parametrize("noise", [nr.Poisson(1), nr.Speckle(1)])
def test_free_weights_keep_the_mean_of_low_counts_and_of_speckle(noise):
    rng = np.random.default_rng(0)
    draw = rng.poisson if isinstance(noise, nr.Poisson) else rng.exponential
    image = draw(0.5, (128, 128))
    result = nr.postfilter(image, constrained=False, noise=noise)
    assert result.mean() == pytest.approx(image.mean(), rel=0.02)
    assert result.std() < image.std() / 2
    assert isinstance(noise, nr.Poisson) or result.min() > 0


def test_unconstrained_solves_the_normal_equations():
    x, y, rho = NOISY, gaussian_filter(NOISY, 1), 0.16
    xx, xy, yy = box(x * x), box(x * y), box(y * y)
    matrix = np.moveaxis([[xx, xy], [xy, yy]], (0, 1), (2, 3))
    right = np.stack([xx - 100, xy - rho * 100], -1)[..., None]
    a, b = np.moveaxis(np.linalg.solve(matrix, right)[..., 0], -1, 0)
    got = nr.postfilter(x, y, constrained=False, rho=rho, noise=NOISE)
    assert_allclose(got, a * x + b * y, rtol=1e-8)


@pytest.mark.parametrize(
    ("function", "rho"),
    [
        (partial(uniform_filter, size=3), 1 / 9),
        (partial(median_filter, size=3), 1 / 9),
        (partial(gaussian_filter, sigma=1), 1 / (2 * np.pi)),
        (lambda image: image, 1),
    ],
)
def test_rho_of_a_function_is_measured(function, rho):
    with listen() as heard:
        nr.postfilter(NOISY, function, noise=NOISE)
    assert heard[0]["rho"] == pytest.approx(rho, abs=0.02)


def test_function_sees_no_missing_pixel_and_works_lazily():
    image = NOISY.copy()
    image[5:9, 5:9] = np.nan
    blur = partial(gaussian_filter, sigma=2)
    result = nr.postfilter(image, blur)
    assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.nanstd(result - TRUTH) < 0.4 * np.std(blur(NOISY) - TRUTH)
    assert_array_equal(nr.postfilter(da.from_array(image, 20), blur).compute(), result)


def test_filtered_counts_keep_their_mean():
    counts = np.random.default_rng(0).poisson(0.5, (200, 200)).astype(float)
    result = nr.postfilter(counts, gaussian_filter(counts, 3), noise=nr.Poisson(1))
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)


def test_wrong_initial_is_named():
    with pytest.raises(ValueError, match=r"initial has shape \(3, 3\)"):
        nr.postfilter(NOISY, np.ones((3, 3)))
    with pytest.raises(ValueError, match="initial must return"):
        nr.postfilter(NOISY, lambda image: image[1:])
