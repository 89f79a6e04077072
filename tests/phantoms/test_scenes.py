"""The 2-D phantoms follow the noise laws they claim."""

import numpy as np
import pytest
from scipy import stats

from napari_restore.phantoms import micrograph, sar_scene


@pytest.mark.parametrize("make", [micrograph, sar_scene])
def test_the_seed_draws_the_noise_and_leaves_the_scene(make):
    default, again, other = make(), make(rng=np.random.default_rng(0)), make(rng=1)
    np.testing.assert_array_equal(default.image.data, again.image.data)
    np.testing.assert_array_equal(default.truth, other.truth)
    valid = np.isfinite(default.truth)
    noises = [(p.image.data / p.truth)[valid] for p in (default, other)]
    assert abs(np.corrcoef(noises)[0, 1]) < 0.02


def test_micrograph_holds_poisson_counts_of_its_truth():
    phantom = micrograph()
    counts, truth = phantom.image.data, phantom.truth
    assert counts.dtype.kind == "u"
    for part in (truth < 15, truth > 25):
        score = (counts - truth)[part] / np.sqrt(truth[part])
        assert score.mean() == pytest.approx(0, abs=0.04)
        assert score.var() == pytest.approx(1, abs=0.06)


def test_sar_speckle_is_gamma_with_four_looks():
    phantom = sar_scene()
    speckle = (phantom.image.data / phantom.truth)[np.isfinite(phantom.truth)]
    assert stats.kstest(speckle, stats.gamma(4, scale=1 / 4).cdf).statistic < 0.005


def test_sar_has_a_slanted_border_and_a_wide_range():
    phantom = sar_scene()
    missing = np.isnan(phantom.image.data)
    np.testing.assert_array_equal(missing, np.isnan(phantom.truth))
    assert missing[0].sum() > missing[200].sum() > missing[400].sum()
    assert 0.05 < missing.mean() < 0.2
    assert np.nanmax(phantom.truth) / np.nanmin(phantom.truth) > 500
