"""Parting the spectrum of the flattest blocks into noise and what is left of the scene.

Even the flattest blocks hold some scene. Two things give it away. It comes and goes, so the next
flattest blocks hold more of it, whereas noise is the same in all. And it is coarse: it makes the
spectrum rise towards zero frequency by more than the finer frequencies foretell.
"""

from dataclasses import dataclass

import numpy as np

from ...engine import Floats
from ...engine.quantiles import quantile
from ..pattern import BLOCK
from ..spectrum import smoothed_table
from .flat_blocks import Strata

_FREQUENCY = np.indices((BLOCK, BLOCK)).max(0)
# The frequencies, of about a quarter cycle per pixel, from which coarser ones are foretold.
_MIDDLE = slice(4, 7)
# Choosing the flattest blocks leaves correlated noise up to this much weaker than in the next
# flattest. Beyond that, each part of growth betrays so many parts of scene in the flattest.
_CHOICE, _SCENE_PER_GROWTH = 0.15, 5.0
# Towards the finest frequencies a white floor falls by less than the first factor. Beyond the
# second there is none, so the noise is itself blurred, and this much at most is scene.
_FLOOR_FALLS, _SCENE_WITHOUT_FLOOR = (3, 12), 0.35
# A quarter of the frequencies are taken to be free of scene in every stratum.
_CLEAN = 0.25
# The scatter of a table's logarithm that photographs under white noise still show.
_WHITE = 0.16
# A tilt or a step counts as that scatter once divided by these, as a range exceeds a deviation.
_TILT, _STEP = 2.2, 1.4
# What chance is allowed to add to the growth and to the scatter, times the root of the blocks.
_CHANCE_GROWTH, _CHANCE_SCATTER = 0.5, 0.8
# A frequency with this share of the mean noise is trusted by half: the least detail swamps it.
FAINT = 0.05


@dataclass(frozen=True)
class Shape:
    """Tables of 8×8, in the units of the strata."""

    noise: Floats
    share: Floats
    """The share of each coefficient's energy that is noise, in the flattest blocks."""
    purity: Floats
    """The share of each coefficient's energy that is noise, in an ordinary block."""


def noise_shape(strata: Strata, pure: bool, known: Floats | None = None) -> Shape:
    """Return the noise's part of the spectrum. `pure` blocks are known to hold no scene."""
    growth = _relative(strata.next_flattest / strata.flattest)
    flat = _smoothed(_table(strata.flattest)) * np.clip(growth, 1, 1 + _CHOICE)
    if pure:
        noise = flat = _smoothed(_table(strata.ordinary))
    else:
        scene = _SCENE_PER_GROWTH * (growth - 1 - _CHOICE - _CHANCE_GROWTH / np.sqrt(strata.count))
        noise = _no_steeper(_without(flat, np.clip(scene, 0, _most_scene(flat))))
    purity = noise / flat / np.maximum(_relative(strata.ordinary / strata.flattest), 1)
    if known is None and is_white(noise, strata.count):
        known = np.ones_like(noise)
    if known is not None:
        noise = known * np.average(noise / known, weights=purity**8 * known / (known + FAINT))
    return Shape(
        noise / noise.mean(), np.minimum(noise / flat, 1), np.minimum(purity, noise / flat)
    )


def is_white(table: Floats, count: float) -> bool:
    """Tell whether a table from so many blocks is level, but for chance and a faint tilt."""
    logs = np.log(table)
    # Smear tilts the table one way, and flickering lines raise its first row or column alone.
    # Neither moves the scatter of all 64 much.
    profiles = np.stack([logs[3:].mean(0), logs[:, 3:].mean(1)])
    tilt, step = np.ptp(profiles, axis=1).max(), (profiles[:, 0] - profiles[:, 1]).max()
    scatter = max(logs.std(), tilt / _TILT, step / _STEP)
    return bool(scatter < _WHITE + _CHANCE_SCATTER / np.sqrt(count))


def _most_scene(flat: Floats) -> float:
    """Return the largest share that may be scene: all over a white floor, and less without one."""
    fall = flat[4:6, 4:6].mean() / flat[6:, 6:].mean()
    return float(np.interp(np.log(fall), np.log(_FLOOR_FALLS), (1, _SCENE_WITHOUT_FLOOR)))


def _without(flat: Floats, scene: Floats) -> Floats:
    """Take the scene's share off each frequency, but not below the noise of the next finer ones."""
    noise = np.zeros((BLOCK + 1, BLOCK + 1))
    for u, v in sorted(np.ndindex(flat.shape), key=sum, reverse=True):
        finer = max(noise[u + 1, v], noise[u, v + 1], noise[u + 1, v + 1]) or flat[u, v]
        noise[u, v] = max(flat[u, v] * (1 - scene[u, v]), min(flat[u, v], finer))
    return noise[:-1, :-1]


def _no_steeper(noise: Floats) -> Floats:
    """Bound the coarse frequencies by what the middle rows and columns of the table foretell.

    Blurred noise is nearly separable. The steeper it falls, the more room it is given.
    """
    along_y, along_x = noise[:, _MIDDLE].mean(1), noise[_MIDDLE].mean(0)
    middle = noise[_MIDDLE, _MIDDLE].mean()
    fall = max(min(along_y[1:3].mean(), along_x[1:3].mean()) / middle, 1)
    ceiling = np.outer(along_y, along_x) / middle * fall
    return np.where(_MIDDLE.start > _FREQUENCY, np.minimum(noise, ceiling), noise)


def _table(values: Floats) -> Floats:
    """Lay the logarithms of 63 coefficients out as a table, continued smoothly to the constant."""
    table = np.log(np.append(1, values)).reshape(BLOCK, BLOCK)
    table[0, 0] = max(table[0, 1], table[1, 0])
    return table


def _smoothed(logs: Floats) -> Floats:
    """Keep what rows and columns of the table have in common, and smooth the rest."""
    separable = logs.mean(0) + logs.mean(1)[:, None] - logs.mean()
    return np.exp(separable + smoothed_table(logs - separable))


def _relative(ratios: Floats) -> Floats:
    """Smooth the ratio of two strata, and divide out what they differ by at all frequencies."""
    smooth = np.exp(smoothed_table(_table(ratios)))
    return smooth / quantile(smooth.ravel(), _CLEAN)
