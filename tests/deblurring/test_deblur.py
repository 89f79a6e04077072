import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.deblurring import deblur as module
from napari_restore.deblurring.lower_bound import raised
from napari_restore.deblurring.psf import PointSpread
from napari_restore.deblurring.spectrum import Periodogram, fit_power_law
from napari_restore.engine import listen

METHODS = ["auto", "tikhonov", "adaptive_tikhonov", "wiener", "adaptive_wiener", "iterative"]
WIDTH = 1.165
AS_GIVEN = {"prefilter": "none", "noise": nr.Gaussian(2)}


def discs(shape=(96, 96), count=25):
    rng, truth = np.random.default_rng(1), np.full(shape, 60.0)
    for *place, size, value in rng.random((count, len(shape) + 2)):
        squared = sum(
            (i - p * n) ** 2 for i, p, n in zip(np.indices(shape), place, shape, strict=True)
        )
        truth[squared < (2 + 9 * size) ** 2] = 20 + 200 * value
    return truth


def observed(truth, seed=0):
    return gaussian_filter(truth, WIDTH) + np.random.default_rng(seed).normal(0, 2, truth.shape)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.fixture(scope="module")
def island():
    """Detail amid a wide flat frame, for which any treatment of the border gives the same."""
    return np.pad(observed(discs((32, 32), 6)), 40, constant_values=60)


def by_equation_7(image, alpha, order):
    point = np.zeros(image.shape)
    point[0, 0] = 1
    h = np.fft.fft2(gaussian_filter(point, WIDTH, mode="wrap"))
    omega = 2 * np.pi * np.fft.fftfreq(len(image))
    roughness = omega[:, None] ** (2 * order) + omega ** (2 * order)
    return np.fft.ifft2(np.fft.fft2(image) * h.conj() / (np.abs(h) ** 2 + alpha * roughness)).real


@pytest.mark.parametrize(("alpha", "order"), [(0.001, 3), (0.05, 1)])
def test_tikhonov_is_equation_7(island, alpha, order):
    result = nr.deblur(island, WIDTH, method="tikhonov", alpha=alpha, order=order, **AS_GIVEN)
    assert_allclose(result, by_equation_7(island, alpha, order), atol=0.01)


def test_switch_is_equation_12_with_its_flux_put_back(island):
    alphas = (0.5, 0.02, 0.001)
    options = {"method": "adaptive_tikhonov", "alpha": alphas, "threshold": (3, 15), **AS_GIVEN}
    quasirange = ndimage.rank_filter(island, 17, 5) - ndimage.rank_filter(island, 7, 5)
    regions = np.digitize(quasirange, (6, 30))
    assert set(regions.flat) == {0, 1, 2}
    assert_array_equal(nr.deblur(island, WIDTH, output="activity", **options), regions)
    results = [by_equation_7(island, alpha, 3) for alpha in alphas]
    want = np.choose(regions, results)
    want += gaussian_filter(results[0] - want, 3, truncate=3)
    assert_allclose(nr.deblur(island, WIDTH, **options), want, atol=0.15)


def test_iteration_is_equation_11(island):
    want = island
    for _ in range(4):
        restricted = ndimage.median_filter(want, 3)
        want = island + restricted - gaussian_filter(restricted, WIDTH)
    options = {"restriction": "median", "iterations": 4, "positive": False, **AS_GIVEN}
    assert_allclose(nr.deblur(island, WIDTH, method="iterative", **options), want, atol=1e-3)


def test_iteration_converges_where_the_transfer_function_is_negative():
    truth, psf = discs(), np.ones((1, 7)) / 7
    image = ndimage.convolve(truth, psf)
    result = nr.deblur(image, psf, method="iterative", restriction="none", iterations=40)
    assert rms(result - truth) < 0.7 * rms(image - truth)


def test_spectrum_of_a_known_power_law_is_found():
    rng, omega = np.random.default_rng(0), 2 * np.pi * np.fft.fftfreq(256)
    amplitude = np.sqrt(200 / np.maximum(omega[:, None] ** 2 + omega**2, 1e-3))
    image = observed(np.fft.ifft2(np.fft.fft2(rng.normal(size=(256, 256))) * amplitude).real, 1)
    psf = PointSpread(gaussian_filter(np.pad([[1.0]], 5), WIDTH)[None])
    seen = Periodogram.of([image[None]], 2.0, psf, (1, 1, 1))
    law = fit_power_law(seen, np.ones(seen.power.shape), psf)
    assert law.exponent == pytest.approx(2, abs=0.25)
    assert law.ratio == pytest.approx(200 / 4, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_constant_stays_beside_detail(method):
    image = np.full((40, 140), 1000, np.uint16)
    assert_array_equal(nr.deblur(image, WIDTH, method=method), 1000)
    image[:, :20] = observed(1000 + discs((40, 20), 5))
    assert_allclose(nr.deblur(image, WIDTH, method=method)[:, 70:110], 1000, atol=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("width", [0.5, WIDTH, 2.5])
def test_point_gets_sharper_and_keeps_its_flux(method, width):
    image = gaussian_filter(np.pad([[1000.0]], 32), width)
    result = nr.deblur(image, width, method=method)
    assert result[32, 32] == result.max() > 1.3 * image.max()
    assert result.sum() == pytest.approx(1000, rel=0.05)
    assert method not in ("auto", "iterative") or result.min() >= 0


@pytest.mark.parametrize("place", [(100, 100), (4, 195)])
def test_lone_point_on_a_wide_noisy_background_is_sharpened(place):
    truth = np.full((200, 200), 100.0)
    truth[place] += 250
    image = observed(truth)
    assert nr.deblur(image, WIDTH)[place] - 100 > 1.3 * (image[place] - 100)


def test_beads_keep_their_flux_and_dig_no_rings():
    truth = np.full((96, 96), 100.0)
    fluxes = {(20, 20): 1e5, (20, 70): 1e4, (70, 20): 1e3, (70, 70): 300}
    for place, flux in fluxes.items():
        truth[place] += flux
    result = nr.deblur(observed(truth), WIDTH)
    assert result.min() > 90
    for (y, x), flux in fluxes.items():
        assert np.sum(result[y - 4 : y + 5, x - 4 : x + 5] - 100) == pytest.approx(flux, rel=0.15)


@pytest.mark.parametrize("noise", [nr.Gaussian, nr.Poisson, nr.Speckle])
@pytest.mark.parametrize("shape", [(96, 96), (16, 32, 32)])
def test_auto_beats_the_linear_methods(noise, shape):
    truth, rng = discs(shape), np.random.default_rng(0)
    blurred = gaussian_filter(truth, WIDTH)
    image = {
        nr.Gaussian: rng.normal(blurred, 3),
        nr.Poisson: rng.poisson(4 * blurred) / 4,
        nr.Speckle: rng.gamma(400, blurred / 400),
    }[noise]
    with listen() as heard:
        auto = rms(nr.deblur(image, WIDTH) - truth)
    adaptive, fixed = (
        rms(nr.deblur(image, WIDTH, method=method, **heard[0]) - truth)
        for method in ("adaptive_wiener", "wiener")
    )
    assert isinstance(heard[0]["noise"], noise)
    assert auto < adaptive < fixed < 0.9 * rms(image - truth)


def test_adaptive_beats_every_fixed_alpha():
    truth = discs()
    image = observed(truth)
    adaptive = rms(nr.deblur(image, WIDTH, method="adaptive_tikhonov") - truth)
    for alpha in np.geomspace(1e-5, 0.1, 9):
        fixed = nr.deblur(image, WIDTH, method="tikhonov", alpha=alpha, **AS_GIVEN)
        assert adaptive < rms(fixed - truth)


@pytest.mark.parametrize("method", ["auto", "wiener", "iterative"])
def test_spikes_and_holes_leave_no_mark(method):
    rng, clean = np.random.default_rng(2), observed(discs())
    want = nr.deblur(clean, WIDTH, method=method)
    image = clean + (rng.random(clean.shape) < 0.01) * rng.choice([-60, 60, 1e6], clean.shape)
    image[40:50, 40:60] = image[:, 80] = np.nan
    difference = nr.deblur(image, WIDTH, method=method) - want
    assert rms(difference) < 2
    assert np.nanmax(np.abs(difference)) < 35


@pytest.mark.parametrize("method", ["auto", "adaptive_tikhonov", "wiener"])
@pytest.mark.parametrize("psf", [np.eye(5) / 5, gaussian_filter(np.pad([[1.0]], 6), 1.5)])
def test_border_of_a_crop_does_not_ring(method, psf):
    scene = discs() + np.linspace(0, 500, 96)
    crop = np.s_[16:80, 16:80]
    image = (ndimage.convolve(scene, psf) + np.random.default_rng(0).normal(0, 2, scene.shape))[
        crop
    ]
    frame = np.pad(np.zeros((56, 56), bool), 4, constant_values=True)
    error = nr.deblur(image, psf, method=method) - scene[crop]
    assert rms(error[frame]) < 0.95 * rms((image - scene[crop])[frame])


@pytest.mark.parametrize("method", ["auto", "adaptive_wiener", "iterative"])
def test_tiles_leave_no_seam(method, monkeypatch):
    image = observed(discs((48, 200), 40))
    want = nr.deblur(image, WIDTH, method=method)
    monkeypatch.setattr(module, "_core", lambda problem: (1, 48, 100))
    seam = (nr.deblur(image, WIDTH, method=method) - want)[6:-6, 90:110]
    assert rms(seam) < 0.5
    assert np.abs(seam).max() < 3


def test_correlated_noise_is_not_taken_for_detail():
    truth = discs()
    noise = gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), 1)
    image = gaussian_filter(truth, WIDTH) + 6 * noise / noise.std()
    assert rms(nr.deblur(image, WIDTH) - truth) < 0.85 * rms(image - truth)


@pytest.mark.parametrize("method", ["auto", "tikhonov", "adaptive_wiener"])
def test_strength_smooths(method):
    image = observed(discs())
    weak, usual, strong = (
        rms(ndimage.laplace(nr.deblur(image, WIDTH, method=method, strength=strength)))
        for strength in (0.2, 1, 5)
    )
    assert weak > usual > strong


def test_negative_values_are_data():
    truth = discs() - 1000
    image = observed(truth)
    assert rms(nr.deblur(image, WIDTH) - truth) < 0.7 * rms(image - truth)


def test_raising_to_the_floor_keeps_the_sum():
    values = np.pad(
        np.random.default_rng(0).normal(1, 1.5, (1, 20, 20)), ((0, 0), (20, 20), (20, 20))
    )
    result = raised(values, 0.0, (0, 3, 3))
    assert result.min() == 0
    assert result.sum() == pytest.approx(values.sum(), rel=1e-3)


@pytest.mark.parametrize("method", METHODS[1:])
def test_reported_settings_repeat_the_run(method):
    image = observed(discs((48, 48)))
    with listen() as heard:
        want = nr.deblur(image, WIDTH, method=method, strength=2)
    assert_array_equal(nr.deblur(image, WIDTH, method=method, strength=2, **heard[0]), want)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("shape", [(1, 2), (5, 1), (2, 3, 3)])
def test_tiny_image(method, shape):
    image = np.random.default_rng(0).normal(100, 1, shape)
    assert_allclose(nr.deblur(image, 1, method=method), 100, atol=25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lucy"}, "method"),
        ({"strength": 0}, "strength"),
        ({"alpha": 0.1}, "has no alpha"),
        ({"method": "wiener", "alpha": -1}, "alpha"),
        ({"method": "wiener", "alpha": (1, 2)}, "adaptive_wiener"),
        ({"method": "adaptive_wiener", "alpha": 1}, "two or more"),
        (
            {"method": "adaptive_wiener", "alpha": (2, 1), "threshold": (1, 2)},
            "need 1 of threshold",
        ),
        ({"threshold": (3, 2)}, "must rise"),
        ({"prefilter": "mean"}, "prefilter"),
        ({"restriction": "spikes"}, "restriction"),
        ({"iterations": 0}, "iterations"),
        ({"order": 0}, "order"),
        ({"positive": "yes"}, "positive"),
    ],
    ids=str,
)
def test_wrong_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nr.deblur(np.ones((8, 8)), 1, **options)
