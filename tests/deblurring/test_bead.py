"""A measured PSF on a background or of another pixel size, from every front end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.cli import main
from napari_restore.deblurring.psf import measured
from napari_restore.engine import listen


def gaussian(sigmas, radii):
    grid = np.ogrid[tuple(slice(-radius, radius + 1) for radius in radii)]
    weights = np.exp(
        -sum((axis / sigma) ** 2 for axis, sigma in zip(grid, sigmas, strict=True)) / 2
    )
    return weights / weights.sum()


def gain(truth, noisy, result):
    return 10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2))


def scene():
    truth = 20 + 400 * gaussian_filter(1.0 * (np.sin(np.indices((96, 96)) / 5).prod(0) > 0.5), 1)
    return truth, np.random.default_rng(8).poisson(gaussian_filter(truth, 2)).astype("f4")


@pytest.mark.parametrize(("peak", "offset"), [(2000, 100), (300, 1000), (2000, -10)])
def test_bead_on_a_camera_offset(peak, offset):
    (truth, image), rng, true = scene(), np.random.default_rng(1), gaussian((2, 2), (16, 16))
    bead = rng.poisson(peak * true / true.max()) + rng.normal(offset, 2, true.shape)
    with listen() as heard:
        result = nr.deblur(image, bead)
    assert gain(truth, image, result) > gain(truth, image, nr.deblur(image, true)) - 0.7 > 5
    (note,) = heard[0]["notes"]
    assert float(note.split("about ")[1].split(",")[0]) == pytest.approx(offset, abs=1)


@pytest.mark.parametrize("ratio", [0.4, 1.8, 2])
def test_resampling_keeps_the_centre_the_sum_and_the_width(ratio):
    profile = measured.resampled(gaussian((3,), (15,))[None, None], (1, 1, ratio))[0, 0]
    places = ratio * (np.arange(profile.size) - profile.size // 2)
    assert_allclose([profile.sum(), profile @ places], [1, 0], atol=1e-6)
    # Sheppard's correction: a pixel of width w adds w² / 12 to the variance.
    assert profile @ places**2 == pytest.approx(9 + (ratio**2 - 1) / 12, rel=0.002)


def test_psf_of_another_pixel_size_in_a_recipe():
    rng = np.random.default_rng(7)
    truth = 20 + gaussian_filter((rng.random((24, 48, 48)) < 0.001) * 30000.0, 1)
    image = nr.Image(rng.poisson(gaussian_filter(truth, 1.5)), spacing=(0.18, 0.1, 0.1), units="um")
    psf = nr.Image(gaussian((2.7, 1.5, 1.5), (10, 6, 6)), spacing=100, units="nm")
    result = nr.Recipe([("deblur", {"psf": "psf"})]).apply(image, inputs={"psf": psf})
    assert gain(truth, image.data, result.data) > 7.5
    (note,) = result.record["steps"][0]["run"]["found"][0]["notes"]
    assert "0.556 × 1 × 1 times" in note


def test_the_command_line_prepares_it_as_python_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    truth, pixels = scene()
    image = nr.Image(pixels, spacing=0.2, units="um")
    psf = nr.Image(np.float32(100 + 1e5 * gaussian((4, 4), (24, 24))), spacing=0.1, units="um")
    nr.write("in.tif", image)
    nr.write("bead.tif", psf)
    assert main(["deblur", "in.tif", "--psf", "bead.tif", "-o", "out.tif"]) == 0
    shown = capsys.readouterr().out
    assert "background of about 100" in shown
    assert "resampled" in shown
    assert_array_equal(nr.read("out.tif").data, nr.deblur(image, psf))
    assert gain(truth, pixels, nr.read("out.tif").data) > 5
    assert nr.Recipe.load("out.tif").inputs == ("psf",)


@pytest.mark.parametrize(("spacing", "resampled"), [(0.1, True), (1, False), (0.201, False)])
def test_a_scale_without_a_unit_counts_unless_it_is_the_default(spacing, resampled):
    psf = nr.Image(gaussian((2, 2), (8, 8)), spacing=spacing)
    with listen() as heard:
        nr.deblur(nr.Image(scene()[1], spacing=0.2), psf, method="wiener")
    assert ("notes" in heard[0]) == resampled
