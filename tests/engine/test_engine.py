import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import napari_restore as nr
from napari_restore.engine import Kernel, Scene, lazy, restore
from napari_restore.engine.pixels import _mark_missing


def triples(least, most):
    return st.tuples(*[st.integers(least, most)] * 3)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(shape=triples(2, 9), reach=triples(0, 6), core=triples(1, 5), chunks=triples(2, 9))
def test_tiles_see_the_reflected_image_and_their_place(shape, reach, core, chunks):
    """A kernel that returns the corner of each pixel's surroundings, and its own position."""
    image = np.random.default_rng(0).random(shape)
    padded = np.pad(image, [(r, r) for r in reach], mode="symmetric")
    want = padded[: shape[0], : shape[1], : shape[2]] + np.indices(shape).sum(0)

    def run(tile):
        z, y, x = np.subtract(tile.values.shape, np.multiply(reach, 2))
        place = np.indices((z, y, x)).sum(0) + sum(tile.origin) + sum(reach)
        return tile.values[:z, :y, :x] + place

    def plan(sample):
        return Kernel(run, reach, kind="map", core=core)

    assert_array_equal(restore(Scene(image), plan), want)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "_PLANE_BLOCK", (1, 4, 4))
        patch.setattr(lazy, "_DEEPEST", 4)
        assert_array_equal(restore(Scene(da.from_array(image, chunks)), plan).compute(), want)


def test_an_image_brings_its_axes_spacing_and_nodata():
    data = np.random.default_rng(0).normal(9, 1, (2, 5, 16, 16))
    data[:, :, :3] = -1
    image = nr.Image(data, axes="czyx", spacing=(1, 3, 1, 1), nodata=-1)
    want = nr.lee(data, axes=(1, 2, 3), spacing=(3, 1, 1), nodata=-1)
    assert_array_equal(nr.lee(image), want)


def test_nodata_is_compared_in_the_type_of_the_pixels():
    image = np.random.default_rng(0).normal(9, 1, (16, 16)).astype(np.float32)
    image[:4] = -9999.9
    assert nr.lee(image, noise=nr.Gaussian(1e6), nodata=-9999.9)[4:].min() > 8


def test_masked_dask_array_keeps_its_mask():
    image = np.ma.masked_less(np.random.default_rng(0).normal(9, 1, (20, 20)), 8)
    result = nr.lee(da.from_array(image, 7, asarray=False)).compute()
    assert_array_equal(result.mask, image.mask)
    assert_array_equal(result.data, nr.lee(image).data)


def test_each_channel_can_be_given_its_noise():
    image = np.random.default_rng(0).normal(size=(2, 16, 16))
    result = nr.lee(image, noise=[nr.Gaussian(0), nr.Gaussian(1)], axes=(1, 2))
    assert np.abs(result[0] - image[0]).max() < 1e-12 < np.abs(result[1] - image[1]).mean()
    with pytest.raises(ValueError, match="2 channels"):
        nr.lee(image, noise=[nr.Gaussian(1)], axes=(1, 2))


def test_cancel_stops_before_the_remaining_tiles():
    started = []

    def plan(sample):
        return Kernel(lambda tile: started.append(1) or tile.values, (0, 0, 0), core=(1, 2, 2))

    with pytest.raises(nr.Cancelled):
        restore(Scene(np.arange(400).reshape(20, 20)), plan, 1, lambda done, total: done < 3)
    assert len(started) == 3


def test_kernels_travel_by_name():
    assert pickle.loads(pickle.dumps(_mark_missing)) is _mark_missing


def test_import_loads_neither_numba_nor_qt():
    code = "import sys, napari_restore; print({'numba', 'qtpy', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
