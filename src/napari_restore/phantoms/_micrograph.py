"""A low-dose cryo-electron micrograph of lipid vesicles."""

import numpy as np
from scipy import ndimage

from ..io import Image
from ._phantom import Phantom

SIZE = 512
PIXEL = 7.0  # Å
DOSE = 30.0  # electrons per pixel through plain ice
LEAFLETS = (-20.0, 20.0)  # Å from the middle of a bilayer to each layer of head groups

# Row, column and radius, in pixels. Those that lie inside another make it multilamellar.
VESICLES = (
    (150, 160, 88), (156, 168, 62), (142, 178, 27), (338, 318, 102), (366, 292, 38),
    (302, 362, 23), (104, 338, 52), (332, 106, 57), (196, 420, 33), (452, 172, 39),
    (208, 290, 19), (36, 252, 22), (446, 46, 24), (478, 446, 58), (252, 30, 26),
)  # fmt: skip
GOLD_BEADS = ((58, 62), (262, 196), (272, 470), (478, 262), (48, 412))


def micrograph(*, rng: int | np.random.Generator = 0) -> Phantom:
    """Simulate a low-dose electron micrograph of vesicles in ice.

    The 512 × 512 frame holds vesicles whose bilayers are resolved, small proteins, gold
    beads and the edge of a carbon film. Pixels are 7 Å wide and hold Poisson counts,
    about 30 in plain ice.

    Parameters
    ----------
    rng
        Seed or generator of the noise.

    Examples
    --------
    >>> micrograph().image.data.shape
    (512, 512)
    """
    truth = DOSE * np.exp(-_defocus(_specimen()))
    counts = np.random.default_rng(rng).poisson(truth).astype(np.uint16)
    image = Image(counts, axes="yx", spacing=(PIXEL, PIXEL), units=("Å", "Å"), name="micrograph")
    return Phantom(image, truth.astype(np.float32))


def _specimen() -> np.ndarray:
    """Return the projected scattering power, over that of plain ice."""
    layout = np.random.RandomState(1)  # Its stream is the same in every version of NumPy.
    y, x = np.indices((SIZE, SIZE), dtype=float)

    density = 0.12 * ((y - 300) ** 2 + (x - 220) ** 2) / 300**2  # Ice thickens to the rim.
    carbon = np.clip((np.hypot(y - 420, x - 60) - 545) / 4, 0, 1)
    grain = ndimage.gaussian_filter(layout.standard_normal(y.shape), 2)
    density += carbon * (0.3 + 0.35 * grain)

    for row, column, radius in VESICLES:
        angle = np.arctan2(y - row, x - column)
        oval, lobed = layout.uniform(0, 2 * np.pi, 2)
        outline = radius * (1 + 0.05 * np.cos(2 * angle + oval) + 0.015 * np.cos(3 * angle + lobed))
        outside = PIXEL * (np.hypot(y - row, x - column) - outline)
        density += _membrane(outside, PIXEL * radius)

    proteins = np.zeros_like(density)
    for centre in layout.uniform(8, SIZE - 8, (70, 2)):
        subunits = np.rint(centre + layout.uniform(-4, 4, (4, 2))).astype(int)
        proteins[tuple(subunits.T)] += 1
    density += 7 * ndimage.gaussian_filter(proteins, 2.2)

    for row, column in GOLD_BEADS:
        density += 1.7 * np.sqrt(np.maximum(1 - ((y - row) ** 2 + (x - column) ** 2) / 7**2, 0))
    return density


def _membrane(outside: np.ndarray, radius: float) -> np.ndarray:
    """Project a spherical bilayer, given each pixel's distance outside it in Å."""
    distance = np.linspace(0, radius + 60, 1000)

    def chord(ball: float) -> np.ndarray:
        return 2 * np.sqrt(np.maximum(ball**2 - distance**2, 0))

    def shell(middle: float, thickness: float) -> np.ndarray:
        return chord(radius + middle + thickness / 2) - chord(radius + middle - thickness / 2)

    # Head groups scatter more than ice, and the tails between them less.
    path = sum(shell(leaflet, 14) for leaflet in LEAFLETS) - 0.25 * shell(0, 26)
    return np.interp(radius + outside, distance, 0.65 * path / path.max())


def _defocus(density: np.ndarray) -> np.ndarray:
    """Soften the image, and add the bright fringe that underfocus puts round dense matter."""
    sharp = ndimage.gaussian_filter(density, 0.7)
    return sharp + 0.45 * (sharp - ndimage.gaussian_filter(density, 4))
