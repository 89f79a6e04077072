"""Opacity is no measurement: it comes back as it was. A fourth measured band is restored."""

from dataclasses import replace

import dask.array as da
import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore.cli import main

BANDS = np.random.default_rng(0).normal(100, 8, (32, 40, 4)).astype("u1")


@pytest.mark.parametrize("method", ["lee", "postfilter", "sgs_wiener"])
def test_a_method_restores_the_colours_alone(method):
    function, noise = getattr(nr, method), [nr.Gaussian(sigma) for sigma in (7, 8, 9)]
    colours = function(BANDS[..., :3], axes=(0, 1), noise=noise)
    result = function(nr.Image(BANDS, axes="yxs"), noise=noise)
    assert_array_equal(result, np.dstack([colours, BANDS[..., 3]]))


def test_lazily_and_in_a_check():
    image = nr.Image(BANDS, axes="yxs")
    result = nr.lee(image)
    assert_array_equal(nr.lee(replace(image, data=da.from_array(BANDS, 16))).compute(), result)
    colours = nr.check_result(BANDS[..., :3], result[..., :3], axes=(0, 1))
    np.testing.assert_equal(nr.check_result(image, result).figures, colours.figures)


def test_a_picture_on_the_command_line(tmp_path):
    PIL.Image.fromarray(BANDS).save(tmp_path / "a.png")
    assert main(["lee", str(tmp_path / "a.png"), "-o", str(tmp_path / "b.tif")]) == 0
    result = tifffile.imread(tmp_path / "b.tif")
    assert_array_equal(result[..., 3], BANDS[..., 3])
    assert result[..., :3].std() < 4


@pytest.mark.parametrize("count", [2, 4])
def test_a_maps_alpha_band(tmp_path, count):
    place = {"crs": "EPSG:32630", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    profile = {"dtype": "uint8", "alpha": "YES", **place}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 40, 32, count, **profile) as raster:
        raster.write(BANDS.transpose(2, 0, 1)[-count:])
    nr.write(tmp_path / "b.tif", nr.Recipe([("lee", {})]).apply(nr.read(tmp_path / "a.tif")))
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert raster.colorinterp[-1].name == "alpha"
        assert_array_equal(raster.read(count), BANDS[..., 3])
        assert raster.read(1).std() < 4


@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
def test_a_fourth_band_is_restored(tmp_path, name):
    np.save(tmp_path / "a.npy", BANDS.astype("f4"))
    tifffile.imwrite(tmp_path / "a.tif", BANDS, photometric="rgb", extrasamples=[0])
    assert nr.lee(nr.read(tmp_path / name))[..., 3].std() < 4
