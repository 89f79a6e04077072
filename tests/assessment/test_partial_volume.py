import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.cli import main

SPACING, FWHM = (3.0, 2.0, 2.0), 7.0
SIGMAS = FWHM / np.sqrt(8 * np.log(2)) / np.array(SPACING)


def spheres():
    """A 13 mm sphere that touches a 10 mm one, and a large one, in a body with air around it."""
    z, y, x = (np.indices((24, 72, 72)).T * SPACING).T
    labels = np.zeros(z.shape, int)
    for label, (size, *at) in {3: (13, 52, 50), 5: (10, 63, 50), 9: (26, 84, 86)}.items():
        labels[np.sqrt((z - 36) ** 2 + (y - at[0]) ** 2 + (x - at[1]) ** 2) < size / 2] = label
    return labels, np.hypot(y - 72, x - 72) < 66


def scan(values, ground=1.0):
    labels, body = spheres()
    truth = np.select([labels == each for each in (3, 5, 9)], values, ground * body)
    return gaussian_filter(truth, SIGMAS), labels


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.lists(st.floats(0, 10), min_size=4, max_size=4))
def test_without_noise_the_true_values_come_back(values):
    image, labels = scan(values[:3], values[3])
    table = nr.measure(image, labels, spacing=SPACING, fwhm=FWHM, noise=nr.Gaussian(1))
    assert_allclose(table["corrected_mean"], values[:3], atol=0.01)


def test_labels_that_fill_the_image_give_rousset_s_equations():
    labels = np.kron([[1, 2], [3, 4]], np.ones((8, 10), int))
    image = np.random.default_rng(0).normal(10, 3, labels.shape) + labels
    masks = [labels == each for each in (1, 2, 3, 4)]
    matrix = [[gaussian_filter(1.0 * b, 2)[a].mean() for b in masks] for a in masks]
    table = nr.measure(image, labels, fwhm=2 * np.sqrt(8 * np.log(2)), noise=nr.Gaussian(3))
    inverse = np.linalg.inv(matrix)
    assert_allclose(table["corrected_mean"], inverse @ table["mean"], rtol=1e-6)
    assert_allclose(table["corrected_error"], np.sqrt(inverse**2 @ np.full(4, 9 / 80)), rtol=1e-6)


def test_the_errors_hold_under_correlated_noise():
    image, labels = scan([4, 2, 4])
    image, labels, rng = (
        image[6:18, 16:44, 14:36],
        labels[6:18, 16:44, 14:36],
        np.random.default_rng(0),
    )
    noise, tables = nr.Gaussian(0.3, correlation=np.exp(-1 / 4 / 0.8**2)), []
    for _ in range(120):
        grain = gaussian_filter(rng.normal(size=image.shape), 0.8, mode="wrap")
        noisy = image + 0.3 * grain / grain.std()
        tables.append(nr.measure(noisy, labels, spacing=SPACING, fwhm=FWHM, noise=noise))
    means = np.array([each["corrected_mean"] for each in tables])
    assert_allclose(means.std(0), tables[0]["corrected_error"], rtol=0.15)
    assert_allclose(means.mean(0), [4, 2], rtol=0.05)


def test_a_region_without_a_valid_pixel_has_no_value_and_spoils_no_other():
    image, labels = scan([4, 2, 4])
    image[labels == 9] = np.nan
    table = nr.measure(image, labels, spacing=SPACING, fwhm=FWHM, noise=nr.Gaussian(1))
    assert_allclose(table["corrected_mean"], [4, 2, np.nan], rtol=0.05)


def test_a_width_in_the_wrong_unit_is_refused():
    with pytest.raises(ValueError, match="units of the pixel size"):
        nr.measure(*scan([4, 2, 4]), fwhm=700)


def test_the_command_corrects_the_raw_rows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image, labels = scan([4, 2, 4])
    image += np.random.default_rng(0).normal(0, 0.02, image.shape)
    for name, pixels in (("pet.nii", image), ("labels.nii", labels.astype("u1"))):
        nr.write(name, nr.Image(pixels, spacing=SPACING, units="mm"))
    assert main(["measure", "pet.nii", "labels.nii", "--fwhm", "7", "--method", "lee"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert_allclose([float(row["corrected_mean"]) for row in rows[:3]], [4, 2, 4], rtol=0.02)
    assert [row["corrected_mean"] for row in rows[3:]] == [""] * 3
