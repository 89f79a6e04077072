"""PNG, BMP and JPEG."""

from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from .errors import damaged, require_bytes
from .image import Image
from .note import Found
from .raw import DEFLATE_LIMIT

# Signature: (reader, the most pixels that one byte of such a file can stand for). The readers are
# used directly since PIL.Image.open refuses large mosaics whatever the size of their file.
_READERS = {
    b"\x89P": (PngImagePlugin.PngImageFile, 8 * DEFLATE_LIMIT),
    b"BM": (BmpImagePlugin.BmpImageFile, 128),
    b"\xff\xd8": (JpegImagePlugin.JpegImageFile, 1024),
}


def scan(path: Path) -> list[Found]:
    """Read the picture as grey (y, x) or colour (y, x, s). A palette is applied."""
    with path.open("rb") as file:
        start = file.read(25)
        if start[:2] not in _READERS:
            raise damaged(path, "it does not start like a PNG, BMP or JPEG file")
        reader, density = _READERS[start[:2]]
        file.seek(0)
        picture = reader(file)
        require_bytes(path, picture.width * picture.height // density, path.stat().st_size)
        if picture.format == "PNG" and start[24] == 16 and not picture.mode.startswith("I"):
            import imagecodecs  # Pillow keeps only the high byte of 16-bit colour.

            data = imagecodecs.png_decode(path.read_bytes())
        elif picture.mode in ("P", "CMYK"):
            data = np.array(picture.convert("RGBA"))[..., :3]
            data = data[..., 0].copy() if (data == data[..., :1]).all() else data
        else:
            data = np.array(picture.convert("L") if picture.mode == "1" else picture)
    if data.ndim == 3 and data.shape[2] == 2:  # Grey with opacity.
        data = data[..., 0].copy()
    return [Found(Image(data, axes="yxs"[: data.ndim]))]
