import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr

CASES = [
    (nr.Gaussian(3), lambda rng, n: rng.normal(7, 3, n)),
    (nr.Poisson(2, 100, 3), lambda rng, n: 100 + 2 * rng.poisson(20, n) + rng.normal(0, 3, n)),
    (nr.Speckle(1), lambda rng, n: rng.exponential(1e-7, n)),
    (nr.Speckle(4.4, "amplitude"), lambda rng, n: np.sqrt(rng.gamma(4.4, 1, n))),
    (nr.Speckle(2, "db"), lambda rng, n: 10 * np.log10(rng.gamma(2, 0.01, n))),
]


@pytest.mark.parametrize(("noise", "draw"), CASES)
def test_unit_variance_and_the_algebraic_way_back(noise, draw):
    image = draw(np.random.default_rng(0), (300, 300))
    stable = nr.stabilize(image, noise)
    assert stable.std() == pytest.approx(1, abs=0.015)
    assert_allclose(nr.unstabilize(stable, noise, unbiased=False), image, rtol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(mean=st.floats(0.05, 300), read=st.sampled_from([0, 0.5, 2]))
def test_poisson_inverse_is_unbiased(mean, read):
    rng, noise = np.random.default_rng(0), nr.Poisson(1, read_sigma=read)
    counts = rng.poisson(mean, 200_000) + rng.normal(0, read, 200_000)
    average = nr.stabilize(counts, noise).mean()
    assert nr.unstabilize(average, noise) == pytest.approx(counts.mean(), abs=0.004)


def test_speckle_inverse_keeps_the_mean_power():
    power = np.random.default_rng(0).exponential(3, 400_000)
    average = nr.stabilize(power, nr.Speckle(1)).mean()
    assert nr.unstabilize(average, nr.Speckle(1)) == pytest.approx(3, rel=0.01)


def test_missing_pixels_stay_in_every_kind_of_array():
    image = np.array([[4, -9999, np.inf], [np.nan, 0, 1]], np.float32)
    want = np.where(np.isin(image, (4, 0, 1)), 2 * np.sqrt(np.abs(image) + 0.375), image)
    lazy = nr.stabilize(da.from_array(image, 2), nr.Poisson(1), nodata=-9999)
    assert_allclose(lazy.compute(), want, rtol=1e-6)
    masked = nr.stabilize(np.ma.masked_equal(image, -9999), nr.Poisson(1))
    assert_allclose(masked.data, want, rtol=1e-6)
    assert_array_equal(masked.mask, image == -9999)


def test_unstabilize_needs_the_level():
    with pytest.raises(ValueError, match="estimate_noise"):
        nr.unstabilize(np.ones((3, 3)), nr.Poisson())
