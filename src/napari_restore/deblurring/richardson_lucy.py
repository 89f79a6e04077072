"""Richardson (1972) and Lucy (1974): x ← x · Hᵀ(I / (H x + b)), from a flat start.

As Bertero and Boccacci (2005) propose, the scene goes on beyond the border, and only pixels that
were observed enter the correction, which is divided by the weight that they have. Missing pixels
and spikes are left out in the same way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from ..engine import Floats, Kernel, Sample, Tile, checkpoint
from ..noise import Gaussian, NoiseLike
from . import defects
from .lower_bound import dark_levels
from .problem import Problem, settle
from .psf import PointSpread
from .tiling import even_core

# A pixel with less weight of observed ones than this is hardly corrected.
_UNSEEN = 1e-3
# In units of the mean: far above the rounding of an FFT in single precision.
_TINY = 1e-6


@dataclass(frozen=True)
class RichardsonLucy:
    problem: Problem
    iterations: int
    background: float
    zero: float
    """The value that is taken for no counts: the background's, unless pixels lie below that."""
    despike: bool
    threads: int

    def restore_tile(self, tile: Tile) -> Floats:
        problem = self.problem
        inside = tile.inside(problem.grid.shape)
        values = problem.reported.linear(tile.values[inside])
        known = ~np.isnan(values)
        if self.despike:
            known &= ~defects.plain_spikes(values, problem, tile)
        counts = np.fmax(values - self.zero, 0)
        counts *= known
        if (unit := counts.sum() / max(known.sum(), 1)) > 0:
            ground = (self.background - self.zero) / unit
            scaled = np.divide(counts, unit, out=np.empty(counts.shape, np.float32))
            np.multiply(self._iterated(scaled, known, ground), unit, out=counts, dtype=float)
        counts += self.background
        tile.values[inside] = problem.reported.stored(counts)
        return tile.values

    def _iterated(self, counts: Floats, known: Floats, ground: float) -> Floats:
        psf, window = self.problem.psf, tuple(map(slice, counts.shape))
        shape = tuple(
            fft.next_fast_len(length + min(radius + 2, length) * (length > 1), real=True)
            for length, radius in zip(counts.shape, psf.radius, strict=True)
        )
        weights = np.maximum(psf.wrapped(shape, np.float32), 0)
        transfer = fft.rfftn(weights / weights.sum(), workers=self.threads)
        turned, (depth, rows, columns) = transfer.conj(), counts.shape

        # Axis by axis, the transforms work in place, and skip lines that are empty or not wanted.
        along = partial(_along, self.threads)
        framed, room = np.zeros((depth, rows, shape[2]), np.float32), np.empty_like(transfer)

        def observed(scene: Floats) -> Floats:
            spectrum = along(fft.fft, along(fft.fft, along(fft.rfft, scene, 2), 1), 0)
            spectrum *= transfer
            spectrum = along(fft.ifft, along(fft.ifft, spectrum, 0)[:depth], 1)[:, :rows]
            return along(fft.irfft, spectrum, 2, shape[2])[..., :columns]

        def traced_back(pixels: Floats) -> Floats:
            framed[..., :columns] = pixels
            room[depth:], room[:depth, rows:] = 0, 0
            room[:depth, :rows] = along(fft.rfft, framed, 2)
            room[:depth] = along(fft.fft, room[:depth], 1)
            spectrum = along(fft.fft, room, 0)
            spectrum *= turned
            return along(fft.irfft, along(fft.ifft, along(fft.ifft, spectrum, 0), 1), 2, shape[2])

        present = known.astype(np.float32)
        share = 1 / np.maximum(traced_back(present), _UNSEEN)
        level = max(1 - ground, _UNSEEN)
        estimate = np.full(shape, level, np.float32)
        for number in range(self.iterations):
            checkpoint()
            ratio = np.maximum(observed(estimate), _TINY) if number else np.full_like(counts, level)
            ratio += ground
            np.divide(counts, ratio, out=ratio)
            # The correction is found less 1, which leaves what was not seen as it is.
            ratio -= present
            change = traced_back(ratio)
            change *= share
            change += 1
            estimate *= np.maximum(change, _TINY, out=change)
        return estimate[window]


def _along(
    threads: int,
    transform: Callable[..., Floats],
    values: Floats,
    axis: int,
    size: int | None = None,
) -> Floats:
    return transform(values, size, axis, overwrite_x=values.dtype.kind == "c", workers=threads)


def richardson_lucy(
    sample: Sample,
    psf: PointSpread,
    asked: NoiseLike,
    iterations: int,
    background: float | None,
    despike: bool,
    threads: int,
) -> Kernel:
    """Plan the method. A `background` is a stored value; by default it is the darkest level."""
    # The iteration needs no noise model, but to find spikes and to make power of speckle.
    has_model = despike or asked != "auto"
    problem, patches = settle(sample, psf, asked if has_model else Gaussian(0))
    noise, shape = problem.reported, problem.grid.shape
    lowest = min((float(np.nanmin(patch)) for patch in patches), default=0.0)
    if background is not None:
        level = float(noise.linear(np.array([background]))[0])
        if patches and level > max(float(np.nanmean(patch)) for patch in patches) > lowest:
            raise ValueError(
                f"background={background:g} is above the image's mean, which would leave no scene. "
                "Give the level of its empty parts, or leave it out."
            )
    elif patches and not noise.relative:
        level = float(dark_levels(patches)[0])
    else:
        level = 0.0
    # Each round reaches twice the PSF's radius further, but its effect spreads as a diffusion does.
    spread = 1 + math.log1p(iterations) / 2
    wanted = [math.ceil(spread * radius) for radius in problem.psf.radius]
    core = even_core(problem, [6 * each for each in wanted])
    z, y, x = (r * (1 < c < n) for r, c, n in zip(wanted, core, shape, strict=True))
    tiles = math.prod(math.ceil(n / c) for n, c in zip(shape, core, strict=True))
    job = RichardsonLucy(
        problem, iterations, level, min(level, lowest), despike, max(threads // tiles, 1)
    )
    settings: dict[str, Any] = {"iterations": iterations} | (
        {"noise": noise.model} if has_model else {}
    )
    if not noise.relative:
        settings["background"] = level
    return Kernel(job.restore_tile, (z, y, x), settings, core=core)
