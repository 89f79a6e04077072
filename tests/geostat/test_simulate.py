import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp

import napari_restore as nr
from napari_restore.engine import lazy
from napari_restore.geostat.simulator import Simulator

TRUE = nr.Variogram(nugget=0.1, sill=1, range=10)


@pytest.fixture
def gappy(gaussian_field, hide):
    return hide(gaussian_field((30, 36), TRUE))


def semivariances(images, lag):
    return np.mean((images[..., lag:] - images[..., :-lag]) ** 2) / 2


@pytest.mark.parametrize(
    ("shape", "spacing", "transform"),
    [
        ((96, 96), None, np.positive),
        ((96, 96), None, lambda x: np.exp(x / 2)),
        ((12, 26, 26), (3, 1, 1), np.cbrt),
    ],
)
def test_realisations_honour_data_histogram_variogram_and_coverage(
    shape, spacing, transform, gaussian_field, hide
):
    truth = transform(gaussian_field(shape, TRUE, spacing=spacing))
    image = hide(truth)
    hidden = np.isnan(image)
    stack = nr.simulate(image, 100, spacing=spacing)

    assert stack.shape == (100, *shape)
    assert (stack[:, ~hidden] == image[~hidden]).all()
    assert ks_2samp(stack[:10, hidden].ravel(), image[~hidden]).statistic < 0.02
    for lag in (1, 2, 5, 12):
        assert semivariances(stack, lag) == pytest.approx(semivariances(truth, lag), rel=0.12)
    low, high = np.quantile(stack[:, hidden], [0.05, 0.95], axis=0)
    assert 0.85 < np.mean((low <= truth[hidden]) & (truth[hidden] <= high)) < 0.95


def test_gaussian_model_without_nugget_is_stable(gaussian_field, hide):
    smooth = nr.Variogram("gaussian", sill=1, range=15)
    truth = gaussian_field((96, 96), smooth)
    stack = nr.simulate(hide(truth), 3, variogram=smooth, neighbors=32)
    assert np.std(stack - truth) < 0.03
    holed = truth.copy()
    holed[20:70, 20:70] = np.nan
    filled = nr.simulate(holed, 8, variogram=smooth)[:, 20:70, 20:70]
    assert semivariances(filled, 1) == pytest.approx(smooth(1), rel=0.25)


def test_a_given_variogram_is_in_the_images_units(gaussian_field, hide):
    image = hide(50 * gaussian_field((96, 96), TRUE))
    stack = nr.simulate(image, 2, variogram=nr.Variogram(nugget=250, sill=2500, range=10))
    assert semivariances(stack, 1) == pytest.approx(2500 * TRUE(1), rel=0.1)
    rough = nr.simulate(image, 2, variogram=nr.Variogram(nugget=2500, sill=2500, range=10))
    assert semivariances(rough, 1) > 3 * semivariances(stack, 1)


def test_counts_stay_whole_and_keep_their_shares(hide):
    counts = np.random.default_rng(0).poisson(0.4, (80, 80)).astype(np.int16)
    hidden = np.isnan(hide(counts))
    stack = nr.simulate(np.where(hidden, -1, counts), 5, nodata=-1)
    assert stack.dtype == np.float32
    assert set(np.unique(stack)) == set(counts[~hidden])
    for value in (0, 1, 2):
        want = np.mean(counts[~hidden] == value)
        assert np.mean(stack[:, hidden] == value) == pytest.approx(want, abs=0.025)


def test_a_tied_background_stays_flat(hide):
    image = np.zeros((80, 80))
    image[:, 50:] = np.random.default_rng(0).normal(10, 1, (80, 30))
    stack = nr.simulate(hide(image), 5)
    assert np.mean(stack[:, :, :42] != 0) < 0.01


def test_depends_on_the_seed_and_not_on_threads_or_count(gappy):
    want = nr.simulate(gappy, 4, workers=1)
    assert_array_equal(nr.simulate(gappy, 6, workers=3)[:4], want)
    hidden = np.isnan(gappy)
    assert np.mean(want[0] == want[1], where=hidden) < 0.05
    for rng in (1, np.random.default_rng(0)):
        assert np.mean(nr.simulate(gappy, 4, rng=rng) == want, where=hidden) < 0.05


def test_scaling_and_every_way_to_mark_gaps(gappy):
    want, hidden = nr.simulate(gappy, 2), np.isnan(gappy)
    assert_allclose(nr.simulate(gappy * 1e-7, 2), want * 1e-7)
    assert_array_equal(nr.simulate(np.where(hidden, np.inf, gappy), 2), want)
    masked = np.ma.array(np.nan_to_num(gappy), mask=hidden)
    for result in (nr.simulate(masked, 2), nr.simulate(da.from_array(masked), 2).compute()):
        assert not np.ma.is_masked(result)
        assert_array_equal(result, want)


def test_channels_have_their_own_histogram_and_draws(gappy):
    channels = np.stack([gappy, gappy + 100], axis=-1)
    stack = nr.simulate(channels, 5, axes=(0, 1))
    assert_array_equal(stack[..., 0], nr.simulate(gappy, 5))
    assert stack[..., 1].min() > 90
    assert np.std(stack[..., 1] - stack[..., 0]) > 0.3
    assert_array_equal(nr.simulate(da.from_array(channels, chunks=9), 5, axes=(0, 1)), stack)


def test_tiles_do_not_show_even_in_a_wide_hole(gaussian_field, monkeypatch):
    image = gaussian_field((60, 700), TRUE)
    image[5:, 100:600] = np.nan
    whole = nr.simulate(image, 1)
    monkeypatch.setattr(Simulator, "core", (1, 64, 175))
    monkeypatch.setattr(lazy, "_PLANE_BLOCK", (1, 64, 175))
    tiled = nr.simulate(image, 1)
    assert np.abs(tiled - whole).max() < 0.3 * np.sqrt(2 * TRUE(1))
    result = nr.simulate(da.from_array(image, chunks=50), 1)
    assert result.npartitions > 1
    assert_array_equal(result.compute(), tiled)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(shape=st.lists(st.integers(1, 7), min_size=2, max_size=3), seed=st.integers(0, 99))
def test_any_small_image_is_filled_with_its_own_values(shape, seed):
    rng = np.random.default_rng(seed)
    image = np.where(rng.random(shape) < 0.6, np.nan, rng.integers(0, 5, shape))
    image.flat[0] = 2
    stack = nr.simulate(image, 2, variogram=TRUE)
    assert np.isin(stack, image).all()
    assert ((stack == image) | np.isnan(image)).all()


def test_constant_and_complete_images(hide):
    assert_array_equal(nr.simulate(hide(np.full((20, 20), 3.0)), 2), np.full((2, 20, 20), 3))
    assert_array_equal(nr.simulate([[1, 2]], 2), [[[1, 2]]] * 2)


def test_too_few_known_pixels():
    image = np.full((30, 30), np.nan)
    with pytest.raises(ValueError, match="No valid pixel"):
        nr.simulate(image)
    image[3, 4], image[20, 9], image[11, 25] = 1, 2, 3
    with pytest.raises(ValueError, match="its 3 valid pixels"):
        nr.simulate(image)


def test_progress_and_cancel(gappy):
    calls = []
    nr.simulate(gappy, 3, progress=lambda done, total: calls.append(done / total))
    assert calls == sorted(calls)
    assert calls[-1] == 1
    with pytest.raises(nr.Cancelled):
        nr.simulate(gappy, progress=lambda done, total: False)


@pytest.mark.parametrize(
    "keywords",
    [
        {"realizations": 0},
        {"realizations": 2.5},
        {"neighbors": 0},
        {"neighbors": 1000},
        {"variogram": "linear"},
        {"variogram": [TRUE, TRUE]},
        {"rng": -1},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_wrong_keyword_is_named(gappy, keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        nr.simulate(gappy, **keywords)
