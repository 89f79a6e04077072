import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, uniform_filter

import napari_restore as nr

FILTERS = [nr.blue_average, nr.sgs_wiener]


def discs(side=96):
    y, x = np.indices((side, side))
    return 60.0 + 120 * (np.hypot(y % 48 - 24, x % 48 - 24) < 14) + 0.3 * x


def noisy(sigma, side=96):
    return discs(side) + np.random.default_rng(0).normal(0, sigma, (side, side))


def error(result):
    return np.mean((result - discs(len(result))) ** 2)


def equation_14(image, variance, size):
    values, weights = (np.pad(a, size // 2, mode="symmetric") for a in (image, 1 / variance))
    mean = np.empty(image.shape)
    for y, x in np.ndindex(image.shape):
        window = np.s_[y : y + size, x : x + size]
        mean[y, x] = np.sum(values[window] * weights[window]) / np.sum(weights[window])
    return mean


@pytest.mark.parametrize("size", [3, 5])
def test_literal_forms_are_equations_14_and_4(size):
    image = noisy(20, 40)
    variance = nr.sgs_variance(image).variance
    mean = equation_14(image, variance, size)
    wiener = mean + variance / (variance + variance.mean()) * (image - mean)
    for given in (None, variance):
        options = {"variance": given, "literal": True, "noise": "gaussian"}
        assert_allclose(nr.blue_average(image, size, **options), mean)
        assert_allclose(nr.sgs_wiener(image, size, **options), wiener)


def test_default_forms_are_the_documented_equations():
    image = noisy(20, 40)
    mean = equation_14(image, nr.sgs_variance(image).variance.clip(40, 600), 3)
    mean += uniform_filter(uniform_filter(image, 3) - mean, 15)
    local = uniform_filter(image**2, 3) - uniform_filter(image, 3) ** 2
    power = np.minimum(uniform_filter((image - mean) ** 2, 7), 0.75 * local)
    gain = np.maximum(0, 1 - 400 / power)
    assert_allclose(nr.blue_average(image, noise=nr.Gaussian(20)), mean)
    assert_allclose(nr.sgs_wiener(image, noise=nr.Gaussian(20)), mean + gain * (image - mean))


@pytest.mark.parametrize(("sigma", "ratio"), [(8, 1.1), (80, 0.7)])
def test_wiener_against_the_adaptive_wiener_filter_on_sharp_edges(sigma, ratio):
    assert error(nr.sgs_wiener(noisy(sigma))) < ratio * error(nr.wiener(noisy(sigma)))


def test_simulated_weights_beat_equal_ones_in_strong_noise():
    image = noisy(70)
    equal = np.ones(image.shape)
    assert_allclose(
        nr.blue_average(image, variance=equal, noise="gaussian"), uniform_filter(image, 3)
    )
    for method in FILTERS:
        assert error(method(image)) < 0.9 * error(method(image, variance=equal))


@pytest.mark.parametrize("noise", [nr.Poisson(4), nr.Speckle(8)], ids=str)
def test_other_noise_with_and_without_a_given_variance(noise):
    rng = np.random.default_rng(0)
    poisson = isinstance(noise, nr.Poisson)
    image = 4 * rng.poisson(discs() / 4) if poisson else rng.gamma(8, discs() / 8)
    own = nr.sgs_wiener(image, noise=noise)
    given = nr.sgs_wiener(image, noise=noise, variance=nr.sgs_variance(image))
    assert error(own) < 0.35 * error(image)
    assert error(given) == pytest.approx(error(own), rel=0.1)
    assert own.mean() == pytest.approx(image.mean(), rel=0.02)


@pytest.mark.parametrize("method", FILTERS)
@pytest.mark.parametrize("literal", [False, True])
def test_given_variance_with_gaps_channels_and_dask(method, literal):
    image = np.stack([noisy(20, 30), noisy(5, 30)])
    image[:, 4:9, :6] = np.nan
    options = {"literal": literal, "noise": "gaussian", "axes": (1, 2)}
    want = method(image, **options)
    assert_array_equal(np.isnan(want), np.isnan(image))
    lazy = da.from_array(image, chunks=11)
    assert_allclose(method(lazy, variance=nr.sgs_variance(lazy, axes=(1, 2)), **options), want)


def test_wiener_keeps_a_bright_targets_power_and_adds_no_halo():
    power = np.random.default_rng(0).exponential(size=(48, 48))
    power[24, 24] = 3000
    result = nr.sgs_wiener(power, noise=nr.Speckle(1))
    assert result[23:26, 23:26].sum() == pytest.approx(3000, rel=0.15)
    ring = np.pad(np.zeros((5, 5), bool), 5, constant_values=True)
    around = np.s_[17:32, 17:32]
    assert result[around][ring].mean() == pytest.approx(power[around][ring].mean(), rel=0.1)


def test_correlated_noise_is_not_mistaken_for_white():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 1)
    image = discs() + 20 * noise / noise.std()
    told = nr.sgs_wiener(image, noise=nr.Gaussian(20, correlation=0.78))
    assert error(told) < error(nr.sgs_wiener(image, noise=nr.Gaussian(20)))


def test_without_noise_wiener_changes_nothing():
    assert_allclose(nr.sgs_wiener(discs(30), noise=nr.Gaussian(0)), discs(30))


def test_wrong_variance_is_named():
    with pytest.raises(ValueError, match="variance has shape"):
        nr.blue_average(noisy(5, 20), variance=np.ones((3, 3)))
    with pytest.raises(ValueError, match="variance has negative"):
        nr.blue_average(noisy(5, 20), variance=-np.ones((20, 20)))
