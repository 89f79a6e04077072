"""The verdicts of check_result on real images, with nothing told.

The figures that show a fault without the noise model follow each verdict in brackets.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import data_folder, table
from scipy.ndimage import gaussian_filter

import napari_restore as nr

_FILES = ("em/*", "sar/s1_grd*", "sar/s1_slc*", "petct/*T.nii.gz", "fluor/*raw.png", "fluor/cells*")
_SLICES = 10


def rows(data: Path) -> Iterator[list[str]]:
    paths = [path for pattern in _FILES for path in sorted(data.glob(pattern))]
    paths = [path for path in paths if path.stat().st_size]
    for path in [*paths, min(data.glob("sar/opera*/*"))]:
        image = nr.read(path)
        pixels = np.asarray(image.data)
        if "z" in image.axes and pixels.size > 10**6:
            pixels = pixels[(len(pixels) - _SLICES) // 2 :][:_SLICES]
        image = replace(image, data=pixels)
        values = np.abs(pixels) ** 2 if pixels.dtype.kind == "c" else pixels.astype(float)
        results = [
            nr.denoise(image),
            *(nr.denoise(image, quality="fast", strength=each) for each in (1, 0.4, 4)),
            gaussian_filter(values, 4, axes=(-2, -1)),
        ]
        yield [path.name, *(verdict(image, each) for each in results)]


def verdict(image: nr.Image, result: np.ndarray) -> str:
    check = nr.check_result(image, result)
    return f"{check.outcome} ({', '.join(check.findings)})" if check.findings else check.outcome


if __name__ == "__main__":
    header = ["Image", "Best", "Fast", "Strength 0.4", "Strength 4", "Blur of 4 pixels"]
    table("Verdicts on denoised and blurred real images", header, rows(data_folder(__doc__)[0]))
