import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_restore import io

DESCRIBED = [".tif", ".ome.tif", ".mrc", ".mrc.gz", ".nii", ".nii.gz", ".zarr"]
RECORD = {"steps": [{"method": "lee", "size": 5}], "text": 'é <a> & "b"\n=1  \\n'}


def ramp(shape, dtype="float32"):
    return (np.arange(np.prod(shape)) % 101).reshape(shape).astype(dtype)


@pytest.mark.parametrize("suffix", DESCRIBED)
@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    axes=st.sampled_from(
        [
            "yx",
            "zyx",
            "iyx",
            "cyx",
            "tyx",
            "yxs",
            "yxc",
            "czyx",
            "zcyx",
            "tzyx",
            "izyx",
            "xyz",
            "zx",
        ]
    ),
    sizes=st.lists(st.integers(1, 5), min_size=4, max_size=4),
    unit=st.sampled_from([None, "Å", "nm", "µm", "mm", "m"]),
    nodata=st.sampled_from([None, -9999.0, np.nan]),
    lazy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_everything_survives(suffix, axes, sizes, unit, nodata, lazy, seed):
    rng = np.random.default_rng(seed)
    values = ramp(sizes[: len(axes)])
    direction = np.eye(len(axes))
    direction[axes.index("x"), axes.index("x")] = rng.choice([-1, 1])
    image = io.Image(
        da.from_array(values, chunks=2) if lazy else values,
        axes=axes,
        spacing=rng.uniform(0.01, 30, len(axes)),
        units=[unit if letter in "zyx" else "ms" if letter == "t" else None for letter in axes],
        origin=rng.uniform(-100, 100, len(axes)),
        direction=direction,
        nodata=nodata,
        record=RECORD,
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"coupe d'été 1{suffix.upper()}")
        io.write(path, image)
        back = io.read(path, lazy=not lazy)
        np.testing.assert_array_equal(np.asarray(back), values)
        assert io.read_record(path) == RECORD
    assert (back.axes, back.units, back.record) == (axes, image.units, RECORD)
    assert (back.name, str(back.nodata)) == ("coupe d'été 1", str(nodata))
    np.testing.assert_allclose(back.affine, image.affine, rtol=1e-6)


@pytest.mark.parametrize("suffix", [".tif", ".mrc", ".nii", ".zarr", ".npy"])
def test_every_number_type_keeps_its_values(tmp_path, suffix):
    for dtype in ["?", "i1", "u1", ">i2", "u2", "u4", "i8", "f2", ">f4", "f8", "c8", "c16"]:
        values = ramp((3, 6, 14), dtype)[:, ::-1, ::2]
        io.write(tmp_path / f"a{suffix}", values, overwrite=True)
        np.testing.assert_array_equal(io.read(tmp_path / f"a{suffix}").data, values, dtype)


@pytest.mark.parametrize("suffix", [".tif", ".mrc", ".nii", ".zarr"])
@pytest.mark.parametrize("lazy", [False, True])
def test_masked_pixels_become_no_data(tmp_path, suffix, lazy):
    values = np.ma.masked_greater(ramp((6, 7), "int16"), 30)
    io.write(tmp_path / f"a{suffix}", da.from_array(values, chunks=4) if lazy else values)
    back = io.read(tmp_path / f"a{suffix}")
    assert np.isnan(back.nodata)
    np.testing.assert_array_equal(np.isnan(back.data), values.mask)


@pytest.mark.parametrize("suffix", [".tif", ".mrc", ".nii", ".zarr", ".npy"])
def test_a_lazy_array_can_be_pickled_and_sliced(tmp_path, suffix):
    values = ramp((40, 300, 270), "int16")
    io.write(tmp_path / f"a{suffix}", values)
    lazy = pickle.loads(pickle.dumps(io.read(tmp_path / f"a{suffix}", lazy=True).data))
    assert lazy.npartitions > 1
    for key in [np.s_[30:35, 250:, 3:260], np.s_[39, ::-7, 5], np.s_[3:3]]:
        np.testing.assert_array_equal(lazy[key].compute(), values[key])


def test_a_large_file_opens_lazily_by_default(tmp_path):
    np.lib.format.open_memmap(tmp_path / "big.npy", "w+", "f4", (2, 6000, 6000))[1, -1, -1] = 7
    np.save(tmp_path / "small.npy", np.zeros((9, 9)))
    assert io.read(tmp_path / "big.npy").data[1, -1, -1].compute() == 7
    assert isinstance(io.read(tmp_path / "small.npy").data, np.ndarray)


def test_a_format_loads_only_its_own_library(tmp_path):
    script = (
        "import sys, napari_restore as nr; nr.write('a.mrc', [[1.0, 2]]); nr.read('a.mrc');"
        "print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    others = {"tifffile", "rasterio", "nibabel", "pydicom", "zarr", "dask", "numba", "napari"}
    assert "mrcfile" in output.split()
    assert not others & set(output.split())
