"""Undoing the contrast transfer function, for viewing."""

import cmath
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ...engine import (
    Array,
    Axes,
    Floats,
    ImageLike,
    Kernel,
    PerAxis,
    Progress,
    Sample,
    Scene,
    Tile,
    checks,
    restore,
    with_shared_parameters,
)
from ..psf import PointSpread
from ..psf.pixel_size import spacing_in
from ..resolution import convolved
from ..spectrum import Periodogram
from .fit import NO_RINGS, CtfFit, fitted, planes_of
from .model import PER_MICROMETRE, ElectronOptics, along
from .thon_rings import SIGNIFICANT

# Planes at least this wide are micrographs, each with its own defocus. Smaller ones are particles.
_MICROGRAPH = 512
# The σ, in pixels, of the shading that is left as it is: in a plane, and in a volume.
_SHADING = {False: 40.0, True: 12.0}
_MOST_REACH = {False: 512, True: 64}
# The least noise over signal, which bounds the gain at 1 / (2 √that).
_LEAST_NOISE = 0.02
# Where the image shows no signal above its noise, so much of that is assumed at frequency 0.
_FAINT = 0.3
_SHELLS = 32


@with_shared_parameters
def correct_ctf(
    image: ImageLike,
    defocus: PerAxis | None = None,
    voltage: float = 300.0,
    cs: float = 2.7,
    *,
    angle: float = 0.0,
    amplitude: float = 0.1,
    method: Literal["wiener", "phase_flip"] = "wiener",
    strength: float = 1.0,
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Array:
    """Undo the contrast transfer of a cryo-EM micrograph or tomogram, for viewing.

    Defocus reverses the contrast of every other Thon ring and weakens coarse detail, which gives
    hollow objects and bright fringes. The mean and the sign of the contrast are kept. Do not feed
    the result to a reconstruction, which corrects the CTF itself. A pixel size without a unit is
    taken to be in Å.

    Parameters
    ----------
    defocus : float or sequence of float, optional
        The underfocus in µm: one value, or two for astigmatism. A tomogram needs that of its
        untilted image. Default: it is fitted, and a stack is corrected plane by plane.
    voltage : float
        The accelerating voltage in kV.
    cs : float
        The spherical aberration in mm.
    angle : float
        The direction of the first of two given defocus values, in degrees from x towards y.
    amplitude : float
        The share of amplitude contrast.
    method : {"wiener", "phase_flip"}
        "wiener" also restores coarse contrast, and damps what is mostly noise. "phase_flip" only
        turns the reversed rings back, and leaves the noise as it is.
    strength : float
        For "wiener": above 1 is smoother, below 1 sharper and noisier.

    References
    ----------
    .. [1] D. Tegunov and P. Cramer, "Real-time cryo-electron microscopy data preprocessing with
       Warp", Nature Methods 16, 1146–1152, 2019.

    Examples
    --------
    >>> from napari_restore import phantoms
    >>> phantom = phantoms.cryo_micrograph()
    >>> def likeness(image):
    ...     return np.corrcoef(image.ravel(), phantom.truth.ravel())[0, 1]
    >>> bool(likeness(nr.correct_ctf(phantom.image)) > 2 * likeness(phantom.image.data))
    True
    """
    optics = ElectronOptics.of(voltage, cs, amplitude)
    checks.choice("method", method, ("wiener", "phase_flip"))
    strength = checks.number("strength", strength, least=1e-3, most=1e3)
    given = None if defocus is None else _given(defocus, checks.number("angle", angle))
    scene = (Scene if given else planes_of)(image, axes, spacing, nodata)
    steps = spacing_in("Å", scene, spacing, "Å")[0]
    pooled = cache(lambda: fitted(scene, range(scene.count), optics, spacing))

    def measured(sample: Sample) -> CtfFit:
        if scene.count > 1 and min(scene.grid.shape[1:]) >= _MICROGRAPH:
            own = fitted(scene, [sample.index], optics, spacing)
            if own.significance >= SIGNIFICANT:
                return own
            sample.note("A plane without clear rings was given the defocus of the whole stack.")
        if pooled().significance < SIGNIFICANT:
            raise ValueError(f"{NO_RINGS} Or give defocus.")
        return pooled()

    def plan(sample: Sample) -> Kernel:
        settings: dict[str, Any] = {}
        if given is None:
            fit = measured(sample)
            sample.note(f"{fit}.")
            settings = {"fitted_defocus": fit.defocus, "fitted_angle": fit.angle}
        mean, astigmatism = given or _given(*settings.values())
        if mean < 0:
            sample.warn(
                "A negative defocus is overfocus here. If you mean underfocus, drop the sign."
            )
        volume = sample.grid.is_volume
        job = _Correction(optics, mean, 0 if volume else astigmatism, steps, volume, None)
        if method == "wiener":
            job = job.with_noise_of(sample, strength)
        core = (128, 256, 256) if volume else (1, 2048, 2048)
        return Kernel(job.restore_tile, job.reach, settings, core=core)

    return restore(scene, plan, workers, progress)


def _given(defocus: Any, angle: float) -> tuple[float, complex]:
    values = [
        checks.number("defocus, in µm,", e, least=-50, most=50) for e in np.ravel(defocus).tolist()
    ]
    if len(values) not in (1, 2):
        raise ValueError(f"defocus must be one value or two, not {len(values)}.")
    half = (values[0] - values[-1]) / 2 * cmath.exp(2j * math.radians(angle))
    return float(np.mean(values)) * PER_MICROMETRE, half * PER_MICROMETRE


@dataclass(frozen=True, eq=False)
class _Correction:
    optics: ElectronOptics
    defocus: float
    astigmatism: complex
    steps: Floats
    volume: bool
    noise: tuple[Floats, Floats] | None
    """Frequencies, and the logarithm of noise over signal at them. None flips phases only."""

    @property
    def reach(self) -> tuple[int, int, int]:
        """Defocus moves detail of frequency s by λ × defocus × s."""
        moved = (
            self.optics.wavelength * (abs(self.defocus) + abs(self.astigmatism)) / 2 / self.steps**2
        )
        reach = np.minimum(np.maximum(moved, 3 * _SHADING[self.volume]), _MOST_REACH[self.volume])
        z, y, x = np.ceil(reach).astype(int).tolist()
        return z * self.volume, y, x

    def with_noise_of(self, sample: Sample, strength: float) -> "_Correction":
        """Take the spectrum's floor for the noise, and what lies above it for signal."""
        spread = float(sample.values.std()) if sample.values.size else 0.0
        point = PointSpread.gaussian((0, 8, 8))  # It only sets the size of the blocks.
        seen = Periodogram.of(
            [e[None] for p in sample.patches for e in p[:: 1 + len(p) // 16]],
            spread,
            point,
            (1, 1, 1),
        )
        places = np.linspace(0, 0.5 / self.steps[1:].max(), _SHELLS)
        signal = _FAINT * np.exp(-4 * places / places[-1])
        if seen is not None:
            squared, transfer = self._transfer(seen.frequencies.shape)
            shells = np.round(np.sqrt(squared) / places[1]).astype(int).ravel()
            counts, power, passed = (
                gaussian_filter1d(np.bincount(shells, each, _SHELLS)[:_SHELLS] * 1.0, 1.5)
                for each in (None, seen.power.ravel(), transfer.ravel() ** 2)
            )
            power, passed = power / np.maximum(counts, 1e-9), passed / np.maximum(counts, 1e-9)
            # A detector's response may fall on, so the last shells are not searched.
            floor = max(float(power[_SHELLS // 4 : 3 * _SHELLS // 4].min()), 1e-9)
            signal = np.maximum((power / floor - 1) / np.maximum(passed, 0.05), signal / 10)
            signal = np.maximum.accumulate(signal[::-1])[::-1]
        noise = np.log(strength / signal + _LEAST_NOISE * min(strength, 1))
        return _Correction(
            self.optics, self.defocus, self.astigmatism, self.steps, self.volume, (places, noise)
        )

    def restore_tile(self, tile: Tile) -> Floats:
        return convolved(lambda frequencies: self._response(frequencies.shape), tile)

    def _transfer(self, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Return the squared frequencies of ``rfftn``, and the CTF at them."""
        (nz, ny, nx), (dz, dy, dx) = shape, self.steps
        axes = fft.fftfreq(nz, dz), fft.fftfreq(ny, dy), fft.rfftfreq(nx, dx)
        z, y, x = np.ix_(*(each.astype(np.float32) for each in axes))
        squared, defocus = (
            z**2 + y**2 + x**2,
            along(np.arctan2(y, x), self.defocus, self.astigmatism),
        )
        return squared, np.sin(self.optics.phases(squared, defocus)).astype(np.float32)

    def _response(self, shape: tuple[int, ...]) -> Floats:
        squared, transfer = self._transfer(shape)
        if self.noise is None:
            return np.where(transfer < 0, np.float32(-1), np.float32(1))
        noise = np.exp(np.interp(np.sqrt(squared), *self.noise), dtype=np.float32)
        kept = np.exp(-2 * (np.pi * _SHADING[self.volume] * self.steps[2]) ** 2 * squared)
        return (kept + (1 - kept) * transfer / (transfer**2 + noise)).astype(np.float32)
