"""The non-local estimate: rounds of matching and filtering that take the noise out in steps.

After each round a share of what it removed is put back, so the next one matches on cleaner patches
and can still recover detail that the last one lost.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..engine import Floats, Triple
from ..noise.spectrum import WHITE, Spectrum
from .groups import group_noise
from .matching import match
from .sliding_dct import standardised


@dataclass(frozen=True)
class _Round:
    patch: Triple
    count: int
    """Patches in a group."""
    along_pixels: bool
    left: float
    """The share of the noise's amplitude that the round starts with."""
    caution: float
    """The assumed noise variance, over that share squared."""
    step: int
    """Between the patches that each get a group; at most their width, so that they cover all."""
    search: Triple


# With several rounds, a wide search gains more than closely spaced groups do.
_NEAR, _FAR, _AROUND = (1, 33, 32), (1, 49, 48), (7, 13, 16)
# Large patches regressed on each other take turns with small ones filtered along their pixels, as
# the two err differently. The numbers were tuned for PSNR on photographs with simulated noise.
_WHITE = (
    _Round((1, 7, 7), 48, False, 1.0, 0.8, 6, _NEAR),
    _Round((1, 8, 8), 48, True, 0.6, 1.03, 6, _FAR),
    _Round((1, 10, 10), 48, False, 0.3, 1.5, 7, _FAR),
    _Round((1, 4, 4), 32, True, 0.08, 2.08, 4, _FAR),
)
# Overlapping patches share correlated noise, so they cannot be regressed on each other, and more
# of them are needed.
_CORRELATED = tuple(_Round((1, 8, 8), 64, True, left, 1.5, 6, _FAR) for left in (1.0, 0.6))
# At this correlation between neighbours the two schedules do equally well.
_NEARLY_WHITE = 0.2
# As for correlated noise, which most volumes have, with as many voxels in a patch.
_VOLUME = tuple(_Round((4, 4, 4), 64, True, left, 1.5, 3, _AROUND) for left in (1.0, 0.6))


def nonlocal_estimate(noisy: Floats, pilot: Floats, spectrum: Spectrum, volume: bool) -> Floats:
    """Improve on `pilot`, under unit noise. An image too small for a group of patches keeps it."""
    volume = volume and len(noisy) >= 4
    correlated = max(spectrum.neighbours[1:]) > _NEARLY_WHITE
    rounds = _VOLUME if volume else _CORRELATED if correlated else _WHITE
    largest = max(rounds, key=lambda each: each.patch)
    room = np.clip(np.array(noisy.shape) - largest.patch + 1, 0, largest.search)
    if math.prod(room) < 2 * largest.count:
        return pilot

    level = float(np.median(pilot[:, ::8, ::8]))
    start = standardised(noisy, level, 1)
    current, estimate, left = start, standardised(pilot, level, 1), 1.0
    for number, each in enumerate(rounds):
        current = estimate + (current - estimate) * (each.left / left)
        left = each.left
        compared = current if number else estimate
        steps = (each.step if volume else 1, each.step, each.step)
        groups = match(compared, each.patch, steps, each.search, each.count, number * 5 // 2)
        variance = each.caution * left**2
        estimate = current - group_noise(
            current, estimate, groups, each.patch, spectrum, each.along_pixels, variance
        )
    return noisy - (start - estimate)


def rehearse() -> None:
    """Call this step's kernels on a few pixels, the one that takes longest to compile first."""
    pixels, patch = np.zeros((1, 8, 8), np.float32), (1, 4, 4)
    with np.errstate(invalid="ignore"):  # One group leaves most pixels without a weight.
        group_noise(pixels, pixels, np.zeros((1, 16), np.int32), patch, WHITE, True)
    match(pixels, patch, patch, _NEAR, 16)
