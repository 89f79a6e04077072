"""A defocused cryo-electron micrograph of protein particles, with Thon rings."""

import numpy as np
from scipy import fft, ndimage

from ..io import Image
from ._phantom import Phantom

SIZE = 768
PIXEL = 1.6  # Å
DOSE = 60.0  # electrons per pixel
DEFOCUS, ANGLE = (18_400.0, 17_600.0), 30.0  # Å, and degrees from x towards y
WAVELENGTH, CS, AMPLITUDE = 0.019687, 2.7e7, 0.1  # Å at 300 kV, Å, and a share


def cryo_micrograph(*, rng: int | np.random.Generator = 0) -> Phantom:
    """Simulate ring-shaped proteins in ice, 768² at 1.6 Å, at 300 kV and 1.8 µm underfocus.

    The `truth` is the specimen as it would look if every frequency were transferred in full.

    Parameters
    ----------
    rng
        Seed or generator of the noise.

    Examples
    --------
    >>> cryo_micrograph().image.shape
    (768, 768)
    """
    layout = np.random.RandomState(5)  # Its stream is the same in every version of NumPy.
    y, x = np.indices((SIZE, SIZE))
    protein = np.zeros((SIZE, SIZE))
    centres = np.mgrid[70:740:125, 70:740:125].reshape(2, -1).T + layout.uniform(-22, 22, (36, 2))
    for (row, column), turn in zip(centres, layout.uniform(0, 1, len(centres)), strict=True):
        box = np.s_[
            max(int(row) - 45, 0) : int(row) + 45, max(int(column) - 45, 0) : int(column) + 45
        ]
        for angle in turn + np.arange(7) * 2 * np.pi / 7:
            squared = (y[box] - row - 26 * np.sin(angle)) ** 2 + (
                x[box] - column - 26 * np.cos(angle)
            ) ** 2
            protein[box] += np.sqrt(np.maximum(1 - squared / 13**2, 0))
    atoms = ndimage.gaussian_filter(layout.standard_normal((SIZE, SIZE)), 0.7)
    phase = 0.3 * protein + atoms * (0.1 + 0.1 * protein)

    fy, fx = fft.fftfreq(SIZE, PIXEL)[:, None], fft.rfftfreq(SIZE, PIXEL)
    squared, turned = fy**2 + fx**2, np.arctan2(fy, fx) - np.radians(ANGLE)
    defocus = DEFOCUS[0] * np.cos(turned) ** 2 + DEFOCUS[1] * np.sin(turned) ** 2
    chi = np.pi * WAVELENGTH * squared * (defocus - CS * WAVELENGTH**2 * squared / 2)
    transfer = np.sqrt(1 - AMPLITUDE**2) * np.sin(chi) + AMPLITUDE * np.cos(chi)
    seen = fft.irfft2(fft.rfft2(phase) * transfer, phase.shape)
    counts = np.random.default_rng(rng).poisson(DOSE * (1 - seen)).astype(np.uint16)
    image = Image(counts, spacing=(PIXEL, PIXEL), units=("Å", "Å"), name="cryo micrograph")
    return Phantom(image, (DOSE * (1 - phase)).astype(np.float32))
