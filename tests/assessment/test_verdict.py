"""The verdict tells good results from over- and under-smoothed ones, with nothing told."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore import phantoms
from napari_restore.assessment import traces


def scene():
    """Discs and bars of many sizes on a slope, from 0.2 to about 1."""
    rng = np.random.default_rng(1)
    y, x = np.mgrid[:192, :192]
    truth = 0.2 + 0.2 * x / 192
    for row, column, radius in rng.uniform((0, 0, 2), (192, 192, 12), (30, 3)):
        truth[np.hypot(y - row, x - column) < radius] = rng.uniform(0.5, 1)
    truth[150:180, 10:90][:, x[0, :80] % 8 < 4] = 1
    return gaussian_filter(truth, 0.6)


def blurred_noise(rng, shape, width=0.8):
    noise = gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return noise / noise.std()


def speckle(rng, truth, looks):
    return truth**2 * rng.gamma(looks, 1 / looks, truth.shape), truth**2


NOISES = {
    "gaussian": lambda rng, t: (t + rng.normal(0, 0.08, t.shape), t),
    "correlated": lambda rng, t: (t + 0.06 * blurred_noise(rng, t.shape), t),
    "poisson": lambda rng, t: (7.0 * rng.poisson(40 * t) + 100, 280 * t + 100),
    "few counts": lambda rng, t: (rng.poisson(8 * t), 8 * t),
    "speckle": lambda rng, t: speckle(rng, t, 4),
    "one look": lambda rng, t: speckle(rng, t, 1),
    "decibels": lambda rng, t: tuple(10 * np.log10(e) - 10 for e in speckle(rng, t, 4)),
    "correlated speckle": lambda rng, t: (
        t**2 * np.mean([blurred_noise(rng, t.shape) ** 2 for _ in range(8)], axis=0),
        t**2,
    ),
}


@cache
def case(name):
    image, truth = NOISES[name](np.random.default_rng(0), scene())
    return image.astype(float), truth, nr.estimate_noise(image)


@pytest.mark.parametrize("name", NOISES)
def test_each_kind_of_result_gets_its_verdict(name):
    image, truth, noise = case(name)
    good = nr.denoise(image, quality="fast", noise=noise)
    results = {
        "good": [truth, good],
        "over-smoothed": [gaussian_filter(image, 5), gaussian_filter(truth, 4)],
        "under-smoothed": [image, good + 0.6 * (image - good)],
    }
    for outcome, restored in results.items():
        for each in restored:
            check = nr.check_result(image, each, noise=noise)
            assert check.outcome == outcome, check.verdict
            assert check.verdict.lower().startswith(outcome)


@pytest.mark.parametrize("phantom", [phantoms.micrograph, phantoms.sar_scene])
@pytest.mark.slow
def test_the_best_denoiser_is_good_until_it_is_overdone(phantom):
    image = phantom().image.data[128:320, 128:320]
    assert nr.check_result(image, nr.denoise(image)).outcome == "good"
    overdone = nr.denoise(image, quality="fast", strength=4)
    assert nr.check_result(image, overdone).outcome == "over-smoothed"


def test_the_figures_measure_what_was_lost_and_left():
    image, truth, _ = case("gaussian")
    noise, smooth = nr.Gaussian(0.08), gaussian_filter(truth, 3)
    lost = nr.check_result(image, smooth, noise=noise).figures["detail_lost"]
    assert lost == pytest.approx(np.std(truth - smooth) / 0.08, rel=0.1)
    left = nr.check_result(image, truth + 0.3 * (image - truth), noise=noise).figures["noise_left"]
    assert left == pytest.approx(0.3, abs=0.06)


def test_correlated_noise_that_was_taken_for_white_is_found_left_in():
    image, _, _ = case("correlated")
    timid = nr.denoise(image, quality="fast", noise=nr.Gaussian(0.01))
    assert nr.check_result(image, timid).outcome == "under-smoothed"


def test_speckle_of_subtracted_thermal_noise_is_not_taken_for_detail():
    truth = np.kron(np.geomspace(0.3, 30, 16).reshape(4, 4), np.ones((64, 64)))
    image = (truth + 1) * np.random.default_rng(0).gamma(5, 1 / 5, truth.shape) - 1
    assert nr.check_result(image, truth, noise=nr.Speckle()).outcome == "good"


def test_noise_left_in_one_half_is_found():
    image, truth, noise = case("poisson")
    restored = np.hstack([truth[:, :96], image[:, 96:]])
    assert nr.check_result(image, restored, noise=noise).outcome == "under-smoothed"


def test_one_lost_target_in_a_large_image_is_found():
    image = np.random.default_rng(0).gamma(4, 1 / 4, (512, 512))
    restored = gaussian_filter(image, 10)
    assert nr.check_result(image, restored, noise=nr.Speckle(4)).outcome == "good"
    image[200, 300] = 150
    assert "in places" in nr.check_result(image, restored, noise=nr.Speckle(4)).verdict


def test_an_overstated_noise_does_not_excuse_smoothing():
    image, _, _ = case("gaussian")
    check = nr.check_result(image, gaussian_filter(image, 1.5), noise=nr.Gaussian(0.3))
    assert check.outcome == "unknown"
    assert "does not fit" in check.verdict


def test_an_understated_noise_does_not_pass_an_unchanged_image():
    image, _, _ = case("gaussian")
    check = nr.check_result(image, image, noise=nr.Gaussian(0.01))
    assert (check.outcome, check.findings) == ("under-smoothed", ("grain_left",))


@pytest.mark.parametrize("shape", [(16, 16), (24, 40), (6, 20, 20)])
def test_a_perfect_result_is_not_blamed_by_chance_in_a_small_image(shape):
    rng, truth = np.random.default_rng(0), np.full(shape, 9.0)
    for _ in range(10):
        check = nr.check_result(rng.poisson(truth), truth, noise=nr.Poisson(1))
        assert check.outcome in ("good", "unknown"), check.verdict


def faint_clouds(seed):
    rng = np.random.default_rng(seed)
    truth = 0.4 * blurred_noise(rng, (192, 192), 5)
    return rng.normal(truth, 1), truth


@pytest.mark.parametrize("seed", range(3))
def test_a_result_far_behind_the_best_blur_is_found_though_its_error_is_faint(seed):
    image, truth = faint_clouds(seed)
    outcomes = {1.2: "under-smoothed", 3: "good", 10: "over-smoothed"}
    errors = {width: np.mean((gaussian_filter(image, width) - truth) ** 2) for width in outcomes}
    assert 2 * errors[3] < min(errors[1.2], errors[10]) < 0.1
    for width, outcome in outcomes.items():
        check = nr.check_result(image, gaussian_filter(image, width), noise=nr.Gaussian(1))
        assert check.outcome == outcome, check.verdict
        left = 1 / (4 * np.pi * 3**2)
        expected = (errors[width] - errors[3]) / left
        assert check.figures["behind_blur"] == pytest.approx(expected, rel=0.4, abs=0.4)


def test_the_truth_is_good_though_no_filter_could_find_its_faint_detail():
    image, truth = faint_clouds(0)
    assert nr.check_result(image, truth, noise=nr.Gaussian(1)).outcome == "good"


def test_a_doubtful_noise_passes_nothing_and_still_finds_a_gross_loss():
    image, truth, _ = case("gaussian")
    sure, doubtful = nr.Gaussian(0.08, doubt=0.03), nr.Gaussian(0.08, doubt=0.3)
    assert nr.check_result(image, truth, noise=sure).outcome == "good"
    for restored in (truth, (image + truth) / 2):
        check = nr.check_result(image, restored, noise=doubtful)
        assert (check.outcome, "cannot tell" in check.verdict) == ("unknown", True)
    blurred = gaussian_filter(image, 5)
    assert nr.check_result(image, blurred, noise=doubtful).outcome == "over-smoothed"


def dots(rng, signs):
    points = rng.choice(signs, (192, 192)) * (rng.random((192, 192)) < 0.02)
    return gaussian_filter(points, 0.6)


def fine_walls(rng):
    return np.tanh(6 * blurred_noise(rng, (192, 192), 6))


# For each trace: what was removed beside a little noise, and the result.
TRACES = {
    "removed_skew": lambda rng: (dots(rng, [1.0]), np.zeros((192, 192))),
    "removed_tails": lambda rng: (dots(rng, [-1.0, 1.0]), np.zeros((192, 192))),
    "removed_at_edges": lambda rng: (
        np.hypot(*np.gradient(walls := fine_walls(rng))) ** 0.5 * rng.choice([-1, 1], walls.shape),
        walls,
    ),
    "removed_likeness": lambda rng: (
        (walls := fine_walls(rng)) - gaussian_filter(walls, 1),
        gaussian_filter(walls, 1),
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_scene_that_the_model_took_for_noise_shows_in_the_removed_part(name):
    rng = np.random.default_rng(0)
    lost, restored = TRACES[name](rng)
    removed = lost + rng.normal(0, 0.7 * lost.std(), lost.shape)
    noise = nr.Gaussian(removed.std())
    check = nr.check_result(restored + removed, restored, noise=noise)
    plain = nr.check_result(rng.normal(restored, noise.sigma), restored, noise=noise)
    assert check.outcome != "good"
    assert check.figures[name] > traces.TRACES[name].most > 1.3 * plain.figures[name]
