"""Faults that show without a noise model, and the real scenes that look like them.

Every result here is made by hand from a known truth, so no denoiser has to fail for a test to pass.
"""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, zoom

import napari_restore as nr
from napari_restore.assessment.findings import FAULTS

SIGMA = 8.0
NOISE = nr.Gaussian(SIGMA)
SHAPE = (224, 256)
Y, X = np.indices(SHAPE)


def discs(rng):
    truth = np.full(SHAPE, 100.0)
    for row, column, radius in rng.uniform((0, 0, 4), (*SHAPE, 12), (20, 3)):
        truth[np.hypot(Y - row, X - column) < radius] = rng.uniform(120, 160)
    return gaussian_filter(truth, 1)


def atoms(y, x, angle=0.3):
    u, v = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    return (np.cos(u / 5) * np.cos(v / 5)) ** 4


def white(rng):
    return rng.normal(0, SIGMA, SHAPE)


# Each of these gives an image, a faulty result and a sound one.


def camera_grain(rng):
    """Only the white floor under a camera's correlated noise was taken for noise."""
    truth, grain = discs(rng), 3 * gaussian_filter(white(rng), 0.7)
    return truth + grain + white(rng) / 10, truth + grain, truth


def enlarged_grain(rng):
    truth = discs(rng)
    image = truth + zoom(white(rng)[::2, ::2], 2, order=1, grid_mode=True, mode="reflect")
    return image, image, truth


def faded_lattice(rng):
    lattice = 8 * atoms(Y, X)
    faded = lattice.mean() + 0.65 * (lattice - lattice.mean())
    return 100 + lattice + white(rng), 100 + faded, 100 + lattice


def column_offsets(rng):
    truth, offsets = discs(rng), rng.normal(0, 3, SHAPE[1])
    return truth + offsets + white(rng), truth + 0.7 * offsets, truth + 0.2 * offsets


def torn_rows(rng):
    """The probe wanders within each row, so a row's two halves do not share one shift."""
    shifts = gaussian_filter(rng.standard_normal(SHAPE), (0, 25))
    torn, truth = (100 + 90 * atoms(Y, X + s) for s in (1.2 * shifts / shifts.std(), 0))
    return torn + white(rng), 0.3 * truth + 0.7 * torn, truth


def shifted_tile(rng):
    truth = discs(rng)
    return truth + white(rng), truth + 0.5 * SIGMA * ((Y > 77) & (X > 141)), truth


def tile_smoothed_less(rng):
    truth, noise = discs(rng), white(rng)
    return truth + noise, truth + np.where((Y > 60) & (X > 171), 0.55, 0.1) * noise, truth


def pixels_given_back(rng):
    """The brightest noise was taken for outliers, and put back on flattened ground."""
    truth, noise = discs(rng), white(rng)
    return truth + noise, truth + noise * (noise > 2.8 * SIGMA), truth


FAILURES = {
    camera_grain: ("grain_left", 1, "finest grain"),
    enlarged_grain: ("grain_left", 1, "finest grain"),
    faded_lattice: ("lattice_lost", 0.35, "lattice"),
    column_offsets: ("stripes_left", 0.7, "stripes"),
    torn_rows: ("tearing_left", 0.7, "tearing"),
    shifted_tile: ("level_seam", 0.5, "a step"),
    tile_smoothed_less: ("smoothing_seam", 0.45, "seam"),
    # 0.26% of Gaussian noise lies beyond 2.8 standard deviations.
    pixels_given_back: ("new_peaks", 0.0026 * 0.8 * Y.size, "stand out alone"),
}
each_failure = pytest.mark.parametrize("failure", FAILURES)


def made(case, seed=0):
    return case(np.random.default_rng(seed))


@each_failure
def test_a_fault_is_measured_and_told_and_its_sound_twin_passes(failure):
    (image, faulty, sound), (name, size, words) = made(failure), FAILURES[failure]
    check = nr.check_result(image, faulty, noise=NOISE)
    assert check.findings == (name,)
    assert check.figures[name] == pytest.approx(size, rel=0.25)
    assert check.outcome != "good"
    assert check.verdict.lower().startswith(check.outcome)
    assert words in check.verdict
    assert nr.check_result(image, sound, noise=NOISE).findings == ()


@pytest.mark.parametrize(
    ("failure", "outcome"),
    [(faded_lattice, "over-smoothed"), (pixels_given_back, "under-smoothed")],
)
def test_a_fault_alone_changes_the_outcome(failure, outcome):
    image, faulty, sound = made(failure)
    assert nr.check_result(image, sound, noise=NOISE).outcome == "good"
    check = nr.check_result(image, faulty, noise=NOISE)
    assert check.figures["detail_lost"] < check.figures["detail_tolerance"]
    assert check.outcome == outcome
    assert "no loss of detail" not in check.verdict.lower()


def test_tearing_that_is_left_only_at_the_atoms_is_found():
    """Denoisers flatten the ground between atoms, and keep the tearing where it is strongest."""
    rng = np.random.default_rng(0)
    truth = 100 + 60 * atoms(Y, X, 0)
    torn = 100 + 60 * atoms(Y, X + rng.normal(0, 1.2, (SHAPE[0], 1)), 0)
    result = np.where(abs(torn - truth) > 1.2 * SIGMA, torn, truth)
    assert "tearing_left" in nr.check_result(torn + white(rng), result, noise=NOISE).findings


def test_without_measurable_noise_the_verdict_says_what_to_do_and_still_finds_faults():
    image, faulty, sound = made(column_offsets)
    unknown, striped = (nr.check_result(image, e, noise=nr.Gaussian(0)) for e in (sound, faulty))
    assert (unknown.outcome, striped.outcome) == ("unknown", "under-smoothed")
    assert "stripes" in striped.verdict
    for words in ("noise cannot be measured", "flat region", "second frame", "its level"):
        assert words in unknown.verdict
        assert words in striped.verdict


@each_failure
@pytest.mark.slow
def test_a_fault_is_found_among_missing_pixels(failure):
    image, faulty, sound = made(failure)
    image = np.where((np.hypot(Y, X) < 60) | (white(np.random.default_rng(9)) > 18), np.nan, image)
    assert nr.check_result(image, faulty, noise=NOISE).findings == FAILURES[failure][:1]
    assert nr.check_result(image, sound, noise=NOISE).findings == ()


@each_failure
def test_a_fault_is_found_in_a_volume(failure):
    image, faulty, sound = np.stack([made(failure, seed) for seed in range(3)], axis=1)
    assert nr.check_result(image, faulty, noise=NOISE).findings == FAILURES[failure][:1]
    assert nr.check_result(image, sound, noise=NOISE).findings == ()


def test_a_fault_in_one_dim_channel_is_found():
    image, faulty, sound = made(column_offsets)
    channels = np.stack([1000 * image, image]), np.stack([1000 * sound, faulty])
    noise = [nr.Gaussian(1000 * SIGMA), NOISE]
    assert nr.check_result(*channels, noise=noise, axes=(1, 2)).findings == ("stripes_left",)


@pytest.mark.parametrize("failure", [column_offsets, tile_smoothed_less, pixels_given_back])
@pytest.mark.slow
def test_a_fault_is_found_in_the_sample_of_a_large_lazy_image(failure):
    image, faulty, _ = (da.from_array(np.tile(e, (7, 7)), 500) for e in made(failure))
    assert nr.check_result(image, faulty, noise=NOISE).findings == FAILURES[failure][:1]


@pytest.mark.parametrize(
    ("domain", "convert"),
    [("intensity", np.array), ("amplitude", np.sqrt), ("db", lambda power: 10 * np.log10(power))],
)
def test_speckle_in_any_domain(domain, convert):
    rng = np.random.default_rng(0)
    truth = np.where(X < 100, 0.05, 1) * np.where(rng.random(SHAPE) < 0.0003, 300, 1)
    image = truth * rng.gamma(4, 1 / 4, SHAPE)
    results = {
        (): truth,
        ("new_peaks",): np.where(image > 2.8 * truth, image, truth),
        ("smoothing_seam",): np.where(X > 180, (truth + image) / 2, truth),
    }
    for findings, result in results.items():
        check = nr.check_result(convert(image), convert(result), noise=nr.Speckle(4, domain))
        assert check.findings == findings


def walls_and_wires(rng):
    truth = np.full(SHAPE, 100.0)
    for top, left, height, width in rng.integers(0, 224, (12, 4)):
        truth[top : top + height, left : left + width] += rng.normal(0, 10)
    truth[rng.integers(0, SHAPE[0], 8)] += 60
    return truth + white(rng), truth


def fringes_along_an_axis(rng):
    truth = 100 + 30 * np.cos(0.9 * Y) + 20 * np.cos(2.1 * Y) + 20 * np.cos(1.3 * X)
    return truth + white(rng), truth


def stars(rng):
    truth = 100 + (rng.random(SHAPE) < 0.003) * rng.uniform(2 * SIGMA, 14 * SIGMA, SHAPE)
    image = truth + white(rng)
    return image, np.where(truth > 100, image, truth)


def faint_points_known_from_other_frames(rng):
    truth = 100 + (rng.random(SHAPE) < 0.003) * 3.0 * SIGMA
    return truth + white(rng), truth


def specks_on_a_dark_floor(rng):
    """A mean of many frames has specks of a single photon, far fainter than the scene's noise."""
    truth = np.where(X < 128, 0, discs(rng))
    return rng.poisson(truth), truth + 0.2 * (rng.random(SHAPE) < 0.004)


def a_square_of_texture(rng):
    truth = 100 + white(rng) * ((Y > 40) & (X > 90))
    return truth + white(rng), truth


def dark_texture_beside_bright_noise(rng):
    """Both sides vary as much from row to row, but on the dark side that is the scene."""
    truth = np.where(X < 128, 20 + 7.3 * np.cos(np.pi * Y), 160)
    return rng.poisson(truth), truth


def a_town_in_speckle(rng):
    """Where a few scatterers happen to line one side of a street, that side keeps its power."""
    targets = rng.random(SHAPE) < 0.004
    truth = np.exp(6 * gaussian_filter(rng.standard_normal(SHAPE), 3)) * np.where(targets, 30, 1)
    image = truth * np.where(targets, 1, rng.exponential(size=SHAPE))
    return image, truth


def rows_put_straight(rng):
    """Jitter draws streaks through the spectrum, which are no Bragg peaks."""
    torn, truth = (100 + 90 * atoms(Y, X + s, 0) for s in (rng.normal(0, 1.5, (SHAPE[0], 1)), 0))
    return torn + white(rng), truth


def interference_removed(rng):
    truth = discs(rng)
    return truth + 4 * np.cos(2.9 * Y + 2.6 * X) + 4 * np.cos(1.6 * X) + white(rng), truth


def drawn_shapes(rng):
    shapes = np.kron(rng.integers(0, 9, (14, 16)), np.ones((16, 16)))
    return shapes, shapes


def smooth_waves(rng):
    waves = np.sin(Y / 9) * np.sin(X / 11)
    return waves, waves


@pytest.mark.parametrize(
    "scene",
    [
        walls_and_wires,
        fringes_along_an_axis,
        stars,
        faint_points_known_from_other_frames,
        specks_on_a_dark_floor,
        a_square_of_texture,
        dark_texture_beside_bright_noise,
        a_town_in_speckle,
        rows_put_straight,
        interference_removed,
        drawn_shapes,
        smooth_waves,
    ],
)
def test_what_is_really_there_is_no_fault(scene):
    check = nr.check_result(*made(scene), noise=NOISE)
    assert check.findings == (), check.verdict


@pytest.mark.parametrize("scene", [walls_and_wires, a_town_in_speckle])
def test_nor_is_it_in_other_layouts(scene):
    for seed in range(1, 9):
        assert nr.check_result(*made(scene, seed), noise=NOISE).findings == (), seed


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 999), st.integers(2, 140), st.integers(2, 140), st.floats(-1.5, 2))
def test_chance_makes_no_fault_at_any_size_or_count(seed, rows, columns, exponent):
    image = np.random.default_rng(seed).poisson(10**exponent, (rows, columns)).astype(float)
    assert nr.check_result(image, gaussian_filter(image, 3), noise=NOISE).findings == ()


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(list(FAILURES)), st.integers(-9, 9), st.floats(-1e4, 1e4), st.booleans())
def test_evidence_ignores_units_transposition_and_the_noise_model(failure, exponent, offset, turn):
    image, faulty, _ = made(failure)
    plain = nr.check_result(image, faulty, noise=NOISE)
    moved = (((e.T if turn else e) + offset) * 10.0**exponent for e in (image, faulty))
    other = nr.check_result(*moved, noise=nr.Gaussian(1))
    assert other.findings == plain.findings
    for name in FAULTS:
        assert other.figures[name] == pytest.approx(plain.figures[name], rel=1e-5, abs=1e-9), name


@pytest.mark.parametrize("seed", range(3))
def test_layers_along_the_rows_are_no_stripes(seed):
    rng = np.random.default_rng(seed)
    profile = np.repeat(rng.uniform(0, 40, 100), rng.integers(2, 6, 100))[:192]
    truth = gaussian_filter(profile, 0.6)[:, None] * np.ones(192)
    check = nr.check_result(rng.normal(truth, 5), truth, noise=nr.Gaussian(5))
    assert "stripes_left" not in check.findings
