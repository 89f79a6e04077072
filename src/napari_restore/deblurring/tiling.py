"""The shape of the tiles in which an image is deblurred."""

from collections.abc import Sequence

from ..engine import Triple
from .problem import Problem

# Beyond these sides, a wide PSF makes a tile no larger.
_LONGEST_IN_PLANE, _LONGEST_IN_VOLUME = 2048, 384


def even_core(problem: Problem, least: Sequence[int]) -> Triple:
    """Return a shape that divides the image evenly, with sides of about the `least` or more."""
    usual = (64, 192, 192) if problem.volume else (1, 512, 512)
    most = _LONGEST_IN_VOLUME if problem.volume else _LONGEST_IN_PLANE
    z, y, x = (
        -(-length // max(1, round(length / max(want, min(side, most)))))
        for length, want, side in zip(problem.grid.shape, usual, least, strict=True)
    )
    return z, y, x
