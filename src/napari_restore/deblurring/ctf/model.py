"""The weak-phase contrast transfer function (CTF). Lengths are in Å."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine import Floats, checks

PER_MICROMETRE, _PER_MILLIMETRE = 1e4, 1e7


@dataclass(frozen=True)
class ElectronOptics:
    wavelength: float
    cs: float
    phase: float
    """What amplitude contrast adds to the aberrations' phase."""

    @classmethod
    def of(cls, voltage: Any, cs: Any, amplitude: Any) -> "ElectronOptics":
        """Check a voltage in kV, a spherical aberration in mm, and a share."""
        volts = 1e3 * checks.number("voltage, in kV,", voltage, least=10, most=3000)
        cs = checks.number("cs, in mm,", cs, least=-10, most=20)
        amplitude = checks.number("amplitude", amplitude, least=0, most=1)
        # De Broglie's h / √(2 m e V), with the electron's gain in mass.
        wavelength = 12.26426 / math.sqrt(volts * (1 + 0.978476e-6 * volts))
        return cls(wavelength, cs * _PER_MILLIMETRE, math.asin(amplitude))

    def phases(self, squared: Floats, defocus: Floats | float) -> Floats:
        """Return the χ of CTF = sin χ, at squared frequencies. Underfocus is positive."""
        turns = defocus - self.cs * self.wavelength**2 * squared / 2
        return np.pi * self.wavelength * squared * turns + self.phase


def along(directions: Floats, mean: float, astigmatism: complex) -> Floats:
    """Return the defocus in these directions, in radians from x towards y.

    `astigmatism` is half the difference of the extremes, times exp(2i × the larger one's angle).
    """
    return mean + np.real(astigmatism * np.exp(-2j * directions))
