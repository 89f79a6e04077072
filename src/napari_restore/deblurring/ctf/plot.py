"""A picture of a fit to Thon rings."""

import os
from collections.abc import Mapping

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from ...engine import Floats
from ...io import atomic_output
from .thon_rings import Rings

_SIDE, _WIDTH, _MARGIN = 440, 1100, 30
_COLOURS = {"spectrum": "#0064a0", "fit": "#d55e00"}
# The periods, in Å, that the axis may name.
_PERIODS = (200, 100, 50, 30, 20, 15, 10, 8, 6, 5, 4.5)


def drawn(rings: Rings, curves: Mapping[str, Floats], title: str) -> Picture.Image:
    """Put the spectrum (left half) and the fit (right half) beside their radial curves."""
    picture = Picture.new("RGB", (_WIDTH, _SIDE + 3 * _MARGIN), "white")
    picture.paste(Picture.fromarray(halves(rings)).resize((_SIDE, _SIDE)), (_MARGIN, 2 * _MARGIN))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(16)
    # The built-in font has no letters beyond ASCII.
    for sign, letters in (("µ", "u"), ("±", "+/-"), ("°", " degrees")):
        title = title.replace(sign, letters)
    pen.text((_MARGIN, 8), title, "black", font)
    for name, start in (("spectrum", _MARGIN), ("fit", _MARGIN + _SIDE // 2)):
        pen.text((start, _MARGIN + 8), name, _COLOURS[name], font)

    left, top, right, bottom = _SIDE + 2 * _MARGIN, 2 * _MARGIN, _WIDTH - _MARGIN, _SIDE + _MARGIN
    frequency = curves["frequency"]
    most = max(float(np.abs(curves[name]).max()) for name in _COLOURS) or 1.0
    across = frequency[[0, -1]], (left, right)
    last = -np.inf
    for period in _PERIODS:
        x = float(np.interp(1 / period, *across, left=-np.inf, right=-np.inf))
        if x > last + 40:
            pen.line([(x, top), (x, bottom)], "#dddddd")
            pen.text((x, bottom + 4), f"{period:g}", "black", font, anchor="ma")
            last = x
    pen.text(((left + right) / 2, bottom + 28), "resolution, angstroms", "black", font, anchor="ma")
    for name, colour in _COLOURS.items():
        heights = np.interp(curves[name], (-most, most), (bottom, top))
        pen.line(np.c_[np.interp(frequency, *across), heights].ravel().tolist(), colour, 2)
    return picture


def halves(rings: Rings) -> Floats:
    """Return the band as 8 bits about its centre: measured on the left, and fitted on the right."""
    band = rings.band
    numbers = np.array([rings.defocus, rings.astigmatism.real, rings.astigmatism.imag])
    seen, fitted = np.zeros((2, *band.inside.shape))
    seen[band.inside], fitted[band.inside] = band.ripple, band.ripple + band.misfit(numbers)
    seen, fitted = gaussian_filter(np.fft.fftshift(seen, 0), 0.8), np.fft.fftshift(fitted, 0)
    reach, middle = int(np.nonzero(band.inside)[1].max()), len(seen) // 2
    seen, fitted = (
        each[middle - reach : middle + reach + 1, : reach + 1] for each in (seen, fitted)
    )
    both = np.hstack(
        [(seen / (3 * seen.std() or 1))[::-1, :0:-1], fitted / (3 * fitted.std() or 1)]
    )
    return np.clip(128 + 127 * both, 0, 255).astype(np.uint8)


def save(picture: Picture.Image, path: str | os.PathLike[str], overwrite: bool) -> None:
    if not os.fspath(path).lower().endswith(".png"):
        raise ValueError(f"The plot is a PNG, so its name must end in .png, unlike {path}.")
    with atomic_output(path, overwrite=overwrite) as scratch:
        picture.save(scratch, "PNG")
