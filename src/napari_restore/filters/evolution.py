"""One step of the evolution equation of Klaine, Vozel and Chehdi, on planes stacked along z.

Numbers in brackets are the paper's equations.
"""

from dataclasses import dataclass

import numpy as np

from ..engine import Floats
from ..engine.jit import jit, subroutine
from ..engine.simd import load, splat, store, total, where_above
from ..noise.correlation import autocorrelation
from . import stencils
from .stencils import Indices

# The paper leaves these open. Contrasts are in standard deviations of the noise that is left.
_BLUR = np.exp(-0.5 * (np.arange(-2, 3) / 0.8) ** 2)
_BLUR /= _BLUR.sum()
# A weaker gradient is lost in the noise, and gives a level line no direction.
_PERCEIVED = 0.7
# Without a gradient, neighbours that differ by about this much are still the same ground.
_FLAT_RANGE = 1.1
# In pixels: under 1, so that a line along an axis takes in neither row beside it.
_LINE_HALF_WIDTH = 0.9


@dataclass(frozen=True)
class Evolution:
    """The parts of the equation that stay the same from step to step."""

    size: int
    variant: str
    time_step: float
    level: float
    """The noise variance at the start, or with `relative` its ratio to the squared mean."""
    relative: bool
    correlation: tuple[float, ...] = (0.0, 0.0)

    @property
    def reach(self) -> int:
        """How far one step looks."""
        return self.size // 2 + (0 if self.variant == "plain" else _BLUR.size // 2)

    def step(self, values: Floats, complete: bool, left: float) -> Floats:
        """Advance (5), with the share `left` of the noise's σ. Each side loses `reach` pixels."""
        shape, margin = values.shape, (0, self.reach, self.reach)
        plain, level = self.variant == "plain", self.level * left * left
        u = stencils.flat(values)
        out = np.empty_like(u)
        _advance(
            u,
            u if plain else _blurred(u, shape[2], complete),
            stencils.starts(shape, margin),
            shape[2],
            self.size // 2,
            plain,
            self.variant == "level_lines",
            level,
            level * _blur_gain(self.correlation),
            self.relative,
            self.time_step,
            out,
        )
        return stencils.core(out, shape, margin)


def _blur_gain(correlation: tuple[float, ...]) -> float:
    """Return how many times more variance the blur leaves of this noise than of white noise."""
    overlaps = np.correlate(_BLUR, _BLUR, "full")
    lags = np.arange(overlaps.size) - overlaps.size // 2
    return float(np.prod(autocorrelation(correlation, lags) @ overlaps / overlaps.max()))


def _blurred(u: Floats, row: int, complete: bool) -> Floats:
    """Return the paper's u_σ: a Gaussian blur of the valid pixels, NaN where one is missing."""
    if complete:
        return _blur(u, row)
    valid = ~np.isnan(u)
    shares = _blur(valid.astype(float), row)
    shares[~valid | (shares == 0)] = np.nan
    return _blur(np.where(valid, u, 0), row) / shares


def _blur(line: Floats, row: int) -> Floats:
    down, out = np.zeros(line.size), np.zeros(line.size)
    _blur_along(line, row, _BLUR, down)
    _blur_along(down, 1, _BLUR, out)
    return out


@jit
def _blur_along(source: Floats, step: int, weights: Floats, target: Floats) -> None:
    for i in range(2 * step, source.size - 8 - 2 * step, 8):
        far = load(source, i - 2 * step) + load(source, i + 2 * step)
        near = load(source, i - step) + load(source, i + step)
        store(target, i, weights[0] * far + weights[1] * near + weights[2] * load(source, i))


@subroutine
def _slope(smooth: Floats, i: int, step: int) -> Floats:
    """Return the central difference, or 0 beside a missing pixel."""
    slope = 0.5 * (load(smooth, i + step) - load(smooth, i - step))
    return where_above(slope, -np.inf, slope, 0.0)


@subroutine
def _sums(
    u: Floats,
    smooth: Floats,
    i: int,
    row: int,
    reach: int,
    limit: Floats,
    growth: Floats,
    gy: Floats,
    gx: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the count, sum and sum of squares of a support's differences from its centre.

    It holds the pixels whose contrast c has c² < limit + growth · c, near the line at right angles
    to the gradient (gy, gx). A gradient of zero sets no line.
    """
    x, s = load(u, i), load(smooth, i)
    width = _LINE_HALF_WIDTH**2 * (gy * gy + gx * gx)
    n = sums = squares = splat(0.0)
    for dy in range(-reach, reach + 1):
        across = gy * dy - gx * reach
        for k in range(i + dy * row - reach, i + dy * row + reach + 1):
            d, contrast = load(u, k) - x, load(smooth, k) - s
            contrast = where_above(across * across, width, np.inf, contrast * (contrast - growth))
            n = where_above(limit, contrast, n + 1, n)
            sums = where_above(limit, contrast, sums + d, sums)
            squares = where_above(limit, contrast, squares + d * d, squares)
            across += gx
    return n, sums, squares


@jit
def _advance(
    u: Floats,
    smooth: Floats,
    starts: Indices,
    row: int,
    reach: int,
    plain: bool,
    lines: bool,
    level: float,
    contrast_level: float,
    relative: bool,
    time_step: float,
    out: Floats,
) -> None:
    zero, everything = splat(0.0), splat(np.inf)
    for i in starts:
        x, s = load(u, i), load(smooth, i)
        unit = contrast_level * s * s if relative else splat(contrast_level)
        gy, gx = _slope(smooth, i, row), _slope(smooth, i, 1)
        gradient, perceived = gy * gy + gx * gx, _PERCEIVED**2 * unit
        # (15) finds contours, and (12) gives them the support (13) and other pixels (14).
        limit = where_above(gradient, perceived, gradient, _FLAT_RANGE**2 * unit + perceived)
        gy = where_above(gradient, perceived, gy, 0.0) if lines else zero
        gx = where_above(gradient, perceived, gx, 0.0) if lines else zero
        # Under speckle the limit follows both pixels, as c² / (s · s'), or it would darken.
        growth = where_above(s, 0.0, limit / s, 0.0) if relative else zero
        limit = everything if plain else limit
        n, sums, squares = _sums(u, smooth, i, row, reach, limit, growth, gy, gx)

        # (10) and (11): an isolated pixel takes its 3×3 window. L is 1, 3, 4 for R = 3, 5, 7.
        few = reach + 0.5
        if total(where_above(n, few, 0.0, 1.0)):
            near = _sums(u, smooth, i, row, min(reach, 1), everything, zero, zero, zero)
            sums = where_above(n, few, sums, near[1])
            squares = where_above(n, few, squares, near[2])
            n = where_above(n, few, n, near[0])

        shift = sums / n
        variance, mean = squares / n - shift * shift, x + shift
        noise = level / (1 + level) * (mean * mean + variance) if relative else splat(level)
        # (9), in which 1 − K is noise / variance by (6) and (7).
        store(out, i, x + time_step * where_above(variance, noise, noise / variance, 1.0) * shift)
