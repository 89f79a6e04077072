import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore.geostat.models import Points, fit

MODELS = ["spherical", "exponential", "gaussian"]


def noise(shape=(30, 40)):
    return np.random.default_rng(0).normal(size=shape)


def test_points_equal_equation_20(hide):
    image, spacing = hide(noise((7, 9, 11)), 0.3), (2, 1, 1)
    found = nr.variogram(np.nan_to_num(image, nan=-99), max_lag=4, spacing=spacing, nodata=-99)
    pooled = {lag: [] for lag in (1, 2, 3, 4)}
    for axis, step in enumerate(spacing):
        points, moved = found.per_axis[axis], np.moveaxis(image, axis, 0)
        assert_array_equal(points.lags, np.arange(step, 5, step))
        for k, lag in enumerate(points.lags, 1):
            squares = (moved[k:] - moved[:-k]) ** 2
            assert points.pairs[k - 1] == np.isfinite(squares).sum()
            assert points.semivariances[k - 1] == pytest.approx(np.nanmean(squares) / 2)
            pooled[lag].extend(squares.ravel())
    assert_allclose(found.pooled.lags, list(pooled))
    assert_allclose(found.pooled.semivariances, [np.nanmean(each) / 2 for each in pooled.values()])


def test_spherical_model_is_equation_21():
    model = nr.Variogram(sill=1, range=20)
    assert_allclose(model([0, 10, 20, 30]), [0, 0.6875, 1, 1])
    assert nr.Variogram(nugget=0.3, sill=1, range=20)(1e-9) == pytest.approx(0.3)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    model=st.sampled_from(MODELS),
    share=st.floats(0, 0.8),
    sill=st.sampled_from([1e-14, 1, 1e13]),
    reach=st.floats(5, 40),
    fixed=st.sets(st.sampled_from(["nugget", "sill", "range"]), max_size=2),
)
def test_fit_recovers_exact_points(model, share, sill, reach, fixed):
    true, lags = nr.Variogram(model, nugget=share * sill, sill=sill, range=reach), np.arange(1, 49)
    held = {name: getattr(true, name) for name in fixed}
    found = fit(Points(lags, true(lags), np.full(48, 100)), model, **held)
    assert_allclose(found(lags), true(lags), rtol=0.01)
    assert found.range == pytest.approx(reach, rel=0.02)
    assert {name: getattr(found, name) for name in fixed} == held


@pytest.mark.parametrize("model", MODELS)
def test_recovers_the_model_of_a_field(model, gaussian_field, hide):
    true = nr.Variogram(model, nugget=1, sill=4, range=5)
    field = gaussian_field((256, 256), true, spacing=(1, 0.5))
    found = nr.variogram(hide(field), model, spacing=(1, 0.5))
    assert (found.nugget, found.sill, found.range) == pytest.approx((1, 4, 5), rel=0.2)


def test_same_for_dask_offset_and_extra_axes():
    image = noise().cumsum(axis=0)
    want = nr.variogram(image)
    assert nr.variogram(da.from_array(image, chunks=7)) == want
    first, second = nr.variogram(np.stack([image, 1e9 + 3 * image]), axes=(1, 2))
    assert first == want
    assert list(first.per_axis) == [1, 2]
    assert second.sill == pytest.approx(9 * want.sill, rel=1e-5)


def test_normal_scores_ignore_a_monotone_transform():
    found = nr.variogram(np.exp(3 * noise()), normal_scores=True)
    assert found == nr.variogram(noise(), normal_scores=True)
    assert found.sill == pytest.approx(1, abs=0.05)


def test_constant_and_periodic_images():
    assert nr.variogram(np.full((9, 9), 7)).sill == 0
    board = np.indices((32, 32)).sum(axis=0) % 2
    assert nr.variogram(board).sill == pytest.approx(board.var(), rel=0.4)


def test_too_few_pairs_need_all_parameters():
    image = np.where(np.eye(30), noise((30, 30)), np.nan)
    with pytest.raises(ValueError, match="30 valid pixels give 0 pairs"):
        nr.variogram(image)
    assert nr.variogram(image, nugget=0, sill=2, range=3) == nr.Variogram(sill=2, range=3)


@pytest.mark.parametrize(
    "keywords",
    [{"model": "linear"}, {"nugget": -1}, {"range": 0}, {"sill": 1, "nugget": 2}, {"max_lag": 0}],
    ids=str,
)
def test_wrong_keyword_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        nr.variogram(noise(), **keywords)


@pytest.mark.parametrize("model", ["spherical", "exponential", "gaussian"])
def test_white_noise_is_all_nugget(model):
    for seed in range(6):
        image = np.random.default_rng(seed).normal(0, 5, (128, 128))
        assert nr.variogram(image, model).nugget == pytest.approx(25, rel=0.1)
