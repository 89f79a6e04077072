import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import binary_dilation, gaussian_filter

import napari_restore as nr
from napari_restore import phantoms
from napari_restore.engine import listen
from napari_restore.workflow.resampling import resample
from tests.scenes import error


def rings(side=128):
    radius = np.hypot(*np.indices((side, side)) - side / 2)
    return 40.0 + 120 * (radius // 20 % 2) + radius / 2


DRAWS = {
    "gaussian": lambda rng, truth: rng.normal(truth, 25),
    "counts": lambda rng, truth: 80 * rng.poisson(truth / 80),
    "one look": lambda rng, truth: rng.exponential(truth),
    "correlated": lambda rng, truth: truth + gaussian_filter(rng.normal(0, 60, truth.shape), 1),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_best_beats_fast_and_any_gaussian_filter(kind):
    truth = rings()
    image = DRAWS[kind](np.random.default_rng(0), truth).astype(float)
    blurred = min(error(gaussian_filter(image, s), truth) for s in np.arange(0, 3, 0.25))
    best, fast = (nr.denoise(image, quality=quality) for quality in ("best", "fast"))
    assert error(best, truth) < min(error(fast, truth), 0.85 * blurred)
    assert error(fast, truth) < 1.05 * blurred
    assert best.mean() == pytest.approx(image.mean(), rel=0.015)


@pytest.mark.parametrize("quality", ["best", "fast"])
def test_pure_noise_comes_back_flat(quality):
    result = nr.denoise(np.random.default_rng(0).normal(0, 1, (128, 128)), quality=quality)
    assert result.std() < 0.06
    assert np.abs(result).max() < 0.4


@pytest.mark.parametrize("quality", ["best", "fast"])
def test_sparse_frame_keeps_its_counts(quality):
    truth = np.repeat([[0.02, 0.1]], 96, 1).repeat(192, 0)
    counts = np.random.default_rng(0).random(truth.shape) < truth
    result = nr.denoise(counts, quality=quality)
    assert result.min() >= 0
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert error(result, truth) < 0.08 * error(counts, truth)


def test_clean_image_is_left_nearly_alone():
    clean = np.round(gaussian_filter(rings(), 0.7))
    assert error(nr.denoise(clean), clean) < 0.01 * np.ptp(clean)


def test_wrong_level_degrades_gently():
    truth = rings()
    image = np.random.default_rng(0).normal(truth, 20)
    right = error(nr.denoise(image, noise=nr.Gaussian(20)), truth)
    assert error(nr.denoise(image, noise=nr.Gaussian(26)), truth) < 1.25 * right
    assert error(nr.denoise(image, noise=nr.Gaussian(14)), truth) < 1.4 * right
    power = truth * np.random.default_rng(0).gamma(4, 1 / 4, truth.shape)
    right = error(nr.denoise(power, noise=nr.Speckle(4)), truth)
    assert error(nr.denoise(power, noise=nr.Speckle(5)), truth) < 1.3 * right


def test_tiles_leave_no_seam():
    result = nr.denoise(np.random.default_rng(0).normal(0, 1, (200, 300)))
    jumps = np.sqrt(np.mean(np.diff(result) ** 2, 0))
    assert jumps[8:-8].max() < 0.015


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("quality", ["best", "fast"])
def test_point_target_survives_and_a_null_does_not(quality, looks):
    power = np.random.default_rng(0).gamma(looks, 1 / looks, (96, 96))
    power[40, 50], power[20, 20], power[70, 70] = 60, 1e4, 1e-7
    result = nr.denoise(power, quality=quality)
    assert (result[40, 50], result[20, 20]) == (60, 1e4)
    assert np.abs(np.log(result[power < 60])).max() < np.log(2)


def test_scan_lines_go_with_the_white_noise():
    rng, truth = np.random.default_rng(0), rings(160)
    image = rng.normal(truth, 4) + gaussian_filter(rng.normal(0, 20, truth.shape), (0, 2))
    assert error(nr.denoise(image), truth) < 0.55 * error(image, truth)


def test_textured_ground_keeps_its_texture():
    rng = np.random.default_rng(0)
    truth = 1 / rng.gamma(5, 1, (96, 96))
    power = truth * rng.gamma(7, 1 / 7, truth.shape)
    result = nr.denoise(power, noise=nr.Speckle(7))
    spreads = [np.std(np.log(each / truth)) for each in (result, power)]
    assert spreads[0] < 0.85 * spreads[1]
    assert np.std(np.log(nr.denoise(power, modality="sar") / truth)) < 0.95 * spreads[1]


def test_untagged_zero_border_stays_and_darkens_nothing():
    rows, columns = np.indices((96, 96))
    border = columns < 20 + rows / 3
    result = nr.denoise(np.where(border, 0, np.random.default_rng(0).gamma(4, 1 / 4, (96, 96))))
    assert not result[border].any()
    assert result[binary_dilation(border) & ~border].mean() == pytest.approx(1, abs=0.08)


def test_dark_ground_is_smoothed_after_thermal_noise_removal():
    truth = np.repeat([[0.001, 0.1]], [64, 128], axis=1).repeat(192, axis=0)
    power = (truth + 0.002) * np.random.default_rng(0).gamma(4, 1 / 4, truth.shape) - 0.002
    dark = nr.denoise(power, quality="fast", modality="sar")[:, :50]
    assert dark.mean() == pytest.approx(0.001, rel=0.05)
    assert dark.std() < 0.15 * power[:, :50].std()


def test_strength_keeps_more_noise_or_less():
    image = np.random.default_rng(0).normal(rings(64), 20)
    none, some, full, more = (nr.denoise(image, strength=s) for s in (0, 0.5, 1, 2))
    assert_array_equal(none, image)
    assert_allclose(some, (image + full) / 2)
    assert error(more, image) > error(full, image)


def test_modality_narrows_the_model():
    image = np.random.default_rng(0).gamma(4, rings(64))
    with listen() as heard:
        for modality in ("auto", "em", "pet", "sar"):
            nr.denoise(image, quality="fast", modality=modality)
    found = [type(settings["noise"]) for settings in heard]
    assert found == [nr.Speckle, nr.Poisson, nr.Poisson, nr.Speckle]
    with pytest.raises(ValueError, match="modality"):
        nr.denoise(image, modality="mri")


@pytest.fixture(scope="module")
def study():
    scans = phantoms.pet_ct()
    pet = scans.pet.image
    return scans, nr.denoise(pet), nr.denoise(pet, guide=resample(scans.ct.image, pet))


def test_pet_beats_the_clinic_and_keeps_uptake(study):
    scans, plain, guided = study
    pet, truth = scans.pet.image, scans.pet.truth
    widths = [mm / np.array(pet.spacing) for mm in np.arange(2, 4.1, 0.5)]
    clinic = min(error(gaussian_filter(pet.data, width), truth) for width in widths)
    assert error(guided, truth) < error(plain, truth) < 0.6 * clinic
    for sphere in scans.spheres[1:]:
        inside = scans.labels == sphere.label
        assert plain[inside].mean() == pytest.approx(truth[inside].mean(), rel=0.1)


def test_guide_prints_no_edge_and_hides_no_lesion(study):
    scans, plain, guided = study
    truth, bone = scans.pet.truth, binary_dilation(scans.bone, iterations=2)
    assert error(guided, truth, bone) <= error(plain, truth, bone)
    (unseen,) = (scans.labels == sphere.label for sphere in scans.spheres if not sphere.in_ct)
    assert guided[unseen].mean() == pytest.approx(plain[unseen].mean(), rel=0.01)


def test_a_guide_does_not_draw_an_object_that_the_image_lacks():
    y, x = np.indices((96, 96)) % 24 - 12
    guide = gaussian_filter(1.0 * (np.hypot(y, x) < 6), 1)
    truth, lacking = guide.copy(), np.s_[24:48, 24:48]
    truth[lacking] = 0
    result = nr.denoise(np.random.default_rng(0).normal(truth, 1), guide=guide)
    assert abs(result[lacking][guide[lacking] > 0.9].mean()) < 0.25


def test_guide_may_cover_only_a_part():
    image = np.random.default_rng(0).normal(rings(64), 20)
    guide = rings(64)
    guide[:, 24:] = np.nan
    plain, guided = nr.denoise(image), nr.denoise(image, guide=guide)
    assert_allclose(guided[:, 40:], plain[:, 40:])
    assert error(guided, rings(64), np.s_[:, :24]) < error(plain, rings(64), np.s_[:, :24])


@pytest.mark.filterwarnings("ignore:The noise is uncertain")
def test_a_whole_scan_with_air_before_it_and_a_noisy_end_is_even_at_that_end():
    z, y, x = np.indices((88, 112, 144))
    body = (np.hypot((y - 56) / 50, (x - 72) / 66) < 1) & (z > 18)
    sensitivity = 6 * np.minimum(1, (89 - z) / 16)
    scan = np.random.default_rng(0).poisson(sensitivity * np.where(body, 1, 0.002)) / sensitivity
    end = nr.denoise(scan, modality="pet", quality="fast")[80:86, 36:76, 42:102]
    assert end.std() < 0.1
