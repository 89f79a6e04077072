import dataclasses
import struct

import mrcfile
import numpy as np
import pytest

from napari_restore import io

VALUES = np.arange(-60, 60).reshape(4, 5, 6)


def make(path, values, patches=(), **header):
    with mrcfile.new(path, values) as mrc:
        mrc.voxel_size = 5.48
        for name, value in header.items():
            mrc.header[name] = value
    with path.open("r+b") as file:
        for offset, content in patches:
            file.seek(offset)
            file.write(content)
    return path


@pytest.mark.parametrize("dtype", ["i1", "i2", ">i2", "u2", "f2", ">f4", "c8"])
def test_modes_read_as_mrcfile_reads_them(tmp_path, dtype):
    # A header without its "MAP " mark and machine stamp, as old programs write.
    values = VALUES.astype(dtype)
    image = io.read(make(tmp_path / "a.mrc", values, [(208, bytes(8))]))
    np.testing.assert_array_equal(image.data, values)
    assert (image.axes, image.spacing, image.units) == ("zyx", (5.48,) * 3, ("Å",) * 3)


@pytest.mark.parametrize(("flags", "dtype", "sign"), [(0, "u1", -1), (1, "i1", -1), (5, "i1", 1)])
def test_imod_flags(tmp_path, flags, dtype, sign):
    stamp = [(152, struct.pack("<2i", 1146047817, flags))]
    image = io.read(make(tmp_path / "a.mrc", VALUES.astype("i1"), stamp, origin=(1, 2, 3)))
    np.testing.assert_array_equal(image.data, VALUES.astype(dtype))
    assert image.origin == (3 * sign, 2 * sign, sign)
    io.write(tmp_path / "b.mrc", image)
    assert io.read(tmp_path / "b.mrc").origin == image.origin
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "b.mrc"), image.data)


def test_packed_modes(tmp_path):
    nibbles = np.array([[0x21, 0x03], [0x54, 0x06]], "i1")
    image = io.read(make(tmp_path / "a.mrc", nibbles, mode=101, nx=3))
    assert image.data.tolist() == [[1, 2, 3], [4, 5, 6]]
    pairs = np.array([[1, -2, 3, 4]], "i2")
    assert io.read(make(tmp_path / "b.mrc", pairs, mode=3, nx=2)).data.tolist() == [
        [1 - 2j, 3 + 4j]
    ]


def test_stacks_and_volumes(tmp_path):
    values = VALUES.astype("f4")
    assert io.read(make(tmp_path / "a.mrc", values, ispg=0)).axes == "iyx"
    assert io.read(make(tmp_path / "a.mrcs", values)).axes == "iyx"
    assert io.read(make(tmp_path / "a.rec", values, ispg=0)).axes == "zyx"
    assert io.read(make(tmp_path / "b.mrc", values.reshape(2, 2, 5, 6))).axes == "izyx"
    io.write(tmp_path / "c.mrcs", io.Image(values, axes="iyx"))
    with mrcfile.open(tmp_path / "c.mrcs") as mrc:
        assert mrc.is_image_stack()


def test_a_result_is_valid_and_keeps_the_header(tmp_path):
    kept = {"nxstart": -2, "mapc": 3, "maps": 1, "ispg": 19, "cellb": (90, 100, 90)}
    image = io.read(make(tmp_path / "a.map", VALUES.astype("i2"), **kept))
    np.testing.assert_allclose(image.affine @ [0, 0, 3, 1], [5.48, 0, 0, 1])  # Columns run along z.
    result = dataclasses.replace(image, data=image.data / 3, record={"method": "lee"})
    io.write(tmp_path / "b.map", result)
    assert mrcfile.validate(tmp_path / "b.map")
    with mrcfile.open(tmp_path / "b.map") as mrc:
        assert mrc.voxel_size.item() == pytest.approx((5.48,) * 3)
        assert {name: mrc.header[name].item() for name in kept} == kept
        assert b'"method":"lee"' in mrc.header.label[1]


def test_lengths_are_converted_to_angstroms(tmp_path):
    image = io.Image(np.ones((4, 5), "f4"), spacing=(0.548, 0.2), units="nm", origin=(1, 2))
    io.write(tmp_path / "a.mrc", image)
    assert mrcfile.validate(tmp_path / "a.mrc")
    with mrcfile.open(tmp_path / "a.mrc") as mrc:
        assert mrc.voxel_size.item()[:2] == pytest.approx((2, 5.48))
        assert mrc.header.origin.item() == (20, 10, 0)


def test_a_header_edited_elsewhere_beats_the_note(tmp_path):
    image = io.Image(np.ones((4, 5), "f4"), spacing=0.5, units="nm", record={"a": 1})
    io.write(tmp_path / "a.mrc", image)
    with mrcfile.open(tmp_path / "a.mrc", "r+") as mrc:
        mrc.voxel_size = 7
    back = io.read(tmp_path / "a.mrc")
    assert (back.spacing, back.units, back.record) == ((7, 7), ("Å", "Å"), {"a": 1})


@pytest.mark.parametrize("record", [{"a": "b" * 3000}, {"a": np.sqrt(np.arange(300)).tolist()}])
def test_a_long_record_fits(tmp_path, record):
    io.write(tmp_path / "a.mrc", io.Image(VALUES.astype("f4"), record=record))
    assert io.read_record(tmp_path / "a.mrc") == record
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "a.mrc"), VALUES)


def test_tilt_angles_are_kept(tmp_path):
    angles = np.array([-6000, -3000, 0, 3000], "i2")
    with mrcfile.new(tmp_path / "a.st", VALUES.astype("f4")) as mrc:
        mrc.set_extended_header(angles)
        mrc.header.exttyp = b"SERI"
    io.write(tmp_path / "b.st", io.read(tmp_path / "a.st"))
    with mrcfile.open(tmp_path / "b.st") as mrc:
        assert (mrc.header.exttyp, mrc.extended_header.tobytes()) == (b"SERI", angles.tobytes())
        np.testing.assert_array_equal(mrc.data, VALUES)


def test_tilt_angles_stay_beside_a_long_record(tmp_path):
    angles = np.array([-6000, -3000, 0, 3000], "i2").tobytes()
    with mrcfile.new(tmp_path / "0.st", VALUES.astype("f4")) as mrc:
        mrc.set_extended_header(np.frombuffer(angles, "V1"))
        mrc.header.exttyp = b"SERI"
    sizes = []
    for turn in (1, 2):
        record = {"noise": np.random.default_rng(turn).integers(10**8, 10**9, 500).tolist()}
        image = dataclasses.replace(io.read(tmp_path / f"{turn - 1}.st"), record=record)
        io.write(tmp_path / f"{turn}.st", image)
        assert io.read_record(tmp_path / f"{turn}.st") == record
        with mrcfile.open(tmp_path / f"{turn}.st") as mrc:
            assert (mrc.header.exttyp, mrc.extended_header.tobytes()[:8]) == (b"SERI", angles)
            sizes.append(mrc.header.nsymbt)
    assert sizes[0] == sizes[1]


def test_no_data_beyond_float32_becomes_nan(tmp_path):
    lowest = np.finfo(float).min
    io.write(tmp_path / "a.mrc", io.Image(np.array([[lowest, 2]]), nodata=lowest))
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "a.mrc"), [[np.nan, 2]])
