"""Stacks of one scene, denoised together."""

import tracemalloc
from functools import partial

import dask.array as da
import numpy as np
import pytest
import scipy.ndimage as ndi
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore.engine import listen
from tests.scenes import blurred_noise, discs, error, gain

alone = partial(nr.denoise, axes=(-2, -1), quality="fast")
jointly = partial(alone, joint=True)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scene(seed=0, side=96):
    texture = blurred_noise(np.random.default_rng(seed), (side, side), 1.5)
    return np.maximum(1 + 2 * discs(seed, side) + 0.25 * texture, 0.1)


def lead(truth, noisy, result):
    return gain(truth, alone(noisy), result)


def test_colours_gain_wherever_their_axis_is(rng):
    truth = np.array([50, 40, 25])[:, None, None] * scene()
    noisy = rng.normal(truth, 25)
    result = jointly(noisy)
    assert lead(truth, noisy, result) > 1.5
    last = nr.denoise(np.moveaxis(noisy, 0, -1), joint=True, quality="fast")
    assert_allclose(np.moveaxis(last, -1, 0), result)


def test_a_cube_of_three_spectra_needs_more_than_one_mean(rng):
    peaks = np.exp(-(((np.arange(24) - np.c_[[4, 12, 20]]) / 3) ** 2))
    truth = 4 * np.einsum("kc,kyx->cyx", peaks + 0.1, [scene(seed, 64) for seed in range(3)])
    counts = rng.poisson(truth)
    assert lead(truth, counts, jointly(counts)) > 3


def test_a_flash_stays_in_its_frame_of_a_bleaching_movie(rng):
    plain = 4 * scene() * 0.5 ** np.linspace(0, 1, 12)[:, None, None]
    flash = np.hypot(*np.ogrid[-30:66, -60:36]) < 5
    truth = plain.copy()
    truth[5, flash] += 10
    counts = rng.poisson(truth)
    result = jointly(counts)
    shares = (result - plain)[:, flash].mean(1) / 10
    assert lead(truth, counts, result) > 3.5
    assert shares[5] > 0.8
    assert np.delete(shares, 5).mean() < 0.1


def test_drifting_frames_come_back_in_their_own_places(rng):
    moves = np.arange(10)[:, None] * (0.7, -1.1)
    truth = np.array([ndi.shift(4 * scene(side=128), m, mode="mirror") for m in moves])[
        :, 16:-16, 16:-16
    ]
    counts = rng.poisson(np.maximum(truth, 0))
    with listen() as heard:
        result = jointly(counts)
    assert lead(truth, counts, result) > 3.5
    assert_allclose([each["drift"] for each in heard], moves - moves.mean(0), atol=0.3)
    assert "drift" in " ".join(heard[0]["notes"])


def test_unrelated_images_are_denoised_alone_and_that_is_said(rng):
    noisy = rng.normal([40 * scene(seed) for seed in range(3)], 15)
    with listen() as heard:
        assert_allclose(jointly(noisy), alone(noisy))
    assert "denoised alone" in " ".join(heard[0]["notes"])


@pytest.mark.parametrize("decibels", [False, True])
def test_dates_keep_a_flood_and_a_ship_to_themselves(rng, decibels):
    truth = 0.05 * np.tile(scene() * np.exp(0.4 * rng.normal(size=(96, 96))), (8, 1, 1))
    plain, flood = truth[0].copy(), np.s_[40:52, 30:42]
    truth[2][flood] /= 4
    power = truth * rng.gamma(6, 1 / 6, truth.shape)
    power[4, 70, 70] = 300 * plain[70, 70]
    if decibels:
        result = 10 ** (jointly(10 * np.log10(power), modality="sar") / 10)
    else:
        result = jointly(power, modality="sar")
    change = 10 * np.log10(result / plain)
    assert change[0].std() < 0.55 * np.std(10 * np.log10(alone(power[0], modality="sar") / plain))
    assert change[2][flood].mean() < -5.3
    assert result[4, 70, 70] == pytest.approx(power[4, 70, 70])
    assert abs(np.delete(change[:, 70, 70], 4).mean()) < 1.5


def test_frames_may_differ_in_exposure_noise_and_where_they_have_data(rng):
    truth = np.array([20, 60, 35, 50, 40])[:, None, None] * scene() + 100
    noisy = rng.normal(truth, np.array([10, 40, 15, 20, 25])[:, None, None])
    noisy[1, :50], noisy[3, :, 60:], noisy[4] = np.nan, np.nan, np.nan
    result, known = jointly(noisy), ~np.isnan(noisy)
    assert_array_equal(np.isnan(result), ~known)
    assert error(result, truth, known) < 0.85 * error(alone(noisy), truth, known)


def test_texture_like_noise_is_told_from_it_by_the_differences(rng):
    truth = 20 * blurred_noise(rng, (96, 96), 0.8)
    noisy = np.array([truth + 5 * blurred_noise(rng, truth.shape, 0.8) for _ in range(4)])
    with listen() as heard:
        result = jointly(noisy)
    assert heard[1]["noise"].sigma == pytest.approx(5, rel=0.15)
    assert error(result, truth) < 3.5


def test_a_lesion_keeps_its_time_activity_curve(rng):
    lesion = ndi.gaussian_filter(
        1.0 * (np.linalg.norm(np.indices((12, 40, 40)).T - (6, 20, 20), axis=-1).T < 2.5), 0.8
    )
    truth = np.array([1.3 - 0.5 * t + (0.5 + 2 * t) * lesion for t in np.linspace(0, 1, 5)])
    noisy = truth + 0.15 * blurred_noise(rng, truth.shape, (0, 0.6, 0.6, 0.6))
    result = nr.denoise(noisy, axes=(1, 2, 3), joint=True, quality="fast")
    inside = lesion > 0.5
    assert_allclose(result[:, inside].mean(1), truth[:, inside].mean(1), rtol=0.05)
    assert error(result, truth) < 0.3 * error(noisy, truth)


def test_dask_and_threads_give_the_same_values(rng):
    counts = rng.poisson([np.roll(5 * scene(side=64), shift, 1) for shift in range(10)])
    lazy = jointly(da.from_array(counts, (3, 40, 64)))
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), jointly(counts, workers=1), rtol=1e-6)


@pytest.mark.slow
def test_a_long_stack_is_never_held_whole(monkeypatch):
    monkeypatch.setattr("napari_restore.denoising.joint.likeness._VALUES", 40_000)
    truth = 5 * scene(side=128)

    def peak(count):
        movie = da.random.default_rng(0).poisson(truth, (count, 128, 128), chunks=(1, -1, -1))
        tracemalloc.start()
        jointly(movie, noise=nr.Poisson(1), workers=1)[-1].compute(scheduler="sync")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(3)
    assert peak(36) - peak(12) < 0.5 * 24 * truth.nbytes


@pytest.mark.parametrize("shape", [(3, 1, 1), (2, 5, 7), (1, 30, 30), (2, 3, 30, 30)])
def test_tiny_and_constant_stacks_work(rng, shape):
    assert np.isfinite(jointly(rng.normal(size=shape))).all()
    assert_array_equal(jointly(np.full(shape, 3.0)), 3)


def test_a_run_can_be_cancelled_while_the_frames_are_measured(rng):
    def cancel(done, total):
        raise nr.Cancelled

    with pytest.raises(nr.Cancelled):
        jointly(rng.normal(size=(4, 64, 64)), progress=cancel)


def test_two_polarisations_together_are_no_worse_than_apart(rng):
    truth = (0.2 + scene(side=128)) * np.array([1, 0.2])[:, None, None]
    power = truth * rng.gamma(9, 1 / 9, truth.shape)
    apart = nr.denoise(power, axes=(1, 2), quality="fast", modality="sar")
    together = jointly(power, modality="sar")
    assert np.std(np.log(together / truth)) < 1.05 * np.std(np.log(apart / truth))


def cells_of_which_some_lack_a_faint_marker(rng, radius):
    y, x = np.indices((168, 168))
    centres = np.mgrid[12:168:24, 12:168:24].reshape(2, -1).T + rng.uniform(-3, 3, (49, 2))
    distance = np.array([np.hypot(y - a, x - b) for a, b in centres])
    cells = ndi.gaussian_filter(1.0 * (distance < radius), (0, 1, 1))
    negative = np.arange(49) % 6 == 0
    marker = 6 / radius * cells[~negative].sum(0)
    places = [(distance[k] < radius - 2).any(0) for k in (negative, ~negative)]
    return 2 + np.stack([100 * cells.sum(0), 40 * cells.sum(0), marker]), *places


@pytest.mark.parametrize("radius", [4, 6, 8])
def test_a_faint_marker_is_not_drawn_in_cells_that_lack_it(rng, radius):
    truth, absent, present = cells_of_which_some_lack_a_faint_marker(rng, radius)
    marker = nr.denoise(nr.Image(rng.poisson(truth), axes="cyx"), joint=True)[2] - 2
    assert marker[absent].mean() < 0.25 * marker[present].mean()
    # The prediction gives every cell five sixths, and one cell alone cannot show that to be wrong.
    assert marker[present].mean() == pytest.approx(truth[2][present].mean() - 2, rel=0.2)


@pytest.mark.parametrize(("side", "factor"), [(5, 0.5), (5, 2), (9, 0.66)])
def test_a_small_change_of_five_standard_errors_stays_in_its_date(rng, side, factor):
    changed = np.tile(np.pad(np.ones((side, side), bool), (13, 19 - side)), (4, 4))
    ground = np.kron(rng.uniform(0.05, 0.3, (4, 4)), np.ones((32, 32)))
    truth = np.stack([ground] * 11 + [ground * np.where(changed, factor, 1)])
    result = jointly(truth * rng.gamma(4.4, 1 / 4.4, truth.shape), noise="speckle")
    kept = np.log((result / ground)[:, changed].mean(1)) / np.log(factor)
    assert kept[-1] > 2 / 3
    assert np.abs(kept[:-1]).mean() < 0.1


SHARING = {
    "grey": lambda rng, noisy: [noisy] * 3,
    "nearly grey": lambda rng, noisy: noisy.round() + rng.integers(-1, 2, (3, *noisy.shape)),
    "tinted": lambda rng, noisy: [noisy, 0.8 * noisy, 0.5 * noisy],
}


@pytest.mark.parametrize("axes", ["cyx", "tyx"])
@pytest.mark.parametrize("kind", SHARING)
def test_views_that_share_their_noise_are_recognised(rng, kind, axes):
    truth = 120 + 11 * blurred_noise(rng, (96, 96), 2.5)
    stack = np.array(SHARING[kind](rng, rng.normal(truth, 10)))
    with listen() as heard:
        result = jointly(nr.Image(stack, axes=axes))
    assert gain(truth, stack[0], result[0]) > 9
    assert "share their noise" in " ".join(heard[0]["notes"])


def test_repeated_frames_gain_as_much_as_the_different_ones_among_them(rng):
    truth = 40 * scene()
    noisy = rng.normal(truth, 20, (4, 96, 96))
    assert error(jointly(noisy.repeat(2, 0)), truth) < 1.03 * error(jointly(noisy), truth)


@pytest.mark.parametrize(("contrast", "width"), [(0.15, 4), (0.5, 2), (2, 6)])
def test_unrelated_planes_of_a_volume_stay_unrelated(rng, contrast, width):
    truth = contrast * blurred_noise(rng, (7, 128, 128), (0, width, width))
    volume = nr.Image(rng.normal(truth, 1), axes="zyx")
    with listen() as heard:
        result = nr.denoise(volume, quality="fast", noise=nr.Gaussian(1))
    assert_allclose(result, alone(volume.data, noise=nr.Gaussian(1)), atol=0.1)
    assert "denoised alone" in " ".join(heard[0]["notes"])
    assert not heard[0].get("warnings")


def test_the_planes_of_a_faint_volume_help_each_other(rng):
    truth = 0.15 * blurred_noise(rng, (7, 128, 128), (2, 4, 4))
    noisy = rng.normal(truth, 1)
    assert lead(truth, noisy, nr.denoise(nr.Image(noisy, axes="zyx"), quality="fast")) > 1


def test_scatterers_of_one_date_get_no_halo(rng):
    power, pairs = rng.exponential(size=(3, 128, 128)), np.zeros((128, 128), bool)
    truth = scene(side=128)
    pairs[8::16, 8::16] = pairs[8::16, 10::16] = True
    power[0, pairs] = 300
    result = nr.denoise(truth * power, joint=True, noise=nr.Speckle(1))[0] / truth
    around = ndi.binary_dilation(pairs, iterations=3) & ~ndi.binary_dilation(pairs)
    assert np.median(result[pairs]) > 250
    assert np.median(result[around]) < 2
