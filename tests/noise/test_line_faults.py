"""Rows that a scan displaced: finding them, and putting them back."""

import numpy as np
import pytest
import scipy.ndimage as ndi
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore.noise import describe
from napari_restore.noise.pattern import Pattern
from napari_restore.noise.scan_lines import two_way_shift, without_line_faults
from napari_restore.workflow.values import model, to_json
from tests.scenes import best_blur, blurred_noise, discs, error, gain


def atoms(y, x):
    return 100 + 60 * (np.cos(y / 7) * np.cos(x / 7)) ** 4


def both_ways(scene, shift):
    scanned = ndi.shift(scene, (0, -shift), mode="nearest")
    scanned[::2] = ndi.shift(scene, (0, shift), mode="nearest")[::2]
    return scanned


@settings(derandomize=True, deadline=None, max_examples=12)
@given(shift=st.floats(0.2, 3), sign=st.sampled_from([-1, 1]), top=st.integers(0, 3))
def test_a_two_way_shift_is_found_and_undone_in_any_box(shift, sign, top):
    scene = blurred_noise(np.random.default_rng(0), (64, 192), 2.5)
    box = both_ways(scene, sign * shift)[None, top:]
    found = two_way_shift([box], [(0, top, 0)])
    assert found == pytest.approx(sign * shift, abs=0.06)
    undone = without_line_faults(box, Pattern(two_way=found), top)
    assert_allclose(undone[0, :, 6:-6], scene[top:, 6:-6], atol=0.08)


@pytest.mark.parametrize("shift", [-1.5, 0.8])
def test_a_two_way_scan_of_counts_is_put_together(shift):
    truth = 3 + 40 * discs()
    image = np.random.default_rng(0).poisson(both_ways(truth, shift))
    found = nr.estimate_noise(image)
    assert found.two_way == pytest.approx(shift, abs=0.15)
    assert "odd and even rows" in describe(found)
    assert model(to_json(found)) == found
    straight = nr.denoise(np.random.default_rng(0).poisson(truth))
    assert error(nr.denoise(image), truth) < 1.2 * error(straight, truth)


def test_a_vibration_that_changes_along_the_rows_goes_as_well_as_by_a_blur():
    rng, places = np.random.default_rng(0), np.indices((256, 256))
    moves = [2 * blurred_noise(rng, (256, 256), (0, 20)) for _ in "yx"]
    truth, image = atoms(*places), rng.normal(atoms(*places + moves), 5)
    assert nr.estimate_noise(image).jitter == pytest.approx((2, 2), rel=0.4)
    assert gain(truth, image, nr.denoise(image)) > best_blur(truth, image) - 0.5


def test_a_steady_scan_is_left_alone():
    found = nr.estimate_noise(np.random.default_rng(0).normal(atoms(*np.indices((256, 256))), 5))
    assert (found.stripes, found.jitter, found.two_way) == (None, None, None)


def test_missing_pixels_stay_missing_and_do_not_spread():
    image = np.random.default_rng(0).normal(atoms(*np.indices((64, 64))), 5)[None]
    image[0, 20:24, 30:33] = np.nan
    faults = Pattern(stripes=(1, 1), jitter=(1, 1), two_way=0.7)
    assert_array_equal(np.isnan(without_line_faults(image, faults, 0)), np.isnan(image))
