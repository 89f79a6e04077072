"""Synthetic twins of what real instruments do: a PSF that is wrong or wide, and PET's noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal
from scipy.ndimage import gaussian_filter
from skimage import data

import napari_restore as nr
from napari_restore import phantoms
from napari_restore.engine import listen, quietly
from tests.scenes import gain

CAMERA = data.camera()[60:316, 130:386].astype(float)


def deblurred(*arguments, **options):
    """Return the result, and its warnings about the PSF."""
    with listen() as heard, quietly():
        result = nr.deblur(*arguments, **options)
    return result, [text for text in heard[0].get("warnings", ()) if "PSF" in text]


def noisy(image, sigma=2.5):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def grain(rng, shape, width):
    noise = gaussian_filter(rng.normal(size=shape), width)
    return noise / noise.std()


def ball(shape, centre, radius):
    return np.linalg.norm(np.indices(shape) - np.reshape(centre, (-1, 1, 1, 1)), axis=0) < radius


@pytest.mark.parametrize("sigma", [1.2, 3, 8])
def test_with_the_true_psf_it_beats_richardson_lucy_and_does_not_warn(sigma):
    image = noisy(gaussian_filter(CAMERA, sigma))
    result, warnings = deblurred(image, sigma)
    peer = nr.deblur(image, sigma, method="richardson_lucy")
    assert gain(CAMERA, image, result) > gain(CAMERA, image, peer) + 0.3
    assert not warnings


@pytest.mark.parametrize("sigma", [1.2, 2, 4])
@pytest.mark.parametrize("truth", [CAMERA, phantoms.fluorescence().cell.truth[:256, :256]])
def test_a_psf_that_is_a_third_too_wide_still_gains(truth, sigma):
    image = noisy(gaussian_filter(truth.astype(float), sigma))
    # Even their true PSF gains these thin filaments only 1 dB under the widest blur.
    least = 0 if sigma == 4 and truth is not CAMERA else 1
    assert gain(truth, image, deblurred(image, 1.3 * sigma)[0]) > least


@pytest.mark.parametrize("factor", [2, 3])
def test_a_psf_that_is_far_too_wide_is_narrowed_with_a_warning(factor):
    image = noisy(gaussian_filter(CAMERA, 1.5))
    result, (warning,) = deblurred(image, 1.5 * factor)
    assert "narrowed" in warning
    assert gain(CAMERA, image, result) > 0.5


def test_defocus_that_is_taken_for_a_gaussian_draws_nothing():
    disc = 1.0 * (np.hypot(*np.ogrid[-13:14, -13:14]) < 12.5)
    image = noisy(signal.fftconvolve(np.pad(CAMERA, 13, "symmetric"), disc / disc.sum(), "valid"))
    result, warnings = deblurred(image, 6.5)
    peer = nr.deblur(image, 6.5, method="richardson_lucy")
    assert gain(CAMERA, image, result) > gain(CAMERA, image, peer) - 0.3
    assert warnings


def test_a_wide_blur_leaves_no_blocks():
    """Blocks would give the axes more fine detail than the diagonals."""
    truth = 100 + 30 * grain(np.random.default_rng(1), (320, 320), 3)
    result = nr.deblur(noisy(gaussian_filter(truth, 6)), 6)
    power = np.abs(np.fft.fft2((result - 100) * np.outer(*[np.hanning(320)] * 2))) ** 2
    waves = np.fft.fftfreq(320) + 1j * np.fft.fftfreq(320)[:, None]
    fine = np.abs(waves) > 0.5 / 6
    on_axes = np.cos(4 * np.angle(waves)) > 0
    assert power[fine].sum() < 0.002 * power.sum()
    assert power[fine & on_axes].sum() < 0.0015 * power.sum()


def test_bundles_of_filaments_are_not_taken_for_sharp_edges():
    fields = phantoms.fluorescence()
    image, psf = fields.cell.image, nr.psf_from_beads(fields.beads.image, diameter=0.1)
    result, warnings = deblurred(image, psf)
    assert not warnings
    assert gain(fields.cell.truth, image.data, result) > 3


def test_a_small_body_in_pet():
    rng, (_, y, x) = np.random.default_rng(0), np.indices((20, 48, 48))
    truth = np.where(ball(y.shape, (10, 18, 18), 3.7), 4.0, np.hypot(y - 24, x - 24) < 18)
    scan = gaussian_filter(truth, 1.02, mode="nearest") + 0.06 * grain(rng, truth.shape, 0.57)
    assert gain(truth, scan, nr.deblur(scan, 1.02)) > 1.5


@pytest.mark.filterwarnings("ignore:The noise is uncertain")
def test_a_folded_brain_in_pet():
    rng, (_, y, x) = np.random.default_rng(0), np.indices((20, 96, 96))
    truth = (np.hypot((y - 48) / 42, (x - 48) / 34) < 1) * (1 + 3 * (grain(rng, y.shape, 2.5) > 0))
    blurred = gaussian_filter(1.0 * truth, 1.36, mode="nearest")
    scan = blurred + 0.065 * np.sqrt(blurred) * grain(rng, y.shape, 0.85)
    assert gain(truth, scan, nr.deblur(scan, 1.36)) > 1.5


@pytest.mark.filterwarnings("ignore:The noise is uncertain")
def test_the_end_of_a_bed_gets_no_focus_and_keeps_its_level():
    sensitivity = 8 * np.minimum(1, (40 - np.arange(40)) / 20)[:, None, None] * np.ones((48, 48))
    scan = np.random.default_rng(0).poisson(sensitivity) / sensitivity
    end = nr.deblur(scan, 0.9)[-8:-2]
    assert end.max() < 1.5
    assert end.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("core", "least", "most"), [(10, 0.8, 1), (0, 0, 0.4)])
def test_a_ball_is_not_hollowed_out_but_a_shell_stays_one(core, least, most):
    shape, centre = (28, 40, 40), (14, 20, 20)
    body = ball(shape, centre, 5.2)
    truth = np.where(ball(shape, centre, 2.6), core, 1 + 9.0 * body)
    scan = gaussian_filter(truth, 1.0) * (1 + 0.1 * np.random.default_rng(0).normal(size=shape))
    result = deblurred(scan, 1.2)[0]
    assert least <= result[centre] / np.quantile(result[body], 0.8) <= most


def test_a_faint_lesion_keeps_most_of_its_uptake():
    shape, rng = (24, 64, 64), np.random.default_rng(0)
    lesions = np.any([ball(shape, (12, y, x), 2.3) for y in (16, 48) for x in (16, 48)], 0)
    blurred = gaussian_filter(1.0 + lesions, 1.0)
    result = nr.deblur(blurred + 0.35 * rng.normal(size=shape), 1.0)
    assert (result - 1)[lesions].mean() > 0.6 * (blurred - 1)[lesions].mean()


def field_of_points(shape, width, spacing):
    truth = np.zeros(shape)
    truth[(*(n // 2 for n in shape[:-2]), np.s_[16::32], np.s_[16::32])] = 1
    blurred = gaussian_filter(truth, np.divide(width / 2.3548, spacing))
    return nr.Image(noisy(1 + 10 * blurred / blurred.max(), 0.02), spacing=spacing, units="mm")


@pytest.mark.parametrize(
    ("shape", "spacing", "target", "within"),
    [
        ((96, 96), (1, 1), 4, 0.1),
        ((96, 96), (1, 1), 9, 0.02),
        ((24, 64, 64), (3, 2, 2), 5, 0.1),
        ((24, 64, 64), (3, 2, 2), 8, 0.02),
        ((96, 96), (1, 1), (9, 4.5), 0.1),
    ],
)
def test_a_target_is_reached(shape, spacing, target, within):
    image = field_of_points(shape, 6, spacing)
    result = nr.deblur(image, 6, psf_units="fwhm", target=target)
    widths = nr.fwhm(result[..., 33:64, 33:64] - 1, spacing=spacing)
    assert_allclose(widths, np.broadcast_to(target, len(shape)), rtol=within)


def test_a_softer_target_is_the_plain_gaussian_that_makes_up_the_difference():
    image = noisy(CAMERA)
    assert_allclose(nr.deblur(image, 3, target=5), gaussian_filter(image, 4), atol=0.1)
    assert_allclose(nr.deblur(image, 3, target=3), image, atol=1e-6)


def test_a_width_at_half_maximum_is_physical():
    image, options = noisy(gaussian_filter(CAMERA[:64, :64], 1.5)), {"method": "richardson_lucy"}
    by_fwhm = nr.deblur(image, 3 * 2.35482, psf_units="fwhm", spacing=2, **options)
    assert_allclose(by_fwhm, nr.deblur(image, 1.5, **options), rtol=1e-4)


def gaussian(sigma):
    return ndimage.gaussian_filter(np.pad([[1.0]], 10), sigma)


@pytest.mark.parametrize(
    "psf",
    [
        {0: 1, 1: 1.5, 2: 2},
        (1, 1.5, 2),
        [gaussian(1)[4:-4, 4:-4], gaussian(1.5), nr.Image(gaussian(2))],
        np.stack([gaussian(1), gaussian(1.5), gaussian(2)]),
        nr.Image(np.dstack([gaussian(1), gaussian(1.5), gaussian(2)]), axes="yxc"),
    ],
    ids=["dict", "widths", "list", "array", "image"],
)
def test_each_channel_has_its_own_psf(psf):
    frames = noisy(np.broadcast_to(CAMERA[:40, :40], (2, 3, 40, 40)))
    image, options = nr.Image(frames, axes="tcyx"), {"method": "richardson_lucy"}
    result = nr.restore(image, nr.deblur, psf=psf, **options)
    for channel, sigma in enumerate((1, 1.5, 2)):
        assert_allclose(
            result.data[1, channel], nr.deblur(frames[1, channel], sigma, **options), rtol=2e-3
        )


@pytest.mark.parametrize("psf", [{0: 1, 2: 1}, [gaussian(1)] * 3])
def test_a_psf_for_other_channels_is_refused(psf):
    with pytest.raises(ValueError, match="image has 2"):
        nr.deblur(nr.Image(np.ones((2, 9, 9)), axes="cyx"), psf)


def test_channels_psfs_are_not_spread_over_time_or_mistaken_for_weights():
    frames = noisy(np.stack([CAMERA[:24, :24]] * 2))
    with pytest.raises(ValueError, match="2 channels, but the image has 1"):
        nr.deblur(nr.Image(frames, axes="tyx"), nr.Image([gaussian(1)] * 2, axes="cyx"))
    with pytest.warns(UserWarning, match="as a dict"):
        nr.deblur(nr.Image(frames, axes="cyx"), [(1.5, 1.5), (2, 2)], method="richardson_lucy")


def test_axes_in_different_units_are_brought_to_one():
    pixels = noisy(gaussian_filter(np.pad([[[1e4]]], 12), (1, 2, 2)) + 10, 0.1)
    mixed = nr.Image(pixels, spacing=(0.2, 100, 100), units=("um", "nm", "nm"))
    even = nr.Image(pixels, spacing=(200, 100, 100), units="nm")
    options = {"psf": 470, "psf_units": "fwhm", "method": "richardson_lucy"}
    assert_allclose(nr.restore(mixed, nr.deblur, **options).data, nr.deblur(even, **options))
    assert_allclose(*(nr.psf_from_beads(each, diameter=200).data for each in (mixed, even)))
    labels = np.pad([[[1]]], 12)
    means = (nr.measure(each, labels, fwhm=470)["corrected_mean"] for each in (mixed, even))
    assert_allclose(*means)


def test_a_recipe_resamples_its_psf_and_doubts_a_width_in_another_unit():
    options = {"method": "richardson_lucy"}
    fine, coarse = (nr.Image(CAMERA[:40, :40], spacing=each, units="nm") for each in (50, 100))
    psf = nr.Image(gaussian(2), spacing=0.05, units="um")
    recipe = nr.Recipe.from_dict(nr.restore(fine, nr.deblur, psf=psf, **options).record)
    assert_allclose(recipe.apply(coarse).data, nr.deblur(coarse, psf, **options))
    with pytest.warns(UserWarning, match="no blur is undone"):
        nr.deblur(fine, 0.235, psf_units="fwhm", **options)


def test_several_beads_as_a_psf_give_a_warning():
    beads = np.zeros((65, 65))
    beads[32, 32], beads[20, 14], beads[44, 50] = 1, 0.7, 0.7
    field = np.random.default_rng(0).poisson(gaussian_filter(beads * 2e4 + 5, 2))
    with pytest.warns(UserWarning, match="3 separate spots.*psf_from_beads"):
        nr.deblur(CAMERA[:64, :64], field, method="wiener")


def test_a_plane_among_axes_of_length_one_takes_a_plane_as_its_psf():
    image, options = CAMERA[:40, :40], {"method": "richardson_lucy"}
    want = nr.deblur(image, gaussian(1), **options)
    assert_allclose(nr.deblur(nr.Image(image[None, None]), gaussian(1), **options)[0, 0], want)
