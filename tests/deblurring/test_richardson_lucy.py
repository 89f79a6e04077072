import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_restore as nr
from napari_restore.deblurring import richardson_lucy as module

SKEWED = np.array([[0, 1, 0], [1, 6, 3], [0, 2, 1.0]]) / 14


def lucy(image, psf, **options):
    return nr.deblur(image, psf, method="richardson_lucy", **options)


def points(shape, seed=0):
    rng = np.random.default_rng(seed)
    return 5 + ndimage.gaussian_filter((rng.random(shape) < 0.01) * 3000.0, 0.7)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("shape", [(64, 64), (36, 40, 40)])
def test_away_from_the_border_it_is_scikit_images(shape):
    psf = SKEWED if len(shape) == 2 else SKEWED * np.reshape([0.2, 0.5, 0.3], (3, 1, 1))
    image = np.random.default_rng(1).poisson(ndimage.convolve(points(shape), psf)).astype(float)
    inner = (slice(14, -14),) * len(shape)
    want = richardson_lucy(image, psf, 7, clip=False)
    assert_allclose(lucy(image, psf, iterations=7, background=0)[inner], want[inner], rtol=2e-3)


def test_a_background_is_part_of_the_expected_counts():
    image = np.random.default_rng(1).poisson(ndimage.convolve(points((64, 64)), SKEWED)) * 1.0
    image[0, 0] = 0
    want = np.full(image.shape, image.mean() - 4)
    for _ in range(6):
        want *= ndimage.correlate(image / (ndimage.convolve(want, SKEWED) + 4), SKEWED)
    got = lucy(image, SKEWED, iterations=6, background=4)
    assert_allclose(got[14:-14, 14:-14], want[14:-14, 14:-14] + 4, rtol=2e-3)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3))
def test_a_cameras_offset_and_gain_change_nothing(offset, gain):
    image = np.random.default_rng(1).poisson(ndimage.gaussian_filter(points((40, 40)), 1.5))
    assert_allclose((lucy(image * gain + offset, 1.5) - offset) / gain, lucy(image, 1.5), rtol=2e-3)


def test_flux_is_kept_and_nothing_is_darker_than_the_background():
    truth = np.pad(points((40, 40)), 15, constant_values=5)
    image = np.random.default_rng(1).poisson(ndimage.gaussian_filter(truth, 2))
    result = lucy(image, 2, iterations=30, background=0)
    assert result.sum() == pytest.approx(image.sum(), rel=0.005)
    assert result.min() >= 0
    assert lucy(image, 2, background=4.5).min() >= 4.5


def test_the_border_of_a_crop_and_a_hole_do_not_ring():
    scene = points((96, 96)) + np.linspace(0, 300, 96)
    crop = np.s_[20:76, 20:76]
    image, truth = ndimage.gaussian_filter(scene, 2)[crop].copy(), scene[crop]
    image[20:26, 20:30] = np.nan
    near = ndimage.binary_dilation(np.isnan(image), iterations=3, border_value=1)
    error = lucy(image, 2, iterations=40) - truth
    assert rms(error[near]) < rms((image - truth)[near])
    assert_array_equal(np.isnan(error), np.isnan(image))


def test_spikes_are_left_out_on_request():
    clean = np.random.default_rng(1).poisson(ndimage.gaussian_filter(points((64, 64)), 2)) * 1.0
    image = clean.copy()
    image[10::20, 10::20] = 5000
    assert rms(lucy(image, 2, prefilter="spikes") - lucy(clean, 2)) < 1
    assert rms(lucy(image, 2) - lucy(clean, 2)) > 20


def test_tiles_leave_no_seam_and_threads_and_dask_change_nothing(monkeypatch):
    image = np.random.default_rng(1).poisson(ndimage.gaussian_filter(points((60, 200)), 2))
    want = lucy(image, 2, iterations=30, workers=1)
    assert_array_equal(lucy(image, 2, iterations=30, workers=2), want)
    assert_array_equal(lucy(da.from_array(image, 50), 2, iterations=30).compute(), want)
    monkeypatch.setattr(module, "even_core", lambda problem, least: (1, 60, 100))
    seam = (lucy(image, 2, iterations=30) - want)[:, 90:110]
    assert 0 < np.abs(seam).max() < 0.02 * want.max()


def test_a_smoothing_prefilter_and_too_high_a_background_are_refused():
    with pytest.raises(ValueError, match="raw counts"):
        lucy(np.ones((8, 8)), 1, prefilter="median")
    with pytest.raises(ValueError, match="above the image's mean"):
        lucy(points((20, 20)), 1, background=1000)
