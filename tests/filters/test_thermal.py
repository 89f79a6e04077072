"""Dark water in SAR power from which the receiver's noise was subtracted."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.engine import Sample, Scene
from napari_restore.noise import fit
from napari_restore.workflow.catalogue import METHODS

WATER = np.s_[:, :88]
CALLS = {entry.name: entry.function for entry in METHODS} | {
    "deblur": partial(nr.deblur, psf=1),
    "standard sigma": partial(nr.sigma_filter, variant="standard"),
    "modified sigma": partial(nr.sigma_filter, variant="modified"),
    "postfilter of a function": partial(
        nr.postfilter, initial=partial(ndimage.uniform_filter, size=7)
    ),
}


def coast(thermal=0.003, looks=4.4):
    truth = np.where(np.arange(192) < 96, 0.0005, 0.1) * np.ones((192, 1))
    return (truth + thermal) * np.random.default_rng(6).gamma(
        looks, 1 / looks, truth.shape
    ) - thermal


@pytest.mark.parametrize("name", CALLS)
def test_water_keeps_its_mean_and_is_smoothed(name):
    image = coast()
    result = CALLS[name](image, noise="speckle")
    tolerance = 0.08 if name == "deblur" else 0.02
    assert result[WATER].mean() == pytest.approx(image[WATER].mean(), rel=tolerance)
    if name != "remove_spikes":
        assert result[WATER].std() < 0.5 * image[WATER].std()


@pytest.mark.parametrize(("thermal", "looks"), [(0.003, 4.4), (0.001, 1), (0.01, 30)])
def test_the_subtracted_power_is_found(thermal, looks):
    found = fit(nr.Speckle(looks), Sample.of(Scene(coast(thermal, looks)))).thermal
    assert found == pytest.approx(thermal, rel=0.1)


@pytest.mark.parametrize("domain", ["intensity", "db"])
def test_water_is_smoothed_where_negative_power_was_clipped(domain):
    power = np.maximum(coast(), 1e-6)
    image = 10 * np.log10(power) if domain == "db" else power
    result = nr.denoise(image, noise=nr.Speckle(4.4, domain), quality="fast")
    result = 10 ** (result / 10) if domain == "db" else result
    assert result[WATER].mean() == pytest.approx(power[WATER].mean(), rel=0.02)
    assert result[WATER].std() < 0.2 * power[WATER].std()


@pytest.mark.parametrize(("thermal", "looks"), [(0.003, 4.4), (0.001, 1), (0.01, 30)])
def test_error_bars_over_water_hold_the_truth(thermal, looks):
    labels = np.zeros((192, 192), int)
    labels[WATER] = np.arange(1, 265).reshape(24, 11).repeat(8, 0).repeat(8, 1)
    table = nr.measure(coast(thermal, looks), labels, noise=nr.Speckle(looks))
    held = abs(table["mean"] - 0.0005) < 1.645 * table["mean_error"]
    assert held.mean() == pytest.approx(0.9, abs=0.05)


def test_ringing_beside_targets_is_no_thermal_noise():
    image = coast(thermal=0)
    image[20::40, 20::40] = 50
    image[20::40, 21::40] = -5
    assert fit(nr.Speckle(4.4), Sample.of(Scene(image))).thermal < 0.00005
