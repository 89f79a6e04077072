"""Frost and Gamma MAP, and what every filter must do with speckle."""

from functools import partial

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.ndimage import binary_dilation, uniform_filter
from scipy.optimize import minimize_scalar

import napari_restore as nr

FILTERS = {
    "lee": nr.lee,
    "kuan": nr.kuan,
    "frost": nr.frost,
    "gamma_map": nr.gamma_map,
    "refined": nr.refined_lee,
    "refined_adaptive": partial(nr.refined_lee, adaptive=True),
    **{
        f"sigma_{variant}": partial(nr.sigma_filter, variant=variant)
        for variant in ("standard", "modified", "improved")
    },
    **{
        f"iterated_{variant}": partial(nr.iterated_lee, variant=variant)
        for variant in ("plain", "adaptive", "level_lines")
    },
}
every_filter = pytest.mark.parametrize("method", FILTERS.values(), ids=FILTERS)


def speckle(looks, shape=(128, 128)):
    return np.random.default_rng(0).gamma(looks, 0.05 / looks, shape)


def decibels(ratio):
    return 10 * np.log10(ratio)


def textured():
    image = speckle(4, (17, 19)) * np.linspace(1, 8, 19)
    image[8, 8] = 9
    return image


@pytest.mark.parametrize("hole", [np.nan, 0.1])
@pytest.mark.parametrize(("size", "spacing"), [((7, 7), (1, 1)), ((3, 5), (2.5, 1))])
def test_frost_matches_the_naive_filter(size, spacing, hole):
    image = textured()
    image[3, 4:6] = hole
    margins = [(width // 2, width // 2) for width in size]
    windows = sliding_window_view(np.pad(image, margins, mode="symmetric"), size)
    y, x = np.indices(size)
    distance = np.hypot((y - size[0] // 2) * spacing[0], (x - size[1] // 2) * spacing[1])
    variation = np.nanvar(windows, (2, 3)) / np.nanmean(windows, (2, 3)) ** 2
    weights = np.exp(-1.5 * variation[..., None, None] * distance) * ~np.isnan(windows)
    want = np.nansum(weights * windows, (2, 3)) / weights.sum((2, 3)) + 0 * image
    assert_allclose(nr.frost(image, size, damping=1.5, spacing=spacing), want, rtol=1e-7)


def test_undamped_frost_is_a_moving_average_in_a_volume():
    volume = speckle(4, (6, 9, 10))
    assert_allclose(nr.frost(volume, 3, damping=0), uniform_filter(volume, 3))


def test_gamma_map_maximises_the_posterior_between_its_two_limits():
    image, looks, seen = textured(), 4, set()
    windows = sliding_window_view(np.pad(image, 3, mode="symmetric"), (7, 7))
    result = nr.gamma_map(image, noise=nr.Speckle(looks))
    for at in np.ndindex(image.shape):
        mean, x = windows[at].mean(), image[at]
        excess = windows[at].var() / mean**2 - 1 / looks
        alpha = (1 + 1 / looks) / excess

        def surprise(r, mean=mean, x=x, alpha=alpha):
            return looks * (np.log(r) + x / r) + alpha * r / mean - (alpha - 1) * np.log(r)

        best = minimize_scalar(surprise, bounds=(1e-4, 10), options={"xatol": 1e-10}).x
        kind = int(excess > 0) + int(excess >= 1 / looks)
        assert result[at] == pytest.approx((mean, best, x)[kind], rel=1e-5)
        seen.add(kind)
    assert seen == {0, 1, 2}


@pytest.mark.parametrize("method", [nr.frost, nr.gamma_map])
def test_auto_means_speckle_and_other_models_are_refused(method):
    image = decibels(speckle(4, (40, 40)))
    assert_allclose(method(image, noise="auto"), method(image, noise=nr.Speckle(domain="db")))
    with pytest.raises(ValueError, match=r"speckle only.*Gaussian"):
        method(image, noise="gaussian")


def test_wrong_options_are_named():
    with pytest.raises(ValueError, match="damping"):
        nr.frost(textured(), damping=-1)
    with pytest.raises(ValueError, match="threshold"):
        nr.gamma_map(textured(), threshold=0.5)


@every_filter
@pytest.mark.parametrize(("looks", "tolerance"), [(4, 0.1), (1, 0.25)])
def test_flat_speckle_keeps_its_mean_and_gains_looks(method, looks, tolerance):
    image = speckle(looks)
    result = method(image, noise="speckle")
    assert abs(decibels(result.mean() / image.mean())) < tolerance
    assert result.mean() ** 2 / result.var() > 5 * looks


@every_filter
def test_intensity_amplitude_and_decibels_agree(method):
    power = speckle(4, (48, 48))
    want = method(power, noise="speckle")
    assert_allclose(method(np.sqrt(power), noise=nr.Speckle(domain="amplitude")) ** 2, want)
    assert_allclose(method(decibels(power), noise="speckle"), decibels(want))


@every_filter
def test_slanted_zero_border_darkens_nothing(method):
    y, x = np.indices((600, 80))
    outside = x < 5 + y / 10
    image = np.where(outside, 0, speckle(4, outside.shape))
    result = method(image, noise=nr.Speckle(4), nodata=0)
    assert not result[outside].any()
    for width in (1, 3):
        rim = binary_dilation(outside, iterations=width) & ~outside
        assert abs(decibels(result[rim].mean() / 0.05)) < 0.25


@every_filter
def test_zeros_and_slightly_negative_power_are_ordinary(method):
    image = speckle(4) - 0.012
    image[:20, :20] = 0
    assert np.mean(image < 0) > 0.01
    result = method(image, noise="speckle")
    assert np.isfinite(result).all()
    assert abs(decibels(result[30:].mean() / image[30:].mean())) < 0.2
    assert result[30:].std() < 0.6 * image[30:].std()
