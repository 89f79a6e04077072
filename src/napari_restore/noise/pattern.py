"""How noise is laid out in space. Every model has these fields beside its law of variance."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

import numpy as np

from ..engine import checks

Row: TypeAlias = tuple[float, ...]
Table: TypeAlias = tuple[Row, ...]

BLOCK = 8
"""The width of the DCT in which spectra are measured and stored."""


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """What `estimate_noise` found beyond the level. None means white, even and unstriped."""

    spectrum: Table | None = field(default=None, repr=False)
    """The relative variance of each coefficient of an 8×8 DCT, vertical frequency first."""
    across: Table | None = field(default=None, repr=False)
    """Factors on the standard deviation, on an even grid from one corner to the opposite one."""
    along_z: Row | None = field(default=None, repr=False)
    """Further factors on it, evenly spaced from the first plane to the last."""
    stripes: Row | None = field(default=None, repr=False)
    """The standard deviation of the rows' offsets and of the columns', in the image's units."""
    jitter: Row | None = field(default=None, repr=False)
    """The standard deviation of the rows' displacement along y and along x, in pixels."""
    two_way: float | None = field(default=None, repr=False)
    """How many pixels the even rows lie to the right, and the odd ones to the left."""
    doubt: float | None = field(default=None, repr=False, compare=False)
    """The expected error of the variance's natural logarithm. None for a model that was given."""

    def __post_init__(self) -> None:
        _settle(self, "spectrum", (BLOCK, BLOCK), "8 rows of 8 numbers", above=0)
        _settle(self, "across", (None, None), "rows of equally many numbers", above=0)
        _settle(self, "along_z", (None,), "a list of numbers", above=0)
        _settle(self, "stripes", (2,), "two numbers", least=0)
        _settle(self, "jitter", (2,), "two numbers", least=0)
        for name, bounds in (("two_way", {"least": -64, "most": 64}), ("doubt", {"least": 0})):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.number(name, getattr(self, name), **bounds))


PATTERN_FIELDS = tuple(each.name for each in fields(Pattern))


def described_faults(noise: Pattern) -> list[str]:
    """Return a phrase for each fault that the noise has."""
    faults = []
    if noise.jitter and any(noise.jitter):
        faults.append(f"rows that jitter by {math.hypot(*noise.jitter):.2g} pixels")
    if noise.two_way:
        faults.append(f"odd and even rows that lie {2 * abs(noise.two_way):.2g} pixels apart")
    for name, size in zip(("row", "column"), noise.stripes or (), strict=False):
        faults += [f"{name} offsets of {size:.3g}"] if size else []
    return faults


def _settle(
    pattern: Pattern, name: str, shape: tuple[int | None, ...], wanted: str, **bounds: float
) -> None:
    """Check a field, and keep it as tuples so that models can be compared and hashed."""
    given = getattr(pattern, name)
    if given is None:
        return
    array = np.array(given, dtype=object)
    lengths = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or not array.size or any(a not in (None, b) for a, b in lengths):
        raise ValueError(f"{name} must be {wanted}, or None, not {given!r}.")

    def checked(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return tuple(map(checked, part))
        return checks.number(name, part, **bounds)

    object.__setattr__(pattern, name, checked(array))
