"""Restore the sample micrograph without a window: ``python -m napari_restore.cli.demo FOLDER``."""

import argparse
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageDraw

import napari_restore as nr

from ..phantoms import micrograph

CAPTION_HEIGHT = 32
GAP = 8


def main(arguments: list[str] | None = None) -> None:
    """Write the restored sample and a before-and-after picture, replacing earlier ones."""
    parser = argparse.ArgumentParser(
        prog="python -m napari_restore.cli.demo", description="Restore the sample micrograph."
    )
    parser.add_argument("folder", type=Path, help="where to write the result and its picture")
    folder = parser.parse_args(arguments).folder.resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create the folder {folder}: {error.strerror}. Name another.")

    print("Denoising a simulated low-dose micrograph. The first run compiles code.", flush=True)
    sample = micrograph()
    noisy = sample.image.data
    denoised = nr.Recipe([("denoise", {})]).apply(sample.image)
    restored = denoised.data

    result, picture = folder / "micrograph_denoised.mrc", folder / "before_after.png"
    nr.write(result, denoised, overwrite=True)
    _side_by_side({"Before": noisy, "After": restored}).save(picture)

    before, after = (np.sqrt(np.mean((data - sample.truth) ** 2)) for data in (noisy, restored))
    print(f"RMS error from the noise-free truth: {before:.2f} counts before, {after:.2f} after.")
    print(f"Result:  {result}\nPicture: {picture}")


def _side_by_side(panels: dict[str, np.ndarray]) -> PIL.Image.Image:
    """Draw captioned images of one shape in a row, all on the grey scale of the first."""
    first = next(iter(panels.values()))
    limits = np.percentile(first, (0.5, 99.5))
    height, width = first.shape
    sheet = PIL.Image.new("L", (len(panels) * (width + GAP) - GAP, CAPTION_HEIGHT + height), 255)
    for n, (caption, data) in enumerate(panels.items()):
        left = n * (width + GAP)
        grey = np.rint(np.interp(data, limits, (0, 255))).astype(np.uint8)
        sheet.paste(PIL.Image.fromarray(grey), (left, CAPTION_HEIGHT))
        PIL.ImageDraw.Draw(sheet).text((left + GAP, 4), caption, fill=0, font_size=20)
    return sheet


if __name__ == "__main__":
    main()
