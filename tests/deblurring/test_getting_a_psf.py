"""PSFs from optics and from beads, and their widths."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special
from skimage import data

import napari_restore as nr
from napari_restore import phantoms
from napari_restore.cli import main
from napari_restore.engine import listen

FWHM = np.sqrt(8 * np.log(2))


def spot(shape, centre, sigmas):
    places = np.ogrid[tuple(map(slice, shape))]
    return np.exp(
        -sum(((p - c) / s) ** 2 for p, c, s in zip(places, centre, sigmas, strict=True)) / 2
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.7, 5), st.floats(0.7, 5), st.floats(-0.5, 0.5), st.floats(-50, 50))
def test_the_width_of_a_gaussian_wherever_it_lies(down, across, shift, ground):
    psf = ground + 10 * spot((61, 71), (30 + shift, 33 - shift), (down, across))
    assert_allclose(nr.fwhm(psf, spacing=(2, 3)), (2 * FWHM * down, 3 * FWHM * across), rtol=0.01)


def test_the_widths_of_other_shapes_and_of_channels():
    radius = np.hypot(*np.ogrid[-40:41, -40:41]) / 3 + 1e-9
    assert_allclose(nr.fwhm((special.j1(radius) / radius) ** 2), 2 * 1.6163 * 3, rtol=0.01)
    assert_allclose(nr.fwhm(np.pad(np.ones((5, 9)), 6)), (5, 9), rtol=0.01)
    both = nr.Image([spot((31, 31), (15, 15), (s, s)) for s in (1, 2)], axes="cyx")
    assert_allclose(nr.fwhm(both), [[FWHM] * 2, [2 * FWHM] * 2], rtol=0.01)


@pytest.mark.parametrize(
    ("psf", "message"), [(np.ones((9, 9)), "flat"), (spot((9, 41), (4, 20), (30, 2)), "along y")]
)
def test_what_has_no_width(psf, message):
    with pytest.raises(ValueError, match=message):
        nr.fwhm(psf)


def stack(across, along):
    return nr.Image(np.zeros((41, 81, 81), "f4"), spacing=(along, across, across), units="nm")


def test_a_low_aperture_gives_airys_pattern_and_a_sinc_along_z():
    psf = nr.psf_from_optics(stack(100, 2000), na=0.2, wavelength=500, index=1)
    z, y, x = (length // 2 for length in psf.shape)
    phase = 2 * np.pi * 0.2 / 500 * 100 * np.arange(1, 40)
    peak = psf.data[z, y, x]
    assert_allclose(
        psf.data[z, y, x + 1 : x + 40] / peak, (2 * special.j1(phase) / phase) ** 2, atol=0.012
    )
    turns = 2000 * np.arange(16) * (1 - np.sqrt(1 - 0.2**2)) / 500
    assert_allclose(psf.data[z : z + 16, y, x] / peak, np.sinc(turns) ** 2, atol=0.005)
    assert (psf.spacing, psf.units, psf.axes) == ((2000, 100, 100), ("nm",) * 3, "zyx")
    assert psf.data.sum() == pytest.approx(1)


def test_a_closed_pinhole_squares_the_psf_and_an_open_one_leaves_the_lasers():
    optics = {"na": 1.2, "index": 1.33, "wavelength": 520}
    image = stack(25, 100)
    wide = nr.psf_from_optics(image, **optics)
    closed, opened = (
        nr.psf_from_optics(image, kind="confocal", excitation=520, pinhole=size, **optics)
        for size in (0, 8)
    )
    assert_allclose(nr.fwhm(closed), nr.fwhm(wide.data**2, spacing=wide.spacing), rtol=0.02)
    assert_allclose(nr.fwhm(opened), nr.fwhm(wide), rtol=0.02)


def test_each_wavelength_is_a_channel_and_optics_can_stand_in_a_recipe():
    pixels = np.random.default_rng(0).poisson(50, (2, 40, 40))
    image = nr.Image(pixels, axes="cyx", spacing=(1, 0.08, 0.08), units=(None, "um", "um"))
    optics = {"na": 1.0, "wavelength": (450, 675)}
    psf = nr.psf_from_optics(image, **optics)
    blue, red = nr.fwhm(psf)
    assert red[0] / blue[0] == pytest.approx(1.5, rel=0.03)
    recipe = nr.Recipe([("deblur", {"psf": optics, "method": "richardson_lucy"})])
    result = nr.Recipe.from_dict(json.loads(json.dumps(recipe.to_dict()))).apply(image)
    assert_array_equal(result.data, nr.deblur(image, psf, method="richardson_lucy"))
    names = {"image": image}
    exec(recipe.to_python(), names)
    assert_array_equal(names["result"].data, result.data)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (stack(50, 100), {"index": 1.33}, "cannot be reached"),
        (stack(50, 100), {"wavelength": 0.52}, "in nm"),
        (stack(0.05, 0.1), {}, "pixel size or its unit"),
        (nr.Image(np.zeros((9, 9))), {}, "not known as a length"),
    ],
)
def test_wrong_optics(image, options, message):
    with pytest.raises(ValueError, match=message):
        nr.psf_from_optics(image, **{"na": 1.4, "wavelength": 520} | options)


def bead_field(sigmas, seed=0):
    """Nine beads, a pair that merges, a pair that touches, one on the border, and hot pixels."""
    rng, shape = np.random.default_rng(seed), (28, 160, 160)[-len(sigmas) :]
    singles = np.mgrid[25:120:40, 25:120:40].reshape(2, -1).T + rng.uniform(-3, 3, (9, 2))
    pairs = [(140, 30), (140, 30 + 1.8 * sigmas[-1]), (140, 90), (140, 90 + 4 * sigmas[-1])]
    light = np.full(shape, 20.0)
    for place in (*singles, *pairs, (60, 158.5)):
        centre = (rng.uniform(12, 16), *place)[-len(sigmas) :]
        light += rng.uniform(600, 1000) * spot(shape, centre, sigmas)
    field = 100.0 + rng.poisson(light)
    field[..., 5:150:13, 8] += 4000
    return field


@pytest.mark.parametrize("sigmas", [(1, 1), (2.5, 2), (2.2, 1.4, 1.4)])
def test_single_beads_are_found_centred_and_averaged(sigmas):
    with listen() as heard:
        psf = nr.psf_from_beads(bead_field(sigmas))
    assert heard[0]["notes"][0].startswith("9 beads were averaged")
    assert_allclose(nr.fwhm(psf), FWHM * np.array(sigmas), rtol=0.03)
    want = spot(psf.shape, np.array(psf.shape) // 2, sigmas)
    assert np.abs(psf.data - want / want.sum()).sum() < 0.05


@pytest.mark.parametrize("is_wire", [False, True])
def test_the_size_of_a_bead_or_a_wire_is_allowed_for(is_wire):
    z, y, x = np.ogrid[-15:15:0.25, -15:15:0.25, -15:15:0.25]
    solid = (0 if is_wire else 1) * z**2 + (y - 0.4) ** 2 + x**2 < 2.4**2
    fine = ndimage.gaussian_filter(1.0 * solid, 8)[::4, ::4, ::4]
    field = np.random.default_rng(0).poisson(50 + 2e4 * np.pad(fine, [(0, 0), (12, 12), (12, 12)]))
    image = nr.Image(field, spacing=0.05, units="um")
    assert nr.fwhm(nr.psf_from_beads(image))[-1] > 1.1 * FWHM * 0.1
    widths = nr.fwhm(nr.psf_from_beads(image, diameter=0.24))
    assert_allclose(widths, FWHM * 0.1 * np.array([not is_wire, 1, 1]), rtol=0.04)
    with pytest.raises(ValueError, match="units of the pixel size"):
        nr.psf_from_beads(image, diameter=240)


def test_saturated_beads_give_a_warning_and_noise_an_error():
    field = np.minimum(bead_field((2, 2)), 400)
    with pytest.warns(UserWarning, match="saturated"):
        nr.psf_from_beads(field)
    noise = np.random.default_rng(0).normal(100, 5, (96, 96))
    noise[20::30, 20::30] = 4000
    with pytest.raises(ValueError, match="No bead was found"):
        nr.psf_from_beads(noise)


@pytest.mark.filterwarnings("ignore:All beads")
def test_a_specimen_is_not_taken_for_beads_in_silence():
    with pytest.warns(UserWarning, match="amid other structure"):
        nr.psf_from_beads(data.camera()[100:300, 150:350])


def test_from_beads_to_a_batch_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fields = phantoms.fluorescence()
    nr.write("beads.tif", fields.beads.image)
    nr.write("cell.tif", fields.cell.image)
    assert main(["psf-from-beads", "beads.tif", "--diameter", "0.1", "-o", "psf.tif"]) == 0
    assert "in clumps" in capsys.readouterr().out
    assert main(["fwhm", "psf.tif", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["fwhm"], 0.5145 * 0.52 / 1.2, rtol=0.03)
    lucy = ["--method", "richardson_lucy", "--iterations", "4"]
    assert main(["deblur", "cell.tif", "--psf", "psf.tif", *lucy, "-o", "one.tif"]) == 0
    assert main(["batch", "one.tif", "cell.tif", "-o", "all"]) == 0
    want = nr.deblur(fields.cell.image, nr.read("psf.tif"), method="richardson_lucy", iterations=4)
    (made,) = (tmp_path / "all").glob("*.tif")
    assert_allclose(nr.read(made).data, want, rtol=1e-5)
    optics = ["--na", "1.2", "--wavelength", "520", "--index", "1.33"]
    assert main(["psf-from-optics", "cell.tif", *optics, "-o", "model.tif"]) == 0
    assert nr.read("model.tif").spacing == pytest.approx((0.05, 0.05))


def test_a_width_for_each_channel_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = nr.Image(np.random.default_rng(0).poisson(50, (2, 32, 32)).astype("f4"), axes="cyx")
    nr.write("in.ome.tif", image)
    words = ["--psf", "1:2,1.5", "--method", "richardson_lucy", "-o", "out.ome.tif"]
    assert main(["deblur", "in.ome.tif", *words]) == 0
    want = nr.deblur(image.data[1], (2, 1.5), method="richardson_lucy")
    assert_array_equal(nr.read("out.ome.tif").data[1], want)
