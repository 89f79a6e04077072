"""Synthetic twins of what real instruments do. Each step of the denoiser is needed by one."""

import io
from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage as ndi
from PIL import Image
from scipy.signal import lfilter

import napari_restore as nr
from napari_restore.engine import listen
from tests.scenes import best_blur, blurred_noise, discs, error, gain


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def notes_and_result(image, **options):
    with listen() as heard:
        result = nr.denoise(image, **options)
    return " ".join(heard[0].get("notes", ())), result


def camera(rng):
    truth = 200 + 100 * discs()
    return truth, rng.normal(truth, 10) + 20 * blurred_noise(rng, truth.shape, 0.8)


def single_photons(rng):
    truth = 3 + 4 * (0.05 + discs())
    return truth, np.round(3 + 4 * rng.poisson(0.05 + discs()) * rng.gamma(8, 1 / 8, truth.shape))


def jpeg(rng):
    truth = 70 + 100 * discs()
    noisy = Image.fromarray(rng.normal(truth, 8).round().astype("u1"))
    noisy.save(saved := io.BytesIO(), "JPEG", quality=75)
    return truth, np.asarray(Image.open(saved))


def enlarged(rng):
    truth = 70 + 100 * discs(side=96)
    both = truth, rng.normal(truth, 12)
    return [ndi.zoom(each, 2, order=1, grid_mode=True, mode="reflect") for each in both]


def repeated_pixels(rng):
    truth = 70 + 100 * discs(side=96)
    return [each.repeat(2, 0).repeat(2, 1) for each in (truth, rng.normal(truth, 12))]


@pytest.mark.parametrize("make", [camera, single_photons, jpeg, enlarged, repeated_pixels])
def test_no_blur_does_better(rng, make):
    truth, image = make(rng)
    assert gain(truth, image, nr.denoise(image)) > best_blur(truth, image) + 0.5


def test_column_offsets_go(rng):
    truth, columns = 5 + 30 * discs(), rng.normal(0, 1.5, 192)
    image = (100 + rng.poisson(truth) + rng.normal(0, 1.5, truth.shape) + columns).round()
    notes, result = notes_and_result(image, quality="fast")
    assert (result - truth).mean(0).std() < 0.4 * columns.std()
    assert "column offsets" in notes


def test_smeared_and_flickering_rows_go(rng):
    truth, rows = 100 + 60 * discs(), rng.normal(0, 4, (192, 1))
    image = truth + lfilter([0.8], [1, -0.6], rng.normal(0, 12, truth.shape), axis=1) + rows
    result = nr.denoise(image)
    assert (result - truth).mean(1).std() < 0.4 * rows.std()
    assert nr.check_result(image, result).outcome == "good"


def test_jittering_rows_are_put_back_and_reported(rng):
    def atoms(y, x):
        return 100 + 60 * (np.cos(y / 7) * np.cos(x / 7)) ** 4

    places = np.indices((256, 256))
    truth = atoms(*places)
    image = rng.normal(atoms(*places + rng.normal(0, 1.2, (2, 256, 1))), 12)
    notes, result = notes_and_result(image)
    assert gain(truth, image, result) > best_blur(truth, image) + 1
    assert "jitter" in notes


def test_faint_random_texture_is_kept_as_well_as_by_a_blur(rng):
    truth = 4 * blurred_noise(rng, (192, 192), 3)
    image = rng.normal(truth, 10)
    assert gain(truth, image, nr.denoise(image)) > best_blur(truth, image) - 0.3


@pytest.mark.parametrize("quality", ["best", "fast"])
def test_a_lattice_far_below_the_noise_keeps_its_amplitude(rng, quality):
    y, x = np.indices((192, 192))
    wave = np.cos(0.9 * y + 0.5 * x)
    image = rng.normal(0.12 * wave, 1)
    kept = np.vdot(nr.denoise(image, quality=quality), wave) / np.vdot(image, wave)
    assert 0.85 < kept < 1.1


@pytest.mark.parametrize("model", [nr.Gaussian(10), nr.Poisson(1), nr.Speckle(100)])
def test_the_higher_the_doubt_the_more_of_the_grain_stays(rng, model):
    grain = rng.normal(0, 10, (96, 96))
    results = [
        nr.denoise(100 + grain, quality="fast", noise=replace(model, doubt=doubt))
        for doubt in (None, 0.05, 0.2, 0.5)
    ]
    given, small, some, high = (np.polyfit(grain.flat, each.flat, 1)[0] for each in results)
    assert given == small < 0.03
    assert 0.04 < some < high / 2 < 0.3


def test_flat_ground_between_objects_has_no_ripples(rng):
    truth = 100.0 * (np.arange(160) > 120) * np.ones((160, 1))
    result = nr.denoise(rng.normal(truth, 10), noise=nr.Gaussian(10))[:, :100]
    assert np.diff(result).std() < 0.03


def test_a_hot_pixel_stays_in_a_plane(rng):
    image = rng.normal(0, 1, (96, 96))
    image[40, 40] = 6.8
    assert nr.denoise(image, quality="fast")[40, 40] > 5


def test_long_tails_leave_no_specks(rng):
    image = rng.standard_t(4, (192, 192)) * np.exp(0.3 * blurred_noise(rng, (192, 192), 2))
    result = nr.denoise(np.clip(image, -4, 4), quality="fast", noise=nr.Gaussian(1))
    assert result.std() < 0.3


def test_a_scene_below_its_estimated_offset_is_not_clamped(rng):
    truth = np.repeat([[96.0, 130.0]], 64, 1).repeat(96, 0)
    image = rng.normal(truth, np.sqrt(np.maximum(truth - 100, 1)))
    result = nr.denoise(image, noise=nr.Poisson(1, 100), quality="fast")
    assert result[:, :50].mean() == pytest.approx(96, abs=0.5)


def test_pet_has_no_false_foci_and_keeps_small_lesions(rng):
    shape, centres = (20, 64, 64), [(6, y, x) for y in (16, 48) for x in (16, 48)]
    points = np.zeros(shape)
    points[tuple(np.transpose(centres))] = 1
    lesions = ndi.gaussian_filter(points, 1.3)
    lesions *= 1.2 / lesions.max()
    towards_the_end = np.geomspace(0.25, 0.7, 20)[:, None, None]
    grain = blurred_noise(rng, shape, 0.45) + 0.4 * rng.laplace(size=shape)
    result = nr.denoise(1 + lesions + towards_the_end * grain / grain.std())
    assert result[12:].max() < 1.6
    inside = lesions > 0.5
    assert (result[inside].mean() - 1) / lesions[inside].mean() > 0.55


def test_ct_keeps_an_even_fifth_of_its_grain(rng):
    truth = np.where(np.hypot(*np.ogrid[-96:96, -96:96]) < 80, 40.0, -1000)
    noise = np.linspace(10, 25, 192) * blurred_noise(rng, truth.shape, 0.6)
    notes, result = notes_and_result(truth + noise)
    for part in (np.s_[70:120, 30:70], np.s_[70:120, 120:160]):
        assert (result - truth)[part].std() / noise[part].std() == pytest.approx(0.25, abs=0.05)
    assert "strength of 1.25" in notes
    smooth = nr.denoise(truth + noise, strength=1.25)
    assert error(smooth, truth, truth > 0) < 0.7 * error(result, truth, truth > 0)


def correlated_speckle(rng, shape):
    return (blurred_noise(rng, shape, 0.7) ** 2 + blurred_noise(rng, shape, 0.7) ** 2) / 2


def test_the_scatterers_of_a_town_are_kept_whole(rng):
    points = np.zeros((160, 160))
    points[8::12, 8::12] = rng.uniform(0.5, 1, (13, 13))
    targets = 250 * ndi.gaussian_filter(points, 0.9)
    power = correlated_speckle(rng, points.shape) + targets
    kept = nr.denoise(power, modality="sar")[points > 0] / power[points > 0]
    assert np.median(kept) > 0.85


def test_scatterers_too_close_to_be_point_targets_keep_their_power(rng):
    power, pairs = rng.exponential(size=(128, 128)), np.zeros((128, 128), bool)
    pairs[8::16, 8::16] = pairs[8::16, 10::16] = True
    power[pairs] = 20
    result = nr.denoise(power, quality="fast", noise=nr.Speckle(1))
    assert np.median(result[pairs]) > 18


def test_best_is_not_behind_fast_on_correlated_speckle(rng):
    truth = np.exp(0.5 * blurred_noise(rng, (160, 160), 2.5))
    power = truth * correlated_speckle(rng, truth.shape)
    best, fast = (np.log(nr.denoise(power, quality=q) / truth).std() for q in ("best", "fast"))
    assert best < fast


def test_the_nulls_of_oversampled_speckle_leave_no_hatching(rng):
    power = sum(blurred_noise(rng, (128, 128), 1.0) ** 2 for _ in range(2))
    result = np.log(nr.denoise(power, quality="fast", modality="sar"))
    assert np.diff(np.diff(result, axis=0), axis=1).std() < 0.06


def test_the_files_modality_narrows_the_model(rng):
    image = nr.Image(rng.gamma(4, 20 + 100 * discs(side=96)), geometry={"modality": "em"})
    assert isinstance(nr.estimate_noise(image.data), nr.Speckle)
    assert not isinstance(nr.estimate_noise(image), nr.Speckle)
