"""The point-spread function of a fluorescence microscope, by Richards and Wolf's integrals."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from ...engine import Axes, Floats, ImageLike, PerAxis, Scene, checks, with_shared_parameters
from ...engine.remarks import collecting, remark
from ...io import Image
from .pixel_size import as_psf_image, spacing_in
from .width import report_widths

# In nm: by how much a common dye's excitation is shorter than its emission.
_STOKES_SHIFT = 25.0
# How far the PSF is followed: across in Airy radii, and along z in axial widths. The light of a
# widefield point spreads in a cone, which a pinhole cuts off.
_ACROSS_PLANE, _ACROSS_CONE, _ACROSS_CONFOCAL = 8, 16, 3
_ALONG_CONE, _ALONG_CONFOCAL = 4, 3
# The outer part of that reach, over which the PSF is faded out.
_FADING = 0.25
# Radial samples in an Airy radius, and the samples in it that a pixel's mean needs.
_RADIAL, _IN_PIXEL = 40, 8
# An Airy radius of fewer or more pixels than these comes from a wrong unit.
_FEWEST_PIXELS, _MOST_PIXELS = 0.02, 100


@with_shared_parameters
def psf_from_optics(
    image: ImageLike,
    *,
    na: float,
    wavelength: PerAxis,
    index: float = 1.515,
    kind: Literal["widefield", "confocal"] = "widefield",
    pinhole: float = 1.0,
    excitation: PerAxis | None = None,
    axes: Axes = None,
    spacing: PerAxis | None = None,
) -> Image:
    """Compute a fluorescence microscope's point-spread function, at an image's pixel size.

    The objective is taken to be free of aberrations, and the specimen to have the index of the
    immersion medium. A real PSF is somewhat wider, so beads are better where you have them. A pixel
    size without a unit is taken to be in µm.

    Parameters
    ----------
    na : float
        The objective's numerical aperture.
    wavelength : float or sequence of float
        The wavelength of the emitted light in nm: one, or one for each channel.
    index : float
        The refractive index of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.
    kind : {"widefield", "confocal"}
        The kind of microscope.
    pinhole : float
        The diameter of a confocal's pinhole, in Airy units.
    excitation : float or sequence of float, optional
        The wavelength of a confocal's laser in nm. Default: 25 nm below the emission.

    Returns
    -------
    Image
        With the image's spatial axes and pixel size, and a sum of 1. Several wavelengths give a
        channel axis too.

    References
    ----------
    .. [1] B. Richards and E. Wolf, "Electromagnetic diffraction in optical systems, II",
       Proceedings of the Royal Society A 253, 358–379, 1959.

    Examples
    --------
    >>> image = nr.Image(np.zeros((64, 64)), spacing=40, units="nm")
    >>> psf = nr.psf_from_optics(image, na=0.5, wavelength=520, index=1.0)
    >>> round(nr.fwhm(psf)[0], -1)  # Over 0.51 λ / NA
    550.0
    """
    scene = Scene(image, axes, spacing)
    na = checks.number("na", na, above=0)
    index = checks.number("index", index, least=1, most=2)
    if na >= index:
        raise ValueError(
            f"na={na:g} cannot be reached in a medium of index={index:g}. Give the index of the "
            "objective's immersion medium: 1.33 for water, 1.515 for oil."
        )
    checks.choice("kind", kind, ("widefield", "confocal"))
    pinhole = checks.number("pinhole", pinhole, least=0, most=20)
    emitted = _wavelengths("wavelength", wavelength)
    exciting = [each - _STOKES_SHIFT for each in emitted]
    if excitation is not None:
        exciting = _wavelengths("excitation", excitation)
        if len(exciting) not in (1, len(emitted)):
            raise ValueError("excitation needs one value, or one for each wavelength.")
    steps, unit = spacing_in("nm", scene, spacing, "µm")
    channels = []
    for out, into in zip(emitted, exciting * len(emitted), strict=False):
        microscope = _Microscope(na, index, out, into if kind == "confocal" else None, pinhole)
        with collecting() as remarks:
            channels.append(microscope.sampled(steps, scene.grid.shape))
        report_widths(channels[-1], scene, unit[-1], remarks)
    return as_psf_image(channels, scene, unit)


def _wavelengths(name: str, given: Any) -> list[float]:
    listed = [checks.number(name, each) for each in np.atleast_1d(given).tolist()]
    if not listed or not all(150 <= each <= 2500 for each in listed):
        raise ValueError(f"{name} must be in nm, such as 520, not {given!r}.")
    return listed


@dataclass(frozen=True)
class _Microscope:
    """Lengths are in nm."""

    na: float
    index: float
    emission: float
    excitation: float | None
    """None in a widefield microscope."""
    pinhole: float

    @property
    def airy(self) -> float:
        return 0.61 * self.emission / self.na

    def sampled(self, steps: Floats, shape: tuple[int, ...]) -> Floats:
        """Return the (z, y, x) PSF, averaged over each pixel's area, for an image of this shape."""
        pixels = self.airy / steps[1:]
        if not _FEWEST_PIXELS < pixels.min() <= pixels.max() < _MOST_PIXELS:
            raise ValueError(
                f"These optics resolve {self.airy:.0f} nm, and the pixels are {steps[2]:.4g} nm "
                "wide, which cannot be right. Correct the image's pixel size or its unit."
            )
        if pixels.max() < 1:
            remark("warnings", "The pixels are wider than the PSF, so there is little to deblur.")
        across, along = self._reach(shape[0] > 1)
        nz, ny, nx = (
            min(math.ceil(reach / step), length - 1)
            for reach, step, length in zip((along, across, across), steps, shape, strict=True)
        )
        depths = np.arange(nz + 1) * steps[0]
        radii = np.arange(0, across * 1.001, self.airy / _RADIAL)
        profiles = self._profiles(radii, depths) * _fade(radii / across)
        profiles *= _fade(depths / (along + steps[0]))[:, None]

        parts = min(math.ceil(_IN_PIXEL / pixels.min()), 15)
        within = (np.arange(parts) + 0.5) / parts - 0.5
        y, x = (
            (np.arange(n + 1)[:, None] + within) * d for n, d in ((ny, steps[1]), (nx, steps[2]))
        )
        distances = np.hypot(y[:, :, None, None], x)
        octant = [np.interp(distances, radii, each, right=0).mean((1, 3)) for each in profiles]
        weights = np.pad(octant, [(n, 0) for n in (nz, ny, nx)], mode="reflect")
        return weights / weights.sum()

    def _reach(self, volume: bool) -> tuple[float, float]:
        axial = 0.89 * self.emission / (self.index - math.sqrt(self.index**2 - self.na**2))
        if self.excitation is not None:
            return (_ACROSS_CONFOCAL + self.pinhole) * self.airy, _ALONG_CONFOCAL * axial
        return (_ACROSS_CONE if volume else _ACROSS_PLANE) * self.airy, _ALONG_CONE * axial

    def _profiles(self, radii: Floats, depths: Floats) -> Floats:
        """Return the PSF at each (depth, radius)."""
        if self.excitation is None:
            return self._focus(self.emission, radii, depths)
        return self._focus(self.excitation, radii, depths) * self._through_pinhole(radii, depths)

    def _focus(self, wavelength: float, radii: Floats, depths: Floats) -> Floats:
        """Return the intensity near the focus of an aplanatic lens, for unpolarised light."""
        k, widest = 2 * math.pi * self.index / wavelength, math.asin(self.na / self.index)
        turns = k * (radii[-1] * math.sin(widest) + depths[-1] * (1 - math.cos(widest)))
        nodes, shares = np.polynomial.legendre.leggauss(32 + int(turns / 2))
        angles = (nodes + 1) * widest / 2
        sine, cosine = np.sin(angles), np.cos(angles)
        waves = np.exp(1j * k * np.outer(depths, cosine)) * shares * np.sqrt(cosine) * sine
        phases = k * np.outer(sine, radii)
        fields = (
            (waves * (1 + cosine)) @ scipy.special.j0(phases),
            (waves * math.sqrt(2) * sine) @ scipy.special.j1(phases),
            (waves * (1 - cosine)) @ scipy.special.jv(2, phases),
        )
        return np.sum(np.abs(fields) ** 2, 0)

    def _through_pinhole(self, radii: Floats, depths: Floats) -> Floats:
        """Return the share of a point's light that the pinhole passes."""
        step, opening = self.airy / 12, self.pinhole * self.airy
        rim, far = math.ceil(opening / step), math.ceil(radii[-1] / step)
        y, x = np.arange(-rim, rim + 1) * step, np.arange(-rim, far + rim + 1) * step
        disc = np.clip((opening - np.hypot(y[:, None], y)) / step + 0.5, 0, 1)
        distances = np.hypot(y[:, None], x)
        wider = np.arange(0, distances.max() + step, radii[1])
        lines = (
            scipy.signal.fftconvolve(np.interp(distances, wider, each), disc, "valid")[0]
            for each in self._focus(self.emission, wider, depths)
        )
        return np.array([np.interp(radii, np.arange(far + 1) * step, each) for each in lines])


def _fade(shares: Floats) -> Floats:
    return np.sin(np.pi / 2 * np.clip((1 - shares) / _FADING, 0, 1)) ** 2
