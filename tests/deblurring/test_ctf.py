import json

import dask.array as da
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import constants, fft
from scipy.ndimage import gaussian_filter
from skimage import data

import napari_restore as nr
from napari_restore.cli import main


def transfer(shape, pixel, defocus, angle=0, voltage=300):
    """The textbook CTF, in metres, with Cs = 2.7 mm and a tenth of amplitude contrast."""
    energy = constants.e * voltage * 1e3
    rest = constants.m_e * constants.c**2
    wavelength = constants.h * constants.c / np.sqrt(energy * (energy + 2 * rest))
    axes = np.ix_(*(fft.fftfreq(n, pixel * 1e-10) for n in shape))
    squared, turn = sum(each**2 for each in axes), np.arctan2(*axes[-2:]) - np.radians(angle)
    focus = 1e-6 * (defocus[0] * np.cos(turn) ** 2 + defocus[-1] * np.sin(turn) ** 2)
    chi = np.pi * wavelength * focus * squared - np.pi / 2 * 2.7e-3 * wavelength**3 * squared**2
    return np.sqrt(0.99) * np.sin(chi) + 0.1 * np.cos(chi)


def imaged(specimen, pixel, *optics, noise=1.0, seed=0):
    seen = fft.ifftn(fft.fftn(specimen) * transfer(specimen.shape, pixel, *optics)).real
    pixels = 50 + seen + np.random.default_rng(seed).normal(0, noise, seen.shape)
    return nr.Image(pixels, spacing=pixel, units="Å")


def ice(shape, seed=1):
    return 2.5 * gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.7, mode="wrap")


def likeness(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


@pytest.mark.parametrize(
    ("pixel", "defocus", "angle", "voltage"),
    [(1.2, (0.95, 0.85), 20, 300), (1.5, (3.2, 2.9), 125, 200), (4.0, (6.3, 5.9), 70, 300)],
)
def test_defocus_and_astigmatism_are_found(pixel, defocus, angle, voltage):
    fit = nr.fit_ctf(imaged(ice((512, 640)), pixel, defocus, angle, voltage), voltage=voltage)
    assert_allclose(fit.defocus, defocus, rtol=0.005)
    assert abs(np.mean(fit.defocus) - np.mean(defocus)) < 4 * fit.error < 0.01 * defocus[0]
    assert fit.angle == pytest.approx(angle, abs=3)


def test_particles_are_pooled_and_corrected_plane_by_plane():
    whole = imaged(ice((640, 640)), 1.4, (1.5,), noise=1.5).data
    particles = whole.reshape(4, 160, 4, 160).swapaxes(1, 2).reshape(16, 160, 160)
    stack = nr.Image(particles, spacing=0.14, units="nm")
    fit = nr.fit_ctf(stack)
    assert_allclose(fit.defocus, 1.5, rtol=0.01)
    options = {"angle": fit.angle, "spacing": 1.4}
    assert_allclose(nr.correct_ctf(stack)[3], nr.correct_ctf(particles[3], fit.defocus, **options))


def test_each_micrograph_of_a_stack_gets_its_own_defocus():
    planes = [imaged(ice((512, 512)), 2, (each,)).data for each in (1.5, 2.5)]
    result = nr.restore(nr.Image(np.stack(planes), spacing=2, units="Å"), nr.correct_ctf)
    found = [each["fitted_defocus"] for each in result.record["steps"][0]["run"]["found"]]
    assert_allclose(found, [[1.5] * 2, [2.5] * 2], rtol=0.01)


@pytest.mark.parametrize("pixels", [ice((400, 400)), data.brick(), data.camera()])
def test_an_image_without_rings_says_so(pixels):
    with pytest.warns(UserWarning, match="No Thon rings"):
        nr.fit_ctf(pixels, spacing=2)
    with pytest.raises(ValueError, match="give defocus"):
        nr.correct_ctf(pixels, spacing=2)


def test_phase_flipping_multiplies_by_the_sign():
    image = imaged(ice((512, 512)), 3, (2.1, 1.7), 40)
    want = fft.ifftn(fft.fftn(image.data) * np.sign(transfer((512, 512), 3, (2.1, 1.7), 40))).real
    result = nr.correct_ctf(image, (2.1, 1.7), angle=40, method="phase_flip")
    inner = np.s_[100:-100, 100:-100]
    assert likeness(result[inner], want[inner]) > 0.95
    assert result.std() == pytest.approx(image.data.std(), rel=0.03)


@pytest.mark.parametrize(("shape", "pixel", "defocus"), [((384, 384), 2, 2), ((48, 72, 72), 8, 5)])
def test_the_wiener_filter_gives_back_solid_objects_and_keeps_the_mean(shape, pixel, defocus):
    field = gaussian_filter(np.random.default_rng(2).normal(size=shape), 3, mode="wrap")
    specimen = -3.0 * (field > field.std())
    image = imaged(specimen, pixel, (defocus,))
    result = nr.correct_ctf(image, defocus)
    assert likeness(result, specimen) > max(0.75, likeness(image.data, specimen) + 0.3)
    assert result.mean() == pytest.approx(image.data.mean(), rel=1e-3)


def test_missing_pixels_stay_and_dask_gives_the_same():
    pixels = imaged(ice((128, 128)), 3, (2,)).data.astype("f4")
    pixels[40:44, 50:60] = np.nan
    result = nr.correct_ctf(pixels, 2, spacing=3)
    assert result.dtype == np.float32
    assert_array_equal(np.isnan(result), np.isnan(pixels))
    assert_array_equal(nr.correct_ctf(da.from_array(pixels, 50), 2, spacing=3).compute(), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": None}, "not known as a length"),
        ({"defocus": 20000}, "in µm"),
        ({"voltage": 300000}, "in kV"),
        ({"defocus": (1, 2, 3)}, "one value or two"),
    ],
)
def test_a_wrong_unit_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        nr.correct_ctf(ice((64, 64)), **{"defocus": 2, "spacing": 2} | options)


def test_a_negative_defocus_is_questioned_and_no_result_is_judged():
    image = imaged(ice((64, 64)), 3, (2,))
    with pytest.warns(UserWarning, match="overfocus"):
        result = nr.restore(image, nr.correct_ctf, defocus=-2)
    assert nr.check_result(image, result).outcome == "unknown"


def test_the_commands_fit_plot_and_correct(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image = imaged(ice((400, 400)), 2, (2,))
    nr.write("in.mrc", nr.Image(image.data.astype("f4"), spacing=2, units="Å"))
    assert main(["fit-ctf", "in.mrc", "--json", "--plot", "fit.png"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["defocus"], 2, rtol=0.01)
    assert len(PIL.Image.open("fit.png").getcolors(10**6)) > 100
    assert main(["fit-ctf", "in.mrc", "--plot", "fit.png"]) == 1
    assert main(["correct-ctf", "in.mrc", "-o", "out.mrc"]) == 0
    assert "Defocus 2.0" in capsys.readouterr().out
    assert_allclose(nr.read("out.mrc").data, nr.correct_ctf(image), atol=1e-3)
