"""Sharpening an estimate's edges with a second image of the same scene."""

from ..engine import Floats


def guided(
    noisy: Floats,
    estimate: Floats,
    guide: Floats,
    sigma: float,
    correlation: tuple[float, float, float],
    volume: bool,
) -> Floats:
    raise NotImplementedError("guide")
