import dataclasses

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.control import GroundControlPoint

from napari_restore import io

VALUES = np.random.default_rng(0).integers(1, 4000, (3, 70, 90)).astype("u2")
TRANSFORM = rasterio.Affine(10, 0, 620048.241204, 0, -20, 4830114.70107)


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"byteorder": ">"}, "zyx"),
        ({"compression": "lzw", "rowsperstrip": 9, "predictor": True}, "zyx"),
        ({"compression": "zlib", "tile": (32, 48), "bigtiff": True, "metadata": None}, "zyx"),
        ({"compression": "zstd", "tile": (2, 32, 32), "volumetric": True}, "zyx"),
        ({"compression": "zlib", "planarconfig": "separate", "rowsperstrip": 16}, "cyx"),
        ({"compression": "zlib", "photometric": "rgb", "tile": (16, 16)}, "yxs"),
        ({"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}}, "tyx"),
    ],
)
def test_layouts(tmp_path, options, axes):
    values = np.moveaxis(VALUES, 0, -1) if axes == "yxs" else VALUES
    tifffile.imwrite(tmp_path / "a.tif", values, **{"photometric": "minisblack"} | options)
    image = io.read(tmp_path / "a.tif")
    assert (image.axes, image.units) == (axes, (None,) * 3)
    np.testing.assert_array_equal(image.data, values)


@pytest.mark.parametrize("options", [{"tile": (48, 80)}, {"rowsperstrip": 7}])
def test_blocks_of_a_compressed_file(tmp_path, options):
    values = np.arange(1100 * 1200, dtype="u4").reshape(1100, 1200)
    tifffile.imwrite(tmp_path / "a.tif", values, compression="zstd", **options)
    lazy = io.read(tmp_path / "a.tif", lazy=True).data
    assert lazy.npartitions > 1
    np.testing.assert_array_equal(lazy, values)


def test_imagej_calibration_in_and_out(tmp_path):
    fields = {"axes": "ZYX", "unit": "\\u00B5m", "spacing": 2.5, "xorigin": 4}
    tifffile.imwrite(tmp_path / "a.tif", VALUES, imagej=True, resolution=(4, 2), metadata=fields)
    image = io.read(tmp_path / "a.tif")
    assert (image.spacing, image.units, image.origin) == ((2.5, 0.5, 0.25), ("µm",) * 3, (0, 0, -1))
    io.write(tmp_path / "b.tif", image)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.pages.first.resolution == (4, 2)
        wanted = {"unit": "micron", "spacing": 2.5, "xorigin": 4, "slices": 3}
        assert wanted.items() <= tiff.imagej_metadata.items()
        np.testing.assert_array_equal(tiff.asarray(), VALUES)


def test_ome_series_and_calibration(tmp_path):
    fields = {"axes": "CYX", "PhysicalSizeX": 3.0, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        writer.write(VALUES[0, :9])
        writer.write(VALUES, photometric="minisblack", metadata=fields)
    small, large = io.read_all(tmp_path / "a.ome.tif")
    assert small.shape == (9, 90)
    assert (large.axes, large.spacing, large.units) == ("cyx", (1, 0.5, 3), (None, "µm", "nm"))
    with pytest.warns(UserWarning, match="2 images"):
        assert io.read(tmp_path / "a.ome.tif").shape == VALUES.shape
    io.write(tmp_path / "b.ome.tif", large)
    with tifffile.TiffFile(tmp_path / "b.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["SizeC"], pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (3, 3, "nm")


def test_printing_resolution_is_not_a_pixel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VALUES[0], resolution=(300, 300), resolutionunit="inch")
    tifffile.imwrite(tmp_path / "b.tif", VALUES[0], resolution=(2e4, 2e4), resolutionunit=3)
    assert io.read(tmp_path / "a.tif").units == (None, None)
    assert io.read(tmp_path / "b.tif").spacing == pytest.approx((0.5, 0.5))


def test_a_microscopes_own_pixel_size(tmp_path):
    text = "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=3e-009\r\n"
    tifffile.imwrite(tmp_path / "a.tif", VALUES[0], extratags=[(34682, "s", 0, text)])
    image = io.read(tmp_path / "a.tif")
    assert (image.spacing, image.units) == (pytest.approx((3, 2)), ("nm", "nm"))


def create(path, count=3, dtype="uint16", **profile):
    profile = {"crs": "EPSG:32631", "transform": TRANSFORM} | profile
    return rasterio.open(path, "w", "GTiff", 90, 70, count, dtype=dtype, **profile)


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"},
        {"transform": rasterio.Affine(9, -3, 620048.2, -7, -19, 4830114.7), "endianness": "big"},
        {"crs": "+proj=sinu +R=6371007.181", "interleave": "band", "nbits": 12},
        {"crs": "EPSG:4326", "transform": rasterio.Affine(9e-5, 0, -0.78, 0, 9e-5, 38.1)},
    ],
)
@pytest.mark.parametrize("detour", [None, ".zarr", ".mrc"])
def test_a_map_keeps_its_georeferencing(tmp_path, profile, detour):
    with create(tmp_path / "a.tif", nodata=0, **profile) as raster:
        raster.write(VALUES)
        raster.descriptions = ("VV", "VH <é>", "")
        raster.scales = (0.5, 1, 1)
        raster.update_tags(AREA_OR_POINT="Point", ORBIT="137")
    image = io.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, VALUES)
    result = dataclasses.replace(image, data=image.data / np.float32(3), record={"a": "<é&>"})
    if detour:
        io.write(tmp_path / f"detour{detour}", result)
        result = io.read(tmp_path / f"detour{detour}")
    io.write(tmp_path / "b.tif", result)
    assert io.read_record(tmp_path / "b.tif") == {"a": "<é&>"}
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(tmp_path / "b.tif") as after:
        east, north = before.xy(5, 7)
        np.testing.assert_allclose(image.affine @ [0, 5, 7, 1], [0, -north, east, 1])
        np.testing.assert_allclose(after.transform, before.transform, rtol=1e-14)
        for name in ("crs", "nodata", "descriptions", "scales"):
            assert getattr(after, name) == getattr(before, name)
        assert before.tags().items() <= after.tags().items()
        np.testing.assert_array_equal(after.read(), result.data)


def test_a_cropped_map_moves_with_its_origin(tmp_path):
    with create(tmp_path / "a.tif", 1) as raster:
        raster.write(VALUES[:1])
    image = io.read(tmp_path / "a.tif")
    origin = (image.affine @ [2, 3, 1])[:2]
    moved = rasterio.Affine(10, 0, TRANSFORM.c + 30, 0, -20, TRANSFORM.f - 40)
    io.write(tmp_path / "b.tif", dataclasses.replace(image, data=image.data[2:, 3:], origin=origin))
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert raster.transform.almost_equals(moved)


def test_complex_integers_with_control_points_become_intensity(tmp_path):
    points = [
        GroundControlPoint(r, c, 11 + c / 99, 47 - r / 99, 5) for r in (0, 69) for c in (0, 89)
    ]
    values = (VALUES[0] - 1j * VALUES[1]).astype("c8")
    profile = {"crs": "EPSG:4326", "transform": None, "gcps": points, "nodata": 0}
    with create(tmp_path / "a.tif", 1, "complex_int16", **profile) as raster:
        raster.write(values, 1)
    image = io.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, values)
    io.write(tmp_path / "b.tif", dataclasses.replace(image, data=abs(values) ** 2))
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert (raster.dtypes, raster.nodata, raster.gcps[1]) == (("float32",), 0, "EPSG:4326")
        assert [(p.row, p.col, p.x, p.y, p.z) for p in raster.gcps[0]] == [
            (p.row, p.col, p.x, p.y, p.z) for p in points
        ]


def test_a_mask_band_and_unwritten_strips_are_no_data(tmp_path):
    with create(tmp_path / "a.tif", 1) as raster:
        raster.write(VALUES[:1])
        raster.write_mask(VALUES[0] > 500)
    np.testing.assert_array_equal(np.isnan(io.read(tmp_path / "a.tif").data), VALUES[0] <= 500)
    with create(tmp_path / "b.tif", 1, nodata=9, sparse_ok=True, blockysize=10) as raster:
        raster.write(VALUES[0, :10], 1, window=((0, 10), (0, 90)))
    assert (io.read(tmp_path / "b.tif").data[10:] == 9).all()


def test_a_colour_map_stays_colour(tmp_path):
    with create(tmp_path / "a.tif", 4, "uint8", photometric="RGB", alpha="YES") as raster:
        raster.write(np.full((4, 70, 90), 200, "u1"))
        raster.build_overviews([2])
    io.write(tmp_path / "b.tif", io.read(tmp_path / "a.tif"))
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert [band.name for band in raster.colorinterp] == ["red", "green", "blue", "alpha"]
        assert raster.crs == "EPSG:32631"


def test_rational_polynomials_are_kept(tmp_path):
    names = ("height", "lat", "long", "line", "samp")
    terms = {f"{name}_{part}": 2.0 for name in names for part in ("off", "scale")}
    for name in ("line_num", "line_den", "samp_num", "samp_den"):
        terms[f"{name}_coeff"] = [len(terms) + 0.5] * 20
    with create(tmp_path / "a.tif", rpcs=rasterio.rpc.RPC(**terms)) as raster:
        raster.write(VALUES)
    io.write(tmp_path / "b.tif", io.read(tmp_path / "a.tif"))
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert terms.items() <= raster.rpcs.to_dict().items()


def test_ome_planes_in_several_files(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z in range(3)
    )
    for z in range(3):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="90" '
            f'SizeY="70" SizeZ="3" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", VALUES[z], description=xml, metadata=None)
    np.testing.assert_array_equal(io.read(tmp_path / "0.ome.tif").data, VALUES)
    (tmp_path / "2.ome.tif").unlink()
    with pytest.raises(io.FileError, match="planes are missing"):
        io.read(tmp_path / "0.ome.tif")


@pytest.mark.parametrize("tile", [None, (32, 32)])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("codec", ["jpeg", "jpeg2000", "png", "packbits", "lzma"])
def test_picture_codecs(tmp_path, codec, colour, tile):
    values = (np.dstack(VALUES) if colour else VALUES[0]).astype("u1")
    tifffile.imwrite(tmp_path / "a.tif", values, compression=codec, tile=tile)
    expected = tifffile.imread(tmp_path / "a.tif")
    np.testing.assert_array_equal(io.read(tmp_path / "a.tif").data, expected)


def test_a_bare_colour_array_is_written_as_one_picture(tmp_path):
    values = np.dstack(VALUES).astype("u1")
    io.write(tmp_path / "a.tif", values)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        np.testing.assert_array_equal(tiff.pages.first.asarray(), values)
