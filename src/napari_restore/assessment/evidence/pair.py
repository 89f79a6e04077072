"""The pixels that evidence is taken from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine import Floats


class Pair(NamedTuple):
    """One (z, y, x) part of an image and of its result, both NaN where either is missing."""

    before: Floats
    after: Floats

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.before).all())

    def transposed(self) -> "Pair":
        """Exchange rows and columns."""
        before, after = (np.ascontiguousarray(each.swapaxes(1, 2)) for each in self)
        return Pair(before, after)

    def trimmed(self) -> "Pair":
        """Leave out the margins in which every pixel is missing. One must be valid."""
        box = box_around(~np.isnan(self.before))
        return Pair(self.before[box], self.after[box])


def box_around(valid: NDArray[np.bool_]) -> tuple[slice, ...]:
    spans = (np.flatnonzero(valid.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(span[0], span[-1] + 1) for span in spans)
