"""Gaussian noise whose strength is a table of the brightness."""

import json

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose

import napari_restore as nr
from napari_restore.noise import describe
from napari_restore.workflow import values
from tests.scenes import blurred_noise, discs, error

FALLING = nr.Gaussian(10, by_level=[(20, 2), (60, 1), (120, 0.25)])


def deviation(level):
    return 10 * np.exp(np.interp(level, (20, 60, 120), np.log((2, 1, 0.25))))


def test_the_factor_is_geometric_between_levels_and_constant_beyond():
    found = FALLING.variance_at(np.array([-50, 20, 40, 90, 500]))
    assert_allclose(found, np.array([20, 20, 10 * 2**0.5, 5, 2.5]) ** 2)
    assert "σ = 10 times 0.25 to 2, depending on brightness" in describe(FALLING)


@pytest.mark.parametrize(
    "table", [[], [1, 2], [(1, 2, 3)], [(1, 1), (1, 2)], [(2, 1), (1, 1)], [(1, 0)], [(np.nan, 1)]]
)
def test_a_wrong_table_is_refused(table):
    with pytest.raises(ValueError, match="by_level"):
        nr.Gaussian(1, by_level=table)


def test_it_is_stored_only_if_given():
    assert "by_level" not in values.to_json(nr.Gaussian(1))
    assert values.model(json.loads(json.dumps(values.to_json(FALLING)))) == FALLING


def test_the_transform_is_the_integral_and_has_an_inverse():
    levels = np.array([[-900.0, 0, 33, 61, 119, 4000]])
    unit = nr.stabilize(levels, FALLING)
    wanted = [
        scipy.integrate.quad(lambda at: 1 / deviation(at), -900, each, points=(20, 60, 120))[0]
        for each in levels[0]
    ]
    assert_allclose(unit[0] - unit[0, 0], wanted, atol=0.01)
    assert_allclose(nr.unstabilize(unit, FALLING, unbiased=False), levels, atol=1e-6)


@pytest.mark.parametrize("level", [0, 30, 60, 100, 200])
def test_stabilised_noise_has_unit_variance_and_its_mean_comes_back(level):
    unit = nr.stabilize(
        np.random.default_rng(0).normal(level, deviation(level), (400, 400)), FALLING
    )
    assert unit.std() == pytest.approx(1, abs=0.15)
    back = nr.unstabilize(np.full((2, 2), unit.mean()), FALLING)
    assert back[0, 0] == pytest.approx(level, abs=0.02 * deviation(level))


@pytest.mark.parametrize("method", [nr.denoise, nr.lee, nr.sigma_filter])
def test_methods_gain_by_knowing_it(method):
    truth = 20 + 110 * discs() + 6 * blurred_noise(np.random.default_rng(1), (192, 192), 1)
    image = np.random.default_rng(0).normal(truth, deviation(truth))
    even = nr.Gaussian(float(np.std(image - truth)))
    result, bright = method(image, noise=FALLING), truth > 90
    assert error(result, truth, bright) < 0.9 * error(method(image, noise=even), truth, bright)
    assert result.mean() == pytest.approx(image.mean(), abs=0.05 * even.sigma)


def test_a_result_is_checked_against_it_and_deblurred():
    truth = 20 + 110 * discs()
    image = np.random.default_rng(0).normal(truth, deviation(truth))
    assert nr.check_result(image, truth, noise=FALLING).figures["removed_sd"] == pytest.approx(
        1, abs=0.02
    )
    assert error(nr.deblur(image, 0.5, noise=FALLING), truth) < 0.5 * error(image, truth)
