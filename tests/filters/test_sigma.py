import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import napari_restore as nr
from napari_restore.filters.sigma_range import speckle_range


def each_window(image, size, rule):
    views = sliding_window_view(np.pad(image, size // 2, mode="symmetric"), (size,) * image.ndim)
    out = np.full(image.shape, np.nan)
    for at in zip(*np.nonzero(~np.isnan(image)), strict=True):
        out[at] = rule(image[at], views[at])
    return out


def between(pixels, bottom, top):
    return pixels[(pixels >= bottom) & (pixels <= top)]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(2, 11), min_size=2, max_size=3), st.sampled_from([1, 3, 5]))
def test_standard_filter_averages_the_two_sigma_range_with_its_ends(shape, size):
    rng = np.random.default_rng(shape)
    image = np.where(rng.random(shape) < 0.1, np.nan, rng.integers(0, 30, shape))
    want = each_window(image, size, lambda x, window: between(window, x - 6, x + 6).mean())
    assert_allclose(nr.sigma_filter(image, size, variant="standard", noise=nr.Gaussian(3)), want)


def test_modified_filter_shifts_the_range_towards_the_majority():
    def rule(x, window):
        inside = between(window, x - 2, x + 2)
        lead = np.sign(inside - x).sum()
        bottom = inside.min() if lead > 0 else inside.max() - 4 if lead < 0 else x - 2
        return between(window, bottom - 1e-12, bottom + 4 + 1e-12).mean()

    image = np.random.default_rng(0).uniform(0, 4.5, (20, 21))
    assert_allclose(nr.sigma_filter(image, noise=nr.Gaussian(1)), each_window(image, 7, rule))


def test_only_the_modified_filter_removes_spikes_and_it_keeps_a_thin_line():
    truth = np.full((40, 40), 100.0)
    truth[30] = 160
    image = truth + np.random.default_rng(0).normal(0, 2, truth.shape)
    spikes = ([5, 12, 12, 20], [5, 20, 21, 33])
    image[spikes] = 255, 0, 0, 140
    result = nr.sigma_filter(image, variant="modified", noise=nr.Gaussian(2))
    assert np.abs(result - truth).max() < 6
    result = nr.sigma_filter(image, variant="standard", noise=nr.Gaussian(2))
    assert_array_equal(result[spikes], image[spikes])


@pytest.mark.parametrize("variant", ["standard", "modified"])
def test_without_noise_nothing_changes(variant):
    image = np.random.default_rng(0).random((12, 12)) ** 8
    assert_array_equal(nr.sigma_filter(image, variant=variant, noise=nr.Gaussian(0)), image)


@pytest.mark.parametrize("looks", [0.7, 1, 4.4, 300, 1e6])
@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_speckle_range_holds_its_share_and_keeps_the_mean(looks, coverage):
    limits = speckle_range(looks, coverage)
    values = np.geomspace(limits.low, limits.high, 20_001)
    weights = stats.gamma.pdf(values, looks, scale=1 / looks) * np.gradient(values)
    assert weights.sum() == pytest.approx(coverage, rel=1e-3)
    assert np.average(values, weights=weights) == pytest.approx(1, abs=1e-4)
    assert np.average((values - 1) ** 2, weights=weights) == pytest.approx(limits.relative, 1e-3)


def test_improved_filter_matches_the_naive_one():
    limits = speckle_range(2.5, 0.9)

    def estimate(x, pixels, relative):
        mean, variance = np.nanmean(pixels), np.nanvar(pixels)
        signal = max(variance - relative * mean**2, 0) / (1 + relative)
        return mean + (signal / variance if signal else 0) * (x - mean)

    def rule(x, window):
        prior = estimate(x, window[2:5, 2:5], 1 / 2.5)
        inside = between(window, limits.low * prior, limits.high * prior)
        return estimate(x, inside, limits.relative) if inside.size >= 5 else x

    image = np.random.default_rng(0).gamma(2.5, 1, (19, 21))
    image[:, 9:] *= 5
    image[4:7, 4] = np.nan
    result = nr.sigma_filter(image, noise=nr.Speckle(2.5), keep_targets=False)
    assert_allclose(result, each_window(image, 7, rule))


@pytest.mark.parametrize("looks", [1, 4.4])
def test_point_targets_survive_the_improved_filter(looks):
    rng = np.random.default_rng(0)
    image = rng.gamma(looks, 1 / looks, (110, 64))
    # The cluster lies across the seam between two tiles.
    cluster = np.s_[95:98, 20:23]
    image[cluster] = rng.uniform(30, 60, (3, 3))
    image[10, 50] = 100
    result = nr.sigma_filter(image, noise=nr.Speckle(looks))
    assert_array_equal(result[cluster], image[cluster])
    assert result[10, 50] == pytest.approx(100)
    assert np.sort(result[9:12, 49:52], axis=None)[-2] < 25 / looks
    smoothed = nr.sigma_filter(image, noise=nr.Speckle(looks), keep_targets=False)
    assert np.abs(smoothed - image)[cluster].mean() > 3


@pytest.mark.parametrize("looks", [1, 4.4])
@pytest.mark.parametrize("contrast", [1e3, 1e5])
def test_a_point_target_does_not_spread_to_its_neighbours(looks, contrast):
    image = np.random.default_rng(0).gamma(looks, 1 / looks, (100, 100))
    targets = np.s_[10::20, 10::20]
    image[targets] = contrast
    result = nr.sigma_filter(image, noise=nr.Speckle(looks))
    around = sliding_window_view(result, (3, 3))[9::20, 9::20].sum((2, 3)) - result[targets]
    assert_array_equal(result[targets], contrast)
    assert around.mean() / 8 == pytest.approx(1, abs=0.25)


def test_a_wide_zero_border_does_not_turn_the_scene_into_targets():
    image = np.zeros((200, 200))
    image[:24, :24] = np.random.default_rng(0).gamma(4, 1 / 4, (24, 24))
    assert nr.sigma_filter(image, noise=nr.Speckle(4))[:20, :20].std() < 0.2


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"variant": "best"}, "variant"),
        ({"coverage": 2}, "coverage"),
        ({"size": 4}, "size"),
        ({"variant": "improved", "noise": "gaussian"}, "speckle"),
    ],
    ids=str,
)
def test_wrong_option_is_named(keywords, named):
    with pytest.raises(ValueError, match=named):
        nr.sigma_filter(np.ones((9, 9)), **keywords)
