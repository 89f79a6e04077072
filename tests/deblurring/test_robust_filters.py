"""The robust filters against SciPy's rank filters, and against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

import napari_restore as nr
from napari_restore.engine import Scene
from napari_restore.filters.ranks import box, rank_sum
from napari_restore.filters.robust import regions, robust_filter
from napari_restore.noise.fitted import on_grid

GRID = Scene(np.zeros((14, 18))).grid
NOISE = on_grid(nr.Gaussian(3), GRID)


@pytest.fixture
def image():
    edge = ndimage.gaussian_filter(np.repeat([[50.0, 150.0]], 9, 1).repeat(14, 0), 1)
    return edge + np.random.default_rng(0).normal(0, 3, edge.shape)


def windows(image, function):
    return ndimage.generic_filter(image, lambda flat: function(flat.reshape(5, 5)), 5)


def cross(w):
    return [w[2, 2], w[1, 2], w[3, 2], w[2, 1], w[2, 3]]


def hybrid(w):
    def level(*lines):
        return np.median([w[2, 2], *(half.mean() for a in lines for half in (a[:2], a[3:]))])

    return np.median([w[2, 2], level(w[2], w[:, 2]), level(np.diag(w), np.diag(w[::-1]))])


def quasirange(w):
    ordered = np.sort(w, axis=None)
    return ordered[18 - 1] - ordered[8 - 1]


DEFINITIONS = {
    "median": lambda w: np.median(w[1:4, 1:4]),
    "cross_median": lambda w: np.median(cross(w)),
    "weighted_median": lambda w: np.median([*cross(w), w[2, 2], w[2, 2]]),
    "hybrid_median": hybrid,
    "trimmed_mean": lambda w: stats.trim_mean(w, 0.25, axis=None),
    "sigma": lambda w: w[np.abs(w - w[2, 2]) < 6].mean(),
}


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from([(1, 1), (1, 3), (1, 5), (1, 7), (3, 3)]), st.integers(4, 140), st.data())
def test_any_rank_is_scipys(window, columns, data):
    depth, width = window
    rank = data.draw(st.integers(0, depth * width**2 - 1))
    values = np.random.default_rng(columns).integers(0, 30, (3, 5, columns)).astype(float)
    want = ndimage.rank_filter(values, rank, (depth, width, width))
    assert_array_equal(rank_sum(values, box(depth, width), {rank: 1.0}), want)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_filter_follows_its_definition(image, name):
    assert_allclose(robust_filter(name, image[None], NOISE)[0], windows(image, DEFINITIONS[name]))


@pytest.mark.parametrize(
    ("name", "passive", "active"),
    [
        ("adaptive_sigma", "sigma", "weighted_median"),
        ("adaptive_median", "median", "weighted_median"),
        ("adaptive_trimmed", "trimmed_mean", "hybrid_median"),
    ],
)
@pytest.mark.parametrize(
    ("measure", "activity"), [("quasirange", quasirange), ("variance", np.std)]
)
def test_adaptive_filter_switches(image, name, passive, active, measure, activity):
    want = windows(image, lambda w: DEFINITIONS[active if activity(w) > 12 else passive](w))
    assert_allclose(robust_filter(name, image[None], NOISE, measure, 4.0)[0], want)


def test_activity_is_judged_by_the_noise_at_each_level():
    truth = np.repeat([[1.0, 1000.0]], 40, 1).repeat(40, 0)
    image = truth * np.random.default_rng(0).gamma(100, 0.01, truth.shape)
    active = regions(image[None], on_grid(nr.Speckle(100), GRID), "quasirange", (2.5,))[0]
    assert active[:, 39:41].all()
    assert active[:, :36].mean() < 0.01
    assert active[:, 44:].mean() < 0.01
