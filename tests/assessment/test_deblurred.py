"""A deblurred result is blurred again before it is judged."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, shift

import napari_restore as nr

TRUTH = np.where(np.hypot(*np.ogrid[-48:48, -48:48]) < 25, 400.0, 50)


def blurred(sigma, seed=0):
    return np.random.default_rng(seed).poisson(gaussian_filter(TRUTH, sigma))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sigma", [1.5, 4])
def test_a_sound_result_is_good(sigma, seed):
    image = blurred(sigma, seed)
    check = nr.check_result(image, nr.restore(image, nr.deblur, psf=sigma))
    assert check.outcome == "good"
    assert np.nanstd(check.removed()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("left", [0, 0.5, 0.8])
def test_the_blur_that_is_left_is_measured(left):
    check = nr.check_result(blurred(3), gaussian_filter(TRUTH, 3 * left), psf=3)
    assert check.outcome == "good"
    assert check.figures["blur_left"] == pytest.approx(left, abs=0.12)


@pytest.mark.parametrize(
    "options",
    [{"method": "wiener", "alpha": 1e-3}, {"method": "richardson_lucy", "iterations": 500}],
)
def test_amplified_noise_is_found_although_it_fits_the_image(options):
    image = blurred(1.5)
    check = nr.check_result(image, nr.restore(image, nr.deblur, psf=1.5, **options))
    assert check.outcome == "under-smoothed"
    assert "as noisy" in check.verdict


def test_a_result_that_contradicts_the_image_is_condemned():
    invented = TRUTH.copy()
    invented[44:50, 44:50] = 100
    for result in (invented, shift(TRUTH, (0, 1), mode="nearest")):
        assert nr.check_result(blurred(1.5), result, psf=1.5).outcome == "over-smoothed"


def test_the_record_gives_a_bare_image_its_pixel_size_and_tells_of_smoothing_on_request():
    image, options = nr.Image(blurred(1.5), spacing=2, units="mm"), {"psf": 7, "psf_units": "fwhm"}
    assert nr.check_result(image.data, nr.restore(image, nr.deblur, **options)).outcome == "good"
    softer = nr.restore(image, nr.deblur, target=10, **options)
    assert "on request" in nr.check_result(image, softer).verdict


def test_a_psf_in_doubt_or_out_of_reach_is_not_called_good():
    image = nr.Image(blurred(1.5), spacing=1, units="um")
    with pytest.warns(UserWarning, match="narrowed"):
        result = nr.restore(image, nr.deblur, psf=3)
    assert nr.check_result(image, result).outcome == "unknown"
    psf = nr.Image(gaussian_filter(np.pad([[1.0]], 14), 3), spacing=0.5, units="um")
    result = nr.restore(image, nr.deblur, psf=psf)
    assert "Give that as psf" in nr.check_result(image, result).verdict
    assert nr.check_result(image, result, psf=psf).outcome == "good"
