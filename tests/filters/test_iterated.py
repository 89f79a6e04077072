import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.engine import listen


def scene(side=96):
    y, x = np.indices((side, side)) * 96 / side
    disc = 60 * (np.hypot(y - 40, x - 45) < 25)
    return 80 + disc + 50 * (np.abs(y - 0.4 * x - 55) < 1) + 12 * np.sin(x / 1.5) * (y < 30)


def noisy(truth, sigma=10):
    return truth + np.random.default_rng(0).normal(0, sigma, truth.shape)


def naive_step(image, sigma, variant, speckle=False):
    u = np.pad(image, 5, mode="symmetric")
    s = gaussian_filter(u, 0.8, radius=2)
    gy, gx = np.gradient(s)
    dy, dx = np.indices((7, 7)) - 3
    out = np.empty(image.shape)
    for y, x in np.ndindex(image.shape):
        at, around = (y + 5, x + 5), np.s_[y + 2 : y + 9, x + 2 : x + 9]
        gradient, unit = np.hypot(gy[at], gx[at]), sigma * (s[at] if speckle else 1)
        contrast = np.abs(s[around] - s[at]) * (np.sqrt(s[at] / s[around]) if speckle else 1)
        if variant == "plain":
            support = np.ones((7, 7), bool)
        elif gradient <= 0.7 * unit:
            support = contrast < np.hypot(1.1, 0.7) * unit
        else:
            support = contrast < gradient
            if variant == "level_lines":
                support &= np.abs(gy[at] * dy + gx[at] * dx) <= 0.9 * gradient
        if support.sum() < 4:
            support = np.maximum(np.abs(dy), np.abs(dx)) <= 1
        pixels = u[around][support]
        noise = np.mean(pixels**2) * sigma**2 / (1 + sigma**2) if speckle else sigma**2
        gain = 1 - noise / max(pixels.var(), noise)
        out[y, x] = u[at] + 0.5 * (1 - gain) * (pixels.mean() - u[at])
    return out


def total_variation(u):
    return np.hypot(np.diff(u, axis=0, append=u[-1:]), np.diff(u, append=u[:, -1:])).sum()


@pytest.mark.parametrize("variant", ["plain", "adaptive", "level_lines"])
def test_additive_steps_follow_the_equations(variant):
    want = image = noisy(scene(22))
    for _ in range(3):
        want = naive_step(want, 10 * total_variation(want) / total_variation(image), variant)
    assert_allclose(nr.iterated_lee(image, variant=variant, steps=3, noise=nr.Gaussian(10)), want)


@pytest.mark.parametrize("variant", ["plain", "adaptive", "level_lines"])
def test_multiplicative_step_follows_the_equations(variant):
    image = scene(22) * np.random.default_rng(0).gamma(25, 1 / 25, (22, 22))
    result = nr.iterated_lee(image, variant=variant, steps=1, noise=nr.Speckle(25))
    assert_allclose(result, naive_step(image, 0.2, variant, speckle=True))


def test_one_whole_plain_step_is_lees_filter():
    image, noise = noisy(scene(30)), nr.Gaussian(10)
    result = nr.iterated_lee(image, 5, variant="plain", steps=1, time_step=1, noise=noise)
    assert_allclose(result, nr.lee(image, 5, noise=noise))


def test_adaptive_supports_beat_whole_windows():
    truth, noise = scene(), nr.Gaussian(10)
    plain, adaptive, lines = (
        np.std(nr.iterated_lee(noisy(truth), variant=variant, noise=noise) - truth)
        for variant in ("plain", "adaptive", "level_lines")
    )
    assert max(lines, adaptive) < 0.8 * plain


def test_stops_near_the_least_error():
    chosen = []
    for texture in (0, 30):
        truth = scene() + texture * gaussian_filter(
            np.random.default_rng(5).normal(size=(96, 96)), 1
        )
        image, noise = noisy(truth), nr.Gaussian(10)
        errors = [np.std(nr.iterated_lee(image, steps=n, noise=noise) - truth) for n in range(1, 9)]
        with listen() as heard:
            assert np.std(nr.iterated_lee(image, noise=noise) - truth) < 1.03 * min(errors)
        chosen.append(heard[0]["steps"])
    assert chosen[0] > chosen[1]


def test_tiles_do_not_show_in_a_sampled_image():
    # Each period is treated alike, wherever the seams between tiles fall.
    period = noisy(scene(50))
    result = nr.iterated_lee(np.tile(period, (8, 14)), steps=2, noise=nr.Gaussian(10))
    assert_allclose(result[50:-50, 50:-50], np.tile(result[50:100, 50:100], (6, 12)))


@pytest.mark.parametrize(
    "keywords",
    [{"size": 1}, {"size": 6}, {"variant": "x"}, {"steps": 0}, {"steps": 999}, {"time_step": 2}],
    ids=str,
)
def test_wrong_option_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        nr.iterated_lee(np.ones((9, 9)), **keywords)
