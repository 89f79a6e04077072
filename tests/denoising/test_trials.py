"""With nothing told, `denoise` must not lose to a plain blur or to doing nothing in silence."""

import warnings

import numpy as np
import pytest
import scipy.ndimage as ndi

import napari_restore as nr
from napari_restore.engine import ResultWarning
from simulation import trials
from tests.scenes import blurred_noise, gain


@pytest.mark.parametrize(
    ("family", "count", "mean_lead", "silent_losses", "warnings_allowed"),
    [(trials.planes, 30, 2.2, 1, 5), (trials.volumes, 4, 1.5, 0, 2), (trials.radar, 9, 1.0, 0, 2)],
)
def test_seeded_trials_are_won_or_warned_of(
    family, count, mean_lead, silent_losses, warnings_allowed
):
    leads, warned = np.transpose([trials.scored(family(seed)) for seed in range(count)])
    assert np.sum(leads[warned == 0] < -1) <= silent_losses
    assert leads.min() > -2
    assert leads.mean() > mean_lead
    assert warned.sum() <= warnings_allowed


def test_a_film_keeps_its_grain_if_one_smooth_band_shows_the_noise():
    rng = np.random.default_rng(0)
    film = 18 * blurred_noise(rng, (256, 256), 0.65)
    film[120:130] = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        result = nr.denoise(rng.normal(130 + film, 5))
    assert np.sum((result - 130) * film) > 0.8 * np.sum(film**2)


@pytest.mark.parametrize("turns", [0, 1])
def test_thin_layers_are_no_faults_of_the_lines(turns):
    rng = np.random.default_rng(0)
    profile = ndi.gaussian_filter1d(np.repeat(np.arange(600.0) % 2, rng.integers(1, 4, 600)), 0.6)
    truth = np.rot90(100 + 40 * profile[100:356, None] * np.ones(256), turns)
    image = rng.normal(truth, 5)
    assert gain(truth, image, nr.denoise(image)) > 10


def test_variance_that_falls_with_brightness_is_followed():
    rng = np.random.default_rng(0)
    truth = 120 + 60 * np.tanh(blurred_noise(rng, (256, 256), 9))
    found = nr.estimate_noise(rng.normal(truth, 30 - truth / 10))
    levels = np.array([75.0, 120, 165])
    assert np.sqrt(found.variance_at(levels)) == pytest.approx(30 - levels / 10, rel=0.06)


def test_a_law_that_does_not_fit_raises_the_doubt():
    rng = np.random.default_rng(0)
    counts = rng.poisson(50 * np.exp(blurred_noise(rng, (256, 256), 8)))
    assert nr.estimate_noise(counts, "poisson").doubt < 0.1
    with pytest.warns(ResultWarning, match="uncertain"):
        assert nr.estimate_noise(counts, "gaussian").doubt > 0.3


def test_troughs_of_coarse_noise_do_not_stay_as_black_specks():
    rng = np.random.default_rng(0)
    truth = np.linspace(20, 80, 192) * np.ones((192, 1))
    image = truth + np.sqrt(14 * truth) * blurred_noise(rng, truth.shape, 1.2)
    assert image.min() < -25
    assert nr.denoise(image, noise=nr.Poisson(14, 0, correlation=0.84)).min() > 0


@pytest.mark.parametrize("seed", range(2))
def test_the_noise_at_the_end_of_a_bed_is_found_in_full(seed):
    truth = trials.volumes(seed).truth
    rise = 1 + 1.5 * np.linspace(0, 1, len(truth))[:, None, None] ** 3
    scan = np.random.default_rng(0).normal(truth, 0.3 * rise * np.sqrt(truth * truth.mean()))
    factors = nr.estimate_noise(scan).along_z
    assert factors[-1] / factors[0] == pytest.approx(2.5, rel=0.06)
