import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from napari_restore.filters.windows import box_mean, box_moments

widths = st.sampled_from([1, 3, 5, 7, 13, 19, 31])


@pytest.mark.filterwarnings("ignore:.*(empty slice|Degrees of freedom):RuntimeWarning")
@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    window=st.tuples(st.sampled_from([1, 3]), widths, widths),
    shape=st.tuples(st.integers(1, 3), st.integers(1, 9), st.integers(1, 40)),
    missing=st.sampled_from([0, 0.3]),
)
def test_moments_equal_those_of_each_window(window, shape, missing):
    rng = np.random.default_rng(0)
    values = rng.normal(5, 2, np.add(shape, window) - 1)
    values[rng.random(values.shape) < missing] = np.nan
    windows = sliding_window_view(values, window)
    mean, variance = box_moments(values, window, complete=not missing)
    assert_allclose(mean, np.nanmean(windows, (3, 4, 5)), atol=1e-12)
    assert_allclose(variance, np.nanvar(windows, (3, 4, 5)), atol=1e-11)


def test_variance_survives_a_large_offset():
    values = np.random.default_rng(0).normal(0, 1, (1, 30, 30))
    want = box_moments(values, (1, 5, 5))[1]
    assert_allclose(box_moments(values + 1e9, (1, 5, 5))[1], want, rtol=1e-5)


def test_huge_pixel_spoils_no_other_window():
    values = np.random.default_rng(0).uniform(1e-3, 2e-3, (1, 40, 40))
    want = box_mean(values, (1, 7, 7), True)
    values[0, 0, 0] = 1e30
    assert np.count_nonzero(box_mean(values, (1, 7, 7), True) != want) == 1
