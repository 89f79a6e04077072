import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.engine import listen

SHAPE = (96, 96)
CLEAN = {
    "gaussian": lambda rng: rng.normal(100, 5, SHAPE),
    "sparse counts": lambda rng: rng.poisson(0.05, SHAPE),
    "scaled counts": lambda rng: 100 + 3.7 * rng.poisson(0.2, SHAPE),
    "counts": lambda rng: rng.poisson(30, SHAPE),
    "one look": lambda rng: rng.gamma(1, 1e-7, SHAPE),
    "four looks": lambda rng: rng.gamma(4, 1, SHAPE),
}


def flat(seed=0):
    return np.random.default_rng(seed).normal(100, 2, (40, 40))


@pytest.mark.parametrize("kind", CLEAN)
def test_only_the_hot_pixels_change(kind):
    rng = np.random.default_rng(0)
    clean = CLEAN[kind](rng)
    assert_array_equal(nr.remove_spikes(clean), clean)
    hot = rng.random(SHAPE) < 0.01
    image = np.where(hot, 100 * clean.max(), clean)
    result = nr.remove_spikes(image)
    assert_array_equal(result[~hot], image[~hot])
    assert result.max() <= clean.max()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 39), st.integers(0, 39), st.sampled_from([-50, 50, 1e9]), st.integers(1, 2))
def test_spike_anywhere_gets_the_median_of_its_sound_neighbours(y, x, height, width):
    image = flat()
    spike = np.zeros(image.shape, bool)
    spike[y : y + width, x] = True
    image[spike] += height
    result = nr.remove_spikes(image, noise=nr.Gaussian(2))
    around = np.s_[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
    assert result[y, x] == np.median(image[around][~spike[around]])
    assert_array_equal(result != image, spike)


@pytest.mark.parametrize("background", [0, 100])
def test_without_noise(background):
    image = np.full((24, 24), background, np.uint16)
    image[5, 5] = image[10:12, 15:17] = 4000
    assert_array_equal(nr.remove_spikes(image), background)


@pytest.mark.parametrize("sigma", [0, 2])
def test_lines_corners_and_blurred_points_stay(sigma):
    image = np.full((64, 96), 100.0)
    image[5, 5:40] = image[15:25, 15:25] = image[np.arange(30, 50), np.arange(10, 30)] = 500
    y, x = np.indices(image.shape)
    for k, width in enumerate([0.8, 1, 2]):
        for shift in (0, 0.25, 0.5):
            squared = (y - 10 - 20 * k - shift) ** 2 + (x - 55 - 61 * shift) ** 2
            image += 1000 * np.exp(-squared / (2 * width**2))
    image += np.random.default_rng(0).normal(0, sigma, image.shape)
    assert_array_equal(nr.remove_spikes(image), image)


def test_salt_and_pepper_do_not_mislead_the_noise_estimate():
    rng = np.random.default_rng(0)
    image = (
        128 + 200 * gaussian_filter(rng.normal(size=(128, 128)), 4) + rng.normal(0, 3, (128, 128))
    )
    hit = rng.random(image.shape) < 0.05
    image[hit] = rng.choice([0, 255], hit.sum())
    with listen() as heard:
        result = nr.remove_spikes(image, noise="gaussian")
    assert heard[0]["noise"].sigma == pytest.approx(3, rel=0.12)
    assert np.mean((result != image)[hit]) > 0.99


def test_map_polarity_threshold_and_largest():
    image = flat()
    image[5, 5], image[10, 10], image[15, 15], image[30, 10:18] = 200, 0, 120, 200

    def found(**options):
        spikes = nr.remove_spikes(image, output="spikes", **options)
        assert_array_equal(nr.remove_spikes(image, **options) != image, spikes != 0)
        return spikes[[5, 10, 15, 30], [5, 10, 15, 13]].tolist()

    assert found() == [1, -1, 1, 0]
    assert found(polarity="bright") == [1, 0, 1, 0]
    assert found(polarity="dark") == [0, -1, 0, 0]
    assert found(threshold=20) == [1, -1, 0, 0]
    assert found(largest=8) == [1, -1, 1, 1]


@pytest.mark.parametrize("replacement", ["trimmed_mean", "hybrid_median", "adaptive_sigma"])
def test_other_replacements_touch_only_the_spike(replacement):
    image = flat()
    image[20, 20], image[20, 22] = 900, np.nan
    result = nr.remove_spikes(image, replacement=replacement)
    assert result[20, 20] == pytest.approx(100, abs=3)
    result[20, 20] = 900
    assert_array_equal(result, image)


def test_dead_pixel_in_decibels():
    image = 10 * np.log10(np.random.default_rng(0).gamma(20, 0.05 / 20, (40, 40)))
    image[7, 7] = -90
    result = nr.remove_spikes(image, noise=nr.Speckle(20, "db"))
    assert np.argwhere(result != image).tolist() == [[7, 7]]
    assert result[7, 7] == pytest.approx(-13, abs=1)


def test_tiles_do_not_show_and_planes_are_searched_alone():
    image = np.random.default_rng(0).normal(100, 2, (2, 110, 600))
    image[:, 95:97, 511:513] = 900
    image[:, 20, 508:516] = 900
    result = nr.remove_spikes(da.from_array(image, chunks=50), noise=nr.Gaussian(2)).compute()
    assert result[:, 90:].max() < 115
    assert_array_equal(result[:, 20], image[:, 20])


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": 0},
        {"largest": 0},
        {"largest": 25},
        {"largest": 2.5},
        {"polarity": "hot"},
        {"replacement": "mean"},
        {"output": "mask"},
    ],
    ids=str,
)
def test_wrong_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        nr.remove_spikes(flat(), **options)
