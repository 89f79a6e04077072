"""Telling spikes from noise and from small real features, and measuring noise in spite of them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..engine import Floats, Sample, Tile
from ..engine.jit import jit, subroutine
from ..engine.pixels import filled
from ..noise import FittedNoise, Gaussian
from ..noise.fitted import on_grid
from .ranks import box, median

THRESHOLD = 5.0
"""In standard deviations. Gaussian noise gets there in one pixel of millions."""
LARGEST = 4
"""The pixels of one spike. An X-ray that strikes a corner lights four."""
# The median of nine pixels is as noisy as the mean of about this many.
_AVERAGED = 5.5
# Before the noise is known, a spike must exceed the texture by this much more.
_BLIND_TEXTURE = 7.0
# Values come in steps if more than so many neighbours differ by one step, within this share of it.
_FEWEST_STEPS, _STEP_TOLERANCE = 20, 0.01
# A blurred point lifts the ground under it by more than these shares of its wing and of the noise.
_PEDESTAL_OF_WING, _PEDESTAL_OF_NOISE = 0.6, 0.7
# A neighbour joins a group only if it stands out by so many σ, or lies within this share of the
# spike's height from its top.
_JOINING, _NEARLY_AS_BRIGHT = 1.5, 0.3


@dataclass(frozen=True)
class Tails:
    """How far noise, and the steps between values, can take a pixel from the median."""

    noise: FittedNoise
    step: float = 0.0
    """The distance between the values that pixels take."""
    strength: Floats | float = 1.0
    """The noise's map, where the pixels lie."""

    def at(self, tile: Tile, shape: tuple[int, ...]) -> "Tails":
        """Return the tails for the part of a tile that lies in the image, of this shape."""
        z, y, x = (max(start, 0) for start in tile.origin)
        depth, rows, columns = shape
        return replace(self, strength=self.noise.strength((z, y, x), (depth, rows, columns)))

    def least(self, medians: Floats) -> Floats | float:
        """Return what the noise counts as, at the least, in the image's own units."""
        step = 1.001 * self.step  # A whole number of steps must not pass by rounding.
        if self.noise.is_constant or self.noise.relative:
            return step
        # The dark tail of counts is short, but not if read noise hides in the offset.
        return np.maximum(0.9 * np.sqrt(self.noise.variance(medians)) * self.strength, step)

    def deviation(self, pixels: Floats, medians: Floats) -> Floats:
        """Return the standard deviation of a pixel minus the median around it."""
        at = self.noise.normalised_variance
        variance = at(medians) + at(pixels) / _AVERAGED
        # Noise-free pixels still differ by their rounding.
        return np.sqrt(variance) * self.strength + 1e-6 * np.abs(medians)


@dataclass(frozen=True)
class Detector:
    """A spike is a small group of pixels that stands out from the noise and the texture."""

    threshold: float = THRESHOLD
    """In standard deviations of the noise."""
    largest: int = LARGEST
    """The most pixels in a group."""
    wing: float = 0.2
    """A neighbour joins the group if it stands out by this share of the pixel's own height."""
    texture: float = 3.0
    """How many times a spike exceeds what a third of the pixels around it stand out by."""

    @property
    def width(self) -> int:
        """Of the smallest window whose median ignores a whole group."""
        return 2 * math.ceil((math.sqrt(2 * self.largest + 1) - 1) / 2) + 1

    @property
    def reach(self) -> int:
        return max(self.largest, self.width // 2 + 1) + self.width // 2

    def find(self, values: Floats, tails: Tails) -> NDArray[np.int8]:
        """Return +1 at bright spikes and −1 at dark ones, plane by plane. NaN is never a spike."""
        missing = np.isnan(values)
        pixels = filled(values)
        medians = median(pixels, box(1, self.width), border="reflect")
        large = np.abs(pixels - medians) > self.threshold * tails.least(medians)
        pixels, medians = tails.noise.normalised(pixels), tails.noise.normalised(medians)
        heights = np.where(missing, 0.0, pixels - medians)
        deviations = tails.deviation(pixels, medians)
        candidates = np.argwhere(large & (np.abs(heights) > self.threshold * deviations))
        pixels = np.where(missing, np.nan, pixels)
        found = np.zeros(values.shape, np.int8)
        around = self.width // 2 + 1
        limits = self.largest, around, self.wing, self.texture
        # A group may outgrow the largest by the nine pixels round its last member.
        scratch = np.empty((self.largest + 9, 2), np.intp), np.empty(8 * around)
        candidates = np.ascontiguousarray(candidates)
        _confirm(candidates, pixels, heights, deviations, *limits, *scratch, found)
        return found


def mended(values: Floats, spikes: NDArray, width: int = 3) -> Floats:
    """Replace each spike by the median of the sound pixels around it in its plane."""
    result = values.copy()
    z, y, x = np.nonzero(spikes)
    margins = ((0, 0), (width // 2,) * 2, (width // 2,) * 2)
    sound = np.pad(np.where(spikes, np.nan, values), margins, constant_values=np.nan)
    dy, dx = np.indices((width, width)).reshape(2, -1)
    around = np.sort(sound[z[:, None], y[:, None] + dy, x[:, None] + dx], axis=1)
    count, rows = np.count_nonzero(~np.isnan(around), axis=1), np.arange(z.size)
    middle = (around[rows, (count - 1) // 2] + around[rows, count // 2]) / 2
    result[z, y, x] = np.where(count > 0, middle, values[z, y, x])
    return result


@dataclass(frozen=True)
class Despiked(Sample):
    """A sample without the spikes that are plain before the noise is known."""

    @classmethod
    def like(cls, sample: Sample) -> "Despiked":
        return cls(
            sample.pixels, sample.grid, sample.nodata, sample.index, sample.count, sample.modality
        )

    @cached_property
    def raw(self) -> list[Floats]:
        sample = Sample(self.pixels, self.grid, self.nodata)
        patches = sample.patches
        self.boxes.extend(sample.boxes)
        return patches

    @cached_property
    def step(self) -> float:
        """The value of one count or grey level, or 0. Lone counts look like spikes, but are not."""
        jumps = np.concatenate([np.empty(0), *(np.abs(np.diff(p)).ravel() for p in self.raw)])
        jumps = jumps[jumps > 0]
        if jumps.size == 0:
            return 0.0
        step = float(jumps.min())
        steps = jumps / step
        singles, doubles = (np.count_nonzero(np.abs(steps - k) < _STEP_TOLERANCE) for k in (1, 2))
        return step if step == 1 or (doubles and singles > _FEWEST_STEPS) else 0.0

    @cached_property
    def patches(self) -> list[Floats]:
        detector, tails = (
            Detector(texture=_BLIND_TEXTURE),
            Tails(on_grid(Gaussian(0.0), self.grid), self.step),
        )
        return [mended(patch, detector.find(patch, tails)) for patch in self.raw]


@jit
def _confirm(
    candidates: NDArray,
    pixels: Floats,
    heights: Floats,
    deviations: Floats,
    largest: int,
    around: int,
    wing: float,
    texture: float,
    group: NDArray,
    ring: Floats,
    found: NDArray,
) -> None:
    for k in range(len(candidates)):
        z, y, x = candidates[k, 0], candidates[k, 1], candidates[k, 2]
        plane, above, noise = pixels[z], heights[z], deviations[z, y, x]
        sign, height = (1 if above[y, x] > 0 else -1), abs(above[y, x])
        if _in_texture(plane, above, y, x, around, height / texture):
            continue
        # A blurred point lifts the median under it above the ring of pixels further out.
        pedestal = sign * plane[y, x] - height - _ring_top(plane, y, x, around, sign, ring)
        if pedestal > max(_PEDESTAL_OF_WING * wing * height, _PEDESTAL_OF_NOISE * noise):
            continue
        least = max(wing * height, _JOINING * noise)
        if _group_size(plane, above, y, x, sign, least, largest, group) <= largest:
            found[z, y, x] = sign


@subroutine
def _in_texture(plane: Floats, heights: Floats, y: int, x: int, around: int, limit: float) -> bool:
    """Tell whether a third of the pixels around this one stand out by `limit` too."""
    rough, seen = -1, -1
    for v in range(max(y - around, 0), min(y + around + 1, plane.shape[0])):
        for u in range(max(x - around, 0), min(x + around + 1, plane.shape[1])):
            seen += not np.isnan(plane[v, u])
            rough += abs(heights[v, u]) >= limit
    return 3 * rough >= seen


@subroutine
def _ring_top(plane: Floats, y: int, x: int, around: int, sign: int, ring: Floats) -> float:
    """Return the upper quartile of `sign` times the pixels at the distance `around`."""
    count = 0
    for v in range(max(y - around, 0), min(y + around + 1, plane.shape[0])):
        for u in range(max(x - around, 0), min(x + around + 1, plane.shape[1])):
            if max(abs(v - y), abs(u - x)) == around and not np.isnan(plane[v, u]):
                place, count = count, count + 1
                while place and ring[place - 1] < sign * plane[v, u]:
                    ring[place] = ring[place - 1]
                    place -= 1
                ring[place] = sign * plane[v, u]
    return ring[count // 4] if count else np.inf


@subroutine
def _group_size(
    plane: Floats,
    heights: Floats,
    y: int,
    x: int,
    sign: int,
    least: float,
    largest: int,
    group: NDArray,
) -> int:
    """Count connected pixels that stand out by `least`, or are nearly as bright as this one."""
    level = sign * (plane[y, x] - _NEARLY_AS_BRIGHT * heights[y, x])
    group[0, 0], group[0, 1] = y, x
    size, done = 1, 0
    while done < size <= largest:
        row, column = group[done, 0], group[done, 1]
        done += 1
        for v in range(max(row - 1, 0), min(row + 2, plane.shape[0])):
            for u in range(max(column - 1, 0), min(column + 2, plane.shape[1])):
                joins = sign * heights[v, u] > least or sign * plane[v, u] > level
                for member in range(size):
                    joins &= group[member, 0] != v or group[member, 1] != u
                if joins:
                    group[size, 0], group[size, 1] = v, u
                    size += 1
    return size
