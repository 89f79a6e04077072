import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore.noise.correlation import coloured

WORKED = np.array(
    [
        [99, 105, 124, 138, 128, 34, 62],
        [105, 91, 140, 98, 114, 63, 31],
        [107, 94, 128, 138, 96, 61, 82],
        [137, 129, 136, 105, 100, 55, 85],
        [144, 145, 113, 132, 119, 39, 50],
        [102, 97, 102, 110, 103, 34, 53],
        [107, 146, 115, 123, 101, 76, 56],
    ]
)


def windows(image):
    return sliding_window_view(np.pad(image, 3, mode="symmetric"), (7, 7))


def own_half(window):
    means = [[np.nanmean(window[y : y + 3, x : x + 3]) for x in (0, 2, 4)] for y in (0, 2, 4)]
    m, lower = np.array(means), np.tri(7, dtype=bool)
    left = np.broadcast_to(np.arange(7) <= 3, (7, 7))
    edges = [
        (m[:, 0].sum() - m[:, 2].sum(), m[1, 0], m[1, 2], left),
        (m[0].sum() - m[2].sum(), m[0, 1], m[2, 1], left.T),
        (np.tril(m, -1).sum() - np.triu(m, 1).sum(), m[2, 0], m[0, 2], lower),
        (np.tril(m[::-1], -1).sum() - np.triu(m[::-1], 1).sum(), m[0, 0], m[2, 2], lower[::-1]),
    ]
    _, near, far, side = max(edges, key=lambda edge: abs(edge[0]))
    assert side.sum() == 28
    return window[side if abs(near - m[1, 1]) < abs(far - m[1, 1]) else side[::-1, ::-1]]


def naive(image, levels, speckle, threshold):
    out, levels = np.empty(image.shape), np.broadcast_to(levels, image.shape)
    for at in np.ndindex(image.shape):
        pixels, power = windows(image)[at], 2 * speckle
        if np.nanvar(pixels) > threshold * levels[at] * np.nanmean(pixels) ** power:
            pixels = own_half(pixels)
        mean = np.nanmean(pixels)
        k = max(0, 1 - levels[at] * mean**power / np.nanvar(pixels)) / (1 + speckle * levels[at])
        out[at] = mean + k * (image[at] - mean)
    return out


def disc(looks):
    y, x = np.indices((23, 26))
    truth = np.where(np.hypot(y - 11, x - 12) < 7, 200.0, 50.0)
    return truth * np.random.default_rng(0).gamma(looks, 1 / looks, truth.shape)


@pytest.mark.parametrize("turns", range(4))
def test_lees_worked_example(turns):
    block, noise = np.rot90(WORKED, turns), nr.Gaussian(300**0.5)
    assert nr.lee(block, noise=noise)[3, 3] == pytest.approx(103.257, abs=5e-4)
    assert nr.refined_lee(block, noise=noise)[3, 3] == pytest.approx(118.058, abs=5e-4)
    assert nr.refined_lee(block, noise=noise, threshold=4)[3, 3] == pytest.approx(103.257, abs=5e-4)


@pytest.mark.parametrize("threshold", [0, 1.7])
@pytest.mark.parametrize(("noise", "level"), [(nr.Gaussian(20), 400), (nr.Speckle(8), 1 / 8)])
def test_matches_the_naive_filter(noise, level, threshold):
    image = disc(8)
    image[5, 9] = image[12, 17:19] = np.nan
    want = naive(image, level, isinstance(noise, nr.Speckle), threshold)
    # Reflection makes two directions tie on the outermost pixels.
    got = nr.refined_lee(image, noise=noise, threshold=threshold)
    assert_allclose(got[1:-1, 1:-1], want[1:-1, 1:-1])


def test_adaptive_filter_is_the_papers_without_the_correction():
    image = disc(8)
    variances = windows(windows(image).var((2, 3))).reshape(*image.shape, 49)
    least = np.sort(variances)[..., :5].mean(-1)
    options = {"noise": nr.Gaussian(1), "adaptive": True, "correct_bias": False}
    assert_allclose(nr.refined_lee(image, output="noise", **options), np.sqrt(least))
    want = naive(image, least, False, 1.7)
    assert_allclose(nr.refined_lee(image, **options)[1:-1, 1:-1], want[1:-1, 1:-1])


def test_noise_map_follows_noise_that_grows_across_the_image():
    sigma = np.linspace(2, 20, 200)
    image = 1e4 + sigma * np.random.default_rng(1).normal(size=(150, 200))
    found = nr.refined_lee(image, output="noise")
    assert_allclose((found / sigma).reshape(150, 4, 50).mean((0, 2)), 1, atol=0.07)
    assert np.mean(nr.refined_lee(image, output="noise", correct_bias=False) / sigma) < 0.88
    assert np.std(nr.refined_lee(image, adaptive=True)[:, -50:]) < 0.3 * sigma[-25]


@pytest.mark.parametrize(
    ("noise", "draw"),
    [
        (nr.Poisson(3), lambda rng, shape: 3 * rng.poisson(20, shape)),
        (nr.Speckle(1), lambda rng, shape: rng.gamma(1, 1e-7, shape)),
        (nr.Speckle(9, "db"), lambda rng, shape: 10 * np.log10(rng.gamma(9, 0.01, shape))),
        (
            nr.Gaussian(5, correlation=0.6),
            lambda rng, shape: 5 * coloured(rng.normal(size=shape), (0.6, 0.6)),
        ),
    ],
    ids=["poisson", "power", "db", "correlated"],
)
def test_noise_map_is_in_the_images_units(noise, draw):
    image = draw(np.random.default_rng(1), (128, 128)).astype(float)
    image[np.tri(128, k=-70, dtype=bool)] = np.nan
    found = nr.refined_lee(image, output="noise", noise=noise)
    assert_array_equal(np.isnan(found), np.isnan(image))
    assert np.nanmean(found) == pytest.approx(np.nanstd(image), rel=0.07)


@pytest.mark.parametrize("method", [nr.refined_lee, nr.iterated_lee])
@pytest.mark.parametrize("axis", range(3))
def test_planes_lie_across_the_thickest_axis(method, axis):
    planes = np.random.default_rng(0).normal(0, 1, (3, 20, 22))
    spacing = np.where(np.arange(3) == axis, 4, 1)
    result = method(np.moveaxis(planes, 0, axis), noise=nr.Gaussian(1), spacing=spacing)
    assert_allclose(np.moveaxis(result, axis, 0), method(planes, noise=nr.Gaussian(1)))
    if method is nr.refined_lee:
        assert_allclose(result.take(1, axis), method(planes[1], noise=nr.Gaussian(1)))


@pytest.mark.parametrize("keywords", [{"threshold": -1}, {"output": "weight"}], ids=str)
def test_wrong_option_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        nr.refined_lee(WORKED, **keywords)
