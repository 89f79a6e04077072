"""Measuring the defocus of a micrograph."""

import cmath
import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...denoising.joint.frames import series_of
from ...engine import Axes, Floats, ImageLike, PerAxis, Scene, with_shared_parameters
from ...engine.remarks import remark
from ..psf.pixel_size import spacing_in
from . import plot
from .model import PER_MICROMETRE, ElectronOptics
from .thon_rings import SIGNIFICANT, PowerSpectrum, Rings

NO_RINGS = (
    "No Thon rings stand out from the noise. Check the pixel size and the voltage, and give a "
    "whole micrograph or more particles of it. A tomogram has no rings: take its defocus from its "
    "tilt series."
)


@dataclass(frozen=True, eq=False)
class CtfFit:
    """What `fit_ctf` found.

    Attributes
    ----------
    defocus : tuple of float
        The largest and the smallest defocus in µm. Underfocus is positive.
    angle : float
        The direction of the largest, in degrees from the x axis towards y, from 0 to 180.
    error : float
        The standard error of their mean from the noise, in µm. A wrong pixel size adds twice its
        own relative error.
    significance : float
        How many standard deviations the rings stand out by. Under 6, the fit is chance.
    curves : dict of str to array
        The "spectrum" without its background and the "fit", averaged along the rings, at each
        "frequency" in 1/Å.
    """

    defocus: tuple[float, float]
    angle: float
    error: float
    significance: float
    curves: dict[str, Floats] = field(repr=False)
    _rings: Rings = field(repr=False)

    def __str__(self) -> str:
        return (
            f"Defocus {self.defocus[0]:.3f} and {self.defocus[1]:.3f} µm (± {self.error:.3f}), "
            f"the larger at {self.angle:.0f}°"
        )

    def plot(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Any:
        """Draw the rings beside the fit, and the curves. Returns an RGB array, and saves a PNG."""
        picture = plot.drawn(self._rings, self.curves, str(self))
        if path is not None:
            plot.save(picture, path, overwrite)
        return np.asarray(picture)

    @classmethod
    def _of(cls, rings: Rings) -> "CtfFit":
        half = abs(rings.astigmatism)
        return cls(
            ((rings.defocus + half) / PER_MICROMETRE, (rings.defocus - half) / PER_MICROMETRE),
            math.degrees(cmath.phase(rings.astigmatism) / 2) % 180,
            rings.error / PER_MICROMETRE,
            rings.significance,
            dict(zip(("frequency", "spectrum", "fit"), rings.profile(), strict=True)),
            rings,
        )


@with_shared_parameters
def fit_ctf(
    image: ImageLike,
    voltage: float = 300.0,
    cs: float = 2.7,
    *,
    amplitude: float = 0.1,
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
) -> CtfFit:
    """Find the defocus and the astigmatism of a cryo-EM image from its Thon rings.

    The planes of a stack, such as the particles of one micrograph, are taken to share one defocus.
    The specimen must not be tilted, and no phase plate is allowed for. A pixel size without a
    unit is taken to be in Å.

    Parameters
    ----------
    voltage : float
        The accelerating voltage in kV.
    cs : float
        The spherical aberration in mm.
    amplitude : float
        The share of amplitude contrast.

    Returns
    -------
    CtfFit
        With `defocus`, `angle`, `error`, `significance`, `curves` and `plot()`.

    References
    ----------
    .. [1] A. Rohou and N. Grigorieff, "CTFFIND4: fast and accurate defocus estimation from
       electron micrographs", Journal of Structural Biology 192(2), 216–221, 2015.

    Examples
    --------
    >>> from napari_restore import phantoms
    >>> fit = nr.fit_ctf(phantoms.cryo_micrograph().image)
    >>> print(f"{np.mean(fit.defocus):.1f} µm")
    1.8 µm
    """
    scene = planes_of(image, axes, spacing, nodata)
    fit = fitted(scene, range(scene.count), ElectronOptics.of(voltage, cs, amplitude), spacing)
    if fit.significance < SIGNIFICANT:
        remark("warnings", f"The defocus is a guess. {NO_RINGS}")
    return fit


def planes_of(image: Any, axes: Axes, spacing: Any, nodata: float | None) -> Scene:
    """Return the scene with two spatial axes, whatever its file calls the others."""
    spatial = (series_of(image, None, None, nodata) if axes is None else Scene(image, axes)).axes
    if np.ndim(spacing) == 1 and len(spatial) == np.size(spacing) == 3:
        spacing = np.asarray(spacing)[1:].tolist()
    return Scene(image, spatial[-2:], spacing, nodata)


def fitted(scene: Scene, indices: Any, optics: ElectronOptics, spacing: Any) -> CtfFit:
    """Fit the pooled spectrum of some of a scene's planes."""
    _, dy, dx = spacing_in("Å", scene, spacing, "Å")[0].tolist()
    planes = [scene.data[scene.position(index)][0] for index in indices]
    return CtfFit._of(Rings.of(PowerSpectrum.of(planes, (dy, dx), scene.nodata), optics))
