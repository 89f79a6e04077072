import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore.cli import help_pages, main
from napari_restore.io.streaming import raw
from napari_restore.noise.models import MODELS
from napari_restore.workflow.catalogue import METHODS, STEPS
from napari_restore.workflow.parameters import parameters, summary

SAMPLES = Path(__file__).parents[2] / "sample_data"
POWER = np.random.default_rng(0).gamma(4, 25, (40, 48))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nr.write("in.tif", POWER)


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def test_help_imports_nothing_heavy_and_describes_every_method():
    command = [sys.executable, "-X", "importtime", "-m", "napari_restore", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "dask", "qtpy", "napari"}
    for method in METHODS:
        words = f"{method.name.replace('_', '-')} {summary(method.function)}"
        assert words in " ".join(shown.stdout.split())


def test_no_commands_help_imports_a_method():
    names = ["noise", "recipe", "apply", "batch", *(method.name for method in STEPS)]
    script = f"""
import contextlib, sys
from napari_restore.cli import main
for name in {names}:
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
print(sorted({{"numba", "scipy", "dask"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.count(b"usage:") == len(names)
    assert done.stdout.splitlines()[-1] == b"[]"
    assert "{" + ",".join(["auto", *MODELS]) + "}" in done.stdout.decode(errors="replace")


def test_the_commands_start_without_scipys_slow_subpackages():
    slow = [f"scipy.{name}" for name in ("fft", "interpolate", "ndimage", "signal", "special")]
    script = f"import sys, napari_restore.cli.commands; print(sys.modules.keys() & {slow})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("method", STEPS, ids=lambda method: method.name)
def test_the_stored_help_is_the_methods_own(method):
    is_current = help_pages.stored(method) == help_pages.of_function(method)
    assert is_current, "Run: python docs/make_reference.py"
    assert getattr(nr, method.name) is method.function


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method_is_a_command(method, capsys):
    assert run(f"{method.name} --help") == 0
    shown = "".join(capsys.readouterr().out.split())
    for parameter in parameters(method.function):
        assert parameter.kind == "noise" or "".join(parameter.help.split()) in shown

    option, keywords = ("--psf 1.2", {"psf": 1.2}) if method.name == "deblur" else ("", {})
    assert run(f"{method.name.replace('_', '-')} in.tif -o out.tif {option}") == 0
    assert_array_equal(nr.read("out.tif"), method.function(POWER, **keywords))


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("--size 5 --workers 1", {"size": 5}),
        ("--size 3,9", {"size": (3, 9)}),
        ("--size 3 9", {"size": (3, 9)}),
        ("--noise Poisson --gain 2", {"noise": nr.Poisson(2)}),
        ("--gain 2 --offset -1e1 --read-sigma 3", {"noise": nr.Poisson(2, -10, 3)}),
        ("--sigma 30 --correlation 0.2", {"noise": nr.Gaussian(30, correlation=0.2)}),
        ("--looks 3 --domain amplitude", {"noise": nr.Speckle(3, "amplitude")}),
        ("--spacing 3,1 --axes -1,-2", {"spacing": (3, 1), "axes": (1, 0)}),
        ("--no-constrained --result weight", {"constrained": False, "output": "weight"}),
    ],
)
def test_options_are_the_keywords(options, keywords):
    assert run(f"postfilter {options} in.tif -o out.npy") == 0
    assert_array_equal(np.load("out.npy"), nr.postfilter(POWER, **keywords))


@pytest.mark.parametrize(
    ("stored", "asked", "axes"), [("zyx", "yx", (1, 2)), ("iyx", "zyx", (0, 1, 2))]
)
def test_axes_by_letter(stored, asked, axes):
    stack = POWER.reshape(4, 20, 24)
    nr.write("stack.tif", nr.Image(stack, axes=stored))
    assert run(f"lee stack.tif -o out.tif --looks 4 --axes {asked}") == 0
    assert_array_equal(nr.read("out.tif"), nr.lee(stack, noise=nr.Speckle(4), axes=axes))


@pytest.mark.parametrize("marker", ["-9999", "-3.4028234663852886e+38"])
def test_a_geotiff_keeps_its_place_and_gains_the_marker(marker):
    data = POWER.astype(np.float32)
    data[:5] = float(marker)
    place = {"crs": rasterio.CRS.from_epsg(32633), "transform": rasterio.Affine(9, 0, 5, 0, -9, 7)}
    with rasterio.open("map.tif", "w", "GTiff", 48, 40, 1, dtype="float32", **place) as raster:
        raster.write(data, 1)
    assert run(f"lee map.tif -o out.tif --nodata {marker}") == 0
    with rasterio.open("out.tif") as raster:
        assert (raster.crs, raster.transform, raster.nodata) == (*place.values(), float(marker))
        assert_array_equal(raster.read(1), nr.lee(data, nodata=float(marker)))


def test_a_point_spread_function_from_a_file_goes_into_the_recipe():
    psf = np.outer([1, 2, 1], [1, 3, 5, 3, 1.0])
    np.save("psf.npy", psf)
    assert run("deblur in.tif -o out.tif --psf psf.npy --method wiener") == 0
    assert run("deblur in.tif -o psf.npy --psf psf.npy --overwrite") == 1
    os.remove("psf.npy")
    assert run("apply out.tif in.tif -o again.tif") == 0
    assert_array_equal(nr.read("again.tif"), nr.deblur(POWER, psf, method="wiener"))


def test_a_guide_on_its_own_grid_is_resampled_and_must_be_named_again(capsys):
    pet = nr.Image(POWER, spacing=2, origin=0.5, units="mm")
    ct = nr.Image(np.indices((80, 96))[1] // 40 * 100.0, units="mm")
    nr.write("pet.nii", pet)
    nr.write("ct.nii", ct)
    assert run("denoise pet.nii -o out.nii --quality fast --guide ct.nii") == 0
    want = nr.denoise(pet, quality="fast", guide=nr.resample(ct, pet).data)
    assert_array_equal(nr.read("out.nii"), want)
    assert run("apply out.nii pet.nii -o again.nii") == 1
    assert "--input guide=FILE" in capsys.readouterr().err
    assert run("apply out.nii pet.nii -o again.nii --guide ct.nii") == 0
    assert_array_equal(nr.read("again.nii"), want)


def test_noise_reports_each_channel_as_options_that_can_be_used(capsys):
    data = np.random.default_rng(0).normal(100, [[[2]], [[8]]], (2, 96, 96))
    nr.write("two.tif", nr.Image(data, axes="cyx"))
    assert run("noise two.tif --noise gaussian --json") == 0
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [each["sigma"] for each in answers] == pytest.approx([2, 8], rel=0.05)

    assert run("noise absent.tif in.tif") == 1
    options = capsys.readouterr().out.splitlines()[-1]
    assert run(f"lee in.tif -o out.tif {options}") == 0
    np.testing.assert_allclose(nr.read("out.tif"), nr.lee(POWER), rtol=1e-4)


def test_from_one_image_to_a_batch(capsys):
    assert run("lee in.tif -o tuned.mrc --size 5") == 0
    assert run("recipe tuned.mrc -o recipe.json --fixed-noise") == 0
    noise = nr.Recipe.load("recipe.json").steps[0].parameters["noise"]
    assert noise == nr.estimate_noise(POWER)

    Path("in-bad.tif").write_bytes(Path("in.tif").read_bytes()[:900])
    capsys.readouterr()
    assert run("batch recipe.json in*.tif -o out") == 1
    shown = capsys.readouterr()
    assert "1 done, 0 skipped, 1 failed" in shown.out
    assert "in-bad.tif" in shown.err
    assert run("batch recipe.json in.tif -o out") == 0
    assert "0 done, 1 skipped" in capsys.readouterr().out

    assert run("recipe out/in.tif --python in.tif") == 0
    variables = {}
    exec(capsys.readouterr().out, variables)
    assert_array_equal(variables["result"], nr.read("out/in.tif"))


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("lea in.tif -o out.tif", 2, "Did you mean 'lee'?"),
        ("lee in.tif", 2, "-o/--output"),
        ("lee in.tif -o out.tif --sise 5", 2, "Did you mean --size?"),
        ("lee in.tif -o out.tif --size 2.5", 2, "a whole number"),
        ("lee in.tif -o out.tif --size 4", 1, "use 3 or 5"),
        ("lee in.tif -o out.tif --sigma 1 --looks 4", 2, "different noise models"),
        ("lee in.tif -o out.tif --noise speckle --gain 4", 2, "different noise models"),
        ("lee in.tif -o out.tif --correlation 0.3", 2, "needs a model"),
        ("lee in.tif -o out.tif --sigma -1", 1, "sigma must be at least 0"),
        ("lee in.tif -o out.tif --workers 0", 1, "workers must be at least 1"),
        ("lee in.tif -o out.tif --axes zyx", 1, "has the axes yx"),
        ("lee absent.tif -o out.tif", 1, "absent.tif: no such file"),
        ("lee cut.mrc -o out.tif", 1, "cut.mrc: the file is cut off"),
        ("lee in.tif -o out.png", 1, "cannot be written"),
        ("lee in.tif -o no/out.tif", 1, "does not exist"),
        ("lee in.tif -o cut.mrc", 1, "exists already"),
        ("lee in.tif -o ./in.tif --overwrite", 1, "overwrite the input"),
        ("lee in.tif -o link.tif --overwrite", 1, "overwrite the input"),
        ("lee in.zarr -o in.zarr/0/out.tif", 1, "overwrite the input"),
        ("lee in.zarr/0 -o in.zarr --overwrite", 1, "overwrite the input"),
        ("batch absent.json in.tif -o out", 1, "absent.json: no such file"),
        ("batch in.tif in.tif -o out", 1, "holds no recipe"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(line, status, words, capsys):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    Path("cut.mrc").write_bytes((SAMPLES / "micrograph.mrc").read_bytes()[:5000])
    os.link("in.tif", "link.tif")
    if "zarr" in line:
        nr.write("in.zarr", POWER)
    before = files()
    assert run(line) == status
    (shown,) = capsys.readouterr().err.splitlines()
    assert words in shown
    assert files() == before


@pytest.mark.parametrize(("trouble", "status"), [("terminated", 130), ("disk full", 1)])
def test_a_run_that_is_stopped_leaves_the_old_output(trouble, status, monkeypatch, capsys):
    def stop(*_):
        if trouble == "terminated":
            signal.raise_signal(signal.SIGTERM)
        raise OSError(28, "No space left on device")

    Path("out.tif").write_text("earlier")
    monkeypatch.setattr(raw.RawSink, "__call__", stop)
    assert run("lee in.tif -o out.tif --overwrite") == status
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert sorted(os.listdir()) == ["in.tif", "out.tif"]
    assert Path("out.tif").read_text() == "earlier"


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run("lee in.tif -o out.tif") == 0
    assert "Lee:   0%|" in capsys.readouterr().err
    assert run("lee in.tif -o out.tif --overwrite --quiet") == 0
    assert capsys.readouterr() == ("", "")
