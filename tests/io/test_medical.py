import dataclasses

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy.spatial.transform import Rotation

from napari_restore import io

STORED = np.random.default_rng(0).integers(-2000, 2000, (5, 40, 36)).astype("i2")
PATIENT = "Zzyzx"


def dataset(pixels, **fields):
    header = pydicom.Dataset()
    header.set_pixel_data(pixels, "MONOCHROME2", 16)
    defaults = {
        "SOPClassUID": uid.PositronEmissionTomographyImageStorage,
        "SeriesInstanceUID": "1.2.3",
        "Modality": "PT",
        "PatientName": PATIENT,
        "SeriesDescription": PATIENT,
        "PixelSpacing": [2, 3],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
    }
    header.update(defaults | fields)
    return header


def save(path, header):
    path.parent.mkdir(exist_ok=True)
    header.save_as(path, enforce_file_format=True)
    return path


def series(folder, step=(0, 0, 4), order=(3, 0, 4, 1, 2), prefix="IM", **fields):
    """Write slices whose names and instance numbers do not follow their positions."""
    for number, index in enumerate(order):
        position = np.add([-10, 20, 30], np.multiply(step, index)).round(6).tolist()
        own = {
            "ImagePositionPatient": position,
            "RescaleSlope": index + 0.5,
            "RescaleIntercept": -7,
        }
        header = dataset(STORED[index], InstanceNumber=number, **own | fields)
        save(folder / f"{prefix}{number}", header)
    return folder


RESCALED = STORED * (np.arange(5) + 0.5)[:, None, None] - 7


@pytest.mark.parametrize("angles", [(0, 0, 0), (20, -10, 35), (90, 0, 90)])
def test_dicom_and_nifti_of_one_scan_coincide(tmp_path, angles):
    along_row, along_column, normal = (
        Rotation.from_euler("xyz", angles, True).as_matrix().T.round(9)
    )
    step = 4 * normal + along_column  # A tilted gantry.
    orientation = [*along_row, *along_column]
    scan = io.read(series(tmp_path / "scan", step, ImageOrientationPatient=orientation))
    np.testing.assert_array_equal(scan.data, RESCALED)

    lps = np.eye(4)
    lps[:3] = np.column_stack([3 * along_row, 2 * along_column, step, [-10, 20, 30]])
    ras = np.diag([-1, -1, 1, 1]) @ lps
    nibabel.Nifti1Image(RESCALED.T, ras).to_filename(tmp_path / "a.nii")
    np.testing.assert_allclose(io.read(tmp_path / "a.nii").affine, scan.affine, atol=1e-5)
    io.write(tmp_path / "b.nii.gz", scan)
    written = nibabel.load(tmp_path / "b.nii.gz")
    np.testing.assert_allclose(written.affine, ras, atol=1e-5)
    np.testing.assert_array_equal(written.get_fdata(), RESCALED.T)

    io.write(tmp_path / "slice.nii", io.read(tmp_path / "scan" / "IM1"))
    in_plane = np.s_[:, [0, 1, 3]]
    np.testing.assert_allclose(
        nibabel.load(tmp_path / "slice.nii").affine[in_plane], ras[in_plane], atol=1e-5
    )


def test_a_folder_of_several_series(tmp_path):
    series(tmp_path / "pet")
    series(tmp_path / "ct", SeriesInstanceUID="1.2.4", Modality="CT", SeriesNumber=2)
    report = dataset(STORED[0], SOPClassUID=uid.RTStructureSetStorage)
    del report.PixelData
    save(tmp_path / "contours.dcm", report)
    (tmp_path / "notes.txt").write_text("not an image")
    (tmp_path / "pet" / "copy").write_bytes((tmp_path / "pet" / "IM0").read_bytes())
    assert io.can_read(tmp_path)
    images = io.read_all(tmp_path, lazy=True)
    assert [image.name for image in images] == ["CT series 2", "PET"]
    np.testing.assert_array_equal(images[1].data, RESCALED)
    with pytest.raises(io.FileError, match="2 series"):
        io.read(tmp_path)


def test_repeated_positions_are_time(tmp_path):
    series(tmp_path, prefix="a", FrameReferenceTime=9000, RescaleSlope=2)
    series(tmp_path, prefix="b", FrameReferenceTime=1000, RescaleSlope=1)
    image = io.read(tmp_path)
    assert image.axes == "tzyx"
    np.testing.assert_array_equal(image.data, [STORED - 7, 2 * STORED - 7])
    (tmp_path / "a0").unlink()
    with pytest.raises(io.FileError, match="more slices than others"):
        io.read(tmp_path)


def test_a_missing_slice_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="unevenly spaced"):
        io.read(series(tmp_path, order=(0, 1, 3, 4)))


def test_a_cut_off_slice_is_named(tmp_path):
    content = (series(tmp_path) / "IM2").read_bytes()
    for length in (140, 400, len(content) - 2):
        (tmp_path / "IM2").write_bytes(content[:length])
        with pytest.raises(io.FileError, match="IM2: the file is cut off"):
            io.read(tmp_path, lazy=True)


def test_enhanced_multi_frame(tmp_path):
    def item(**fields):
        holder = pydicom.Dataset()
        holder.update(fields)
        return [holder]

    header = dataset(STORED[::-1].copy())
    del header.PixelSpacing
    header.SharedFunctionalGroupsSequence = item(PixelMeasuresSequence=item(PixelSpacing=[5, 6]))
    header.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[1, 2, 3 * index]),
            PixelValueTransformationSequence=item(RescaleSlope=index + 0.5, RescaleIntercept=-7),
        )[0]
        for index in reversed(range(5))
    ]
    image = io.read(save(tmp_path / "a.DCM", header))
    np.testing.assert_array_equal(image.data, RESCALED)
    assert (image.spacing, image.origin) == ((3, 5, 6), (0, 2, 1))


@pytest.mark.parametrize("kind", ["rle", "deflate", "jpeg", "jpeg-ls", "jpeg 2000", "bare"])
def test_encodings(tmp_path, kind):
    header = dataset(STORED, PixelPaddingValue=int(STORED[0, 0, 0]), RescaleIntercept=-1024)
    header["PixelPaddingValue"].VR = "SS"
    bits = STORED.view("u2")
    encoders = {
        "jpeg": (uid.JPEGLosslessSV1, bits, "jpeg8", {"lossless": True, "bitspersample": 16}),
        "jpeg-ls": (uid.JPEGLSLossless, bits, "jpegls", {}),
        "jpeg 2000": (uid.JPEG2000Lossless, STORED, "jpeg2k", {"codecformat": "j2k"}),
    }
    if kind == "rle":
        header.compress(uid.RLELossless)
    elif kind == "deflate":
        header.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    elif kind in encoders:
        header.file_meta.TransferSyntaxUID, frames, codec, options = encoders[kind]
        encode = getattr(imagecodecs, f"{codec}_encode")
        header.PixelData = encapsulate([encode(frame, **options) for frame in frames])
        header["PixelData"].VR = "OB"
    if kind == "bare":
        del header.file_meta
        header.save_as(tmp_path / "a.dcm", implicit_vr=True)
    else:
        save(tmp_path / "a.dcm", header)
    image = io.read(tmp_path / "a.dcm")
    np.testing.assert_array_equal(image.data, STORED - 1024)
    assert image.nodata == STORED[0, 0, 0] - 1024


@pytest.mark.parametrize("suffix", [".tif", ".mrc", ".nii", ".zarr"])
def test_patient_details_go_nowhere(tmp_path, suffix):
    nifti = nibabel.Nifti1Image(STORED, np.eye(4))
    for field in ("descrip", "db_name", "aux_file", "intent_name"):
        nifti.header[field] = PATIENT
    nifti.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", PATIENT.encode()))
    nifti.to_filename(tmp_path / "a.nii")
    (tmp_path / "out").mkdir()
    for number, source in enumerate([tmp_path / "a.nii", series(tmp_path / PATIENT)]):
        image = io.read(source)
        assert PATIENT not in repr(vars(image))
        io.write(tmp_path / "out" / f"{number}{suffix}", image)
    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(written) >= 2
    assert not any(PATIENT.encode() in content for content in written)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_both_forms_and_its_timing(tmp_path, kind):
    qform, sform = np.diag([-2.0, 3, 4, 1]), np.diag([2.0, 3, 4, 1])
    sform[:3, 3], sform[0, 1] = (5, 6, 7), 0.25
    source = kind(
        RESCALED.reshape(5, 8, 5, 36), None, kind.header_class(endianness=">"), dtype="i2"
    )
    source.set_qform(qform, "scanner")
    source.set_sform(sform, "mni")
    source.header["pixdim"][4] = 2.5
    source.header.set_xyzt_units("mm", "sec")
    source.to_filename(tmp_path / "a.nii.gz")
    image = io.read(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(image.data.T, nibabel.load(tmp_path / "a.nii.gz").get_fdata())
    assert (image.axes, image.spacing[0], image.units[:2]) == ("tzyx", 2.5, ("s", "mm"))
    io.write(tmp_path / "b.nii", dataclasses.replace(image, data=image.data.astype("f4")))
    header = nibabel.load(tmp_path / "b.nii").header
    np.testing.assert_allclose(header.get_qform(), qform)
    np.testing.assert_allclose(header.get_sform(), sform)
    assert (header["qform_code"], header["sform_code"]) == (1, 4)
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (2.5, ("mm", "sec"))


def test_an_axis_too_long_for_nifti_1(tmp_path):
    io.write(tmp_path / "a.nii", np.ones((2, 40000), "u1"))
    assert nibabel.load(tmp_path / "a.nii").get_fdata().sum(axis=0).tolist() == [40000] * 2
