"""Decode DICOM frames, each with its own rescaling."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels import apply_modality_lut, iter_pixels

from .errors import quiet, reading, refusal, require_bytes
from .raw import DEFLATE_LIMIT
from .source import Region, Source, extent

_PIXEL_TAGS = (0x7FE00010, 0x7FE00008, 0x7FE00009)
_RLE_LIMIT = 64
# pydicom needs further plugins for these; imagecodecs, which TIFF needs anyway, has them all.
_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg8_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
}


class Frame(NamedTuple):
    """One plane of one file, and the line that takes its stored values to real ones."""

    path: Path
    number: int
    slope: float
    intercept: float


def stored_dtype(header: Any) -> np.dtype[Any]:
    """Give the type of the values before rescaling."""
    kind = "f" if "PixelData" not in header else "ui"[bool(header.get("PixelRepresentation"))]
    return np.dtype(f"{kind}{max(1, header.BitsAllocated // 8)}")


def check_pixels(path: Path, header: Any) -> None:
    """Refuse a file that holds fewer pixels than its header claims."""
    frames = int(header.get("NumberOfFrames") or 1)
    samples = header.get("SamplesPerPixel") or 1
    samples = 2 if header.get("PhotometricInterpretation") == "YBR_FULL_422" else samples
    needed = frames * header.Rows * header.Columns * samples * header.BitsAllocated // 8
    syntax, size = header.file_meta.get("TransferSyntaxUID"), path.stat().st_size
    if syntax == uid.DeflatedExplicitVRLittleEndian:
        require_bytes(path, needed, size * DEFLATE_LIMIT)
    elif syntax == uid.RLELossless:
        require_bytes(path, needed, size * _RLE_LIMIT)
    elif syntax in _CODECS:
        require_bytes(path, 8 * frames, size)  # Each frame has at least an item's tag and length.
    elif syntax is None or syntax in uid.UncompressedTransferSyntaxes:
        tag = next(tag for tag in _PIXEL_TAGS if tag in header)
        element = header.get_item(tag, keep_deferred=True)
        require_bytes(path, needed, min(element.length, size - element.value_tell))
    else:
        raise refusal(path, "its compression is not supported. Export it uncompressed.")


class Frames(Source):
    """Frames in C order over the `leading` axes."""

    def __init__(
        self, path: Path, header: Any, frames: list[Frame], leading: Sequence[int]
    ) -> None:
        samples = header.get("SamplesPerPixel") or 1
        plane = (header.Rows, header.Columns, samples)[: 3 if samples > 1 else 2]
        lines = {(frame.slope, frame.intercept) for frame in frames}
        self.table = "ModalityLUTSequence" in header
        dtype = stored_dtype(header)
        if lines != {(1, 0)} or self.table:
            dtype = np.result_type(dtype, np.float32)
        super().__init__(path, (*leading, *plane), dtype)
        self.frames, self.grain = frames, (1,) * len(leading) + plane
        self.numbers = np.arange(len(frames)).reshape(leading)

        # Padding outside the field of view is one value only if all frames rescale alike.
        self.padding: list[int] | None = None
        self.nodata: Any = None
        if isinstance(value := header.get("PixelPaddingValue"), int) and samples == 1:
            ends = np.array([value, header.get("PixelPaddingRangeLimit", value)])
            self.padding = sorted(ends.astype(stored_dtype(header)).tolist())
            self.nodata = np.nan
            if len(lines) == 1 and not self.table:
                rescaled = self.padding[0] * frames[0].slope + frames[0].intercept
                self.nodata = np.array(rescaled).astype(self.dtype).item()

    def read(self, region: Region) -> NDArray[Any]:
        split = self.numbers.ndim
        frames = [self.frames[number] for number in np.ravel(self.numbers[region[:split]])]
        out = np.empty((len(frames), *extent(region[split:])), self.dtype)
        planes = iter(out)
        for path, group in itertools.groupby(frames, key=lambda frame: frame.path):
            wanted = list(group)
            with reading(path, quote=False), quiet("pydicom"):
                header = pydicom.dcmread(path, defer_size=4096, force=True)
                decoded = _decode(path, header, [frame.number for frame in wanted])
                for frame, whole in zip(wanted, decoded, strict=True):
                    stored, plane = whole[region[split:]], next(planes)
                    if self.table:
                        plane[...] = apply_modality_lut(stored, header)
                    elif (frame.slope, frame.intercept) == (1, 0):
                        plane[...] = stored
                    else:
                        plane[...] = stored * frame.slope + frame.intercept
                    if self.padding:
                        plane[(stored >= self.padding[0]) & (stored <= self.padding[1])] = (
                            self.nodata
                        )
        return out.reshape(extent(region))


def _decode(path: Path, header: Any, numbers: list[int]) -> Iterator[NDArray[Any]]:
    syntax = header.file_meta.get("TransferSyntaxUID")
    if syntax is None:  # Old files have no preamble, and use the default encoding.
        header.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    by_pillow = syntax in (uid.JPEGBaseline8Bit, uid.JPEG2000Lossless, uid.JPEG2000)
    if syntax not in _CODECS or by_pillow:
        # Given the path, pydicom reads only the frames asked for.
        direct = syntax not in (None, uid.DeflatedExplicitVRLittleEndian) and header.preamble
        yield from iter_pixels(path if direct else header, indices=numbers)
        return
    import imagecodecs

    dtype, count = stored_dtype(header), int(header.get("NumberOfFrames") or 1)
    unused = 8 * dtype.itemsize - header.BitsStored
    for number in numbers:
        encoded = get_frame(header.PixelData, number, number_of_frames=count)
        values = getattr(imagecodecs, _CODECS[syntax])(encoded).astype(dtype)
        yield values << unused >> unused  # JPEG has no sign, so extend it from the high bit.
