"""Random numbers that belong to a pixel's position, so that overlapping tiles agree on them."""

import numpy as np

from ..engine import Floats, Triple
from ..engine.jit import jit, subroutine

# Each stratum costs a hash at every pixel, so their number is bounded.
_STRATA = 10


def uniform(key: tuple[int, ...], origin: Triple, shape: tuple[int, ...]) -> Floats:
    """Return numbers between 0 and 1, both excluded, for a box of pixels. Each key has its own."""
    return _field(_words(key, 1), 0, (*key, 1), origin, shape)


def stratified(
    key: tuple[int, ...], index: int, count: int, origin: Triple, shape: tuple[int, ...]
) -> Floats:
    """Return the `index`-th of `count` fields like `uniform`'s that form a Latin hypercube.

    In every ten fields in a row, each pixel has one number in each tenth of the interval, in an
    order of its own. Few fields then give far steadier statistics than independent ones.
    """
    group, place = divmod(index, _STRATA)
    strata = min(_STRATA, count - group * _STRATA)
    return _field(_words((*key, group), strata), place, (*key, group, 1 + place), origin, shape)


def _field(
    words: np.ndarray, place: int, key: tuple[int, ...], origin: Triple, shape: tuple[int, ...]
) -> Floats:
    """`words` and `place` choose each pixel's stratum, and `key` where in that it lies."""
    out, (pixels, own) = np.empty(shape), np.empty((2, shape[2]), np.uint64)
    _fill(words, place, _words(key, 1)[0], np.array(origin, np.int64), pixels, own, out)
    return out


def _words(key: tuple[int, ...], count: int) -> np.ndarray:
    return np.random.SeedSequence(key[0], spawn_key=key[1:]).generate_state(count, np.uint64)


@subroutine
def _mix(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@jit
def _fill(
    words: np.ndarray,
    place: int,
    jitter: np.uint64,
    origin: np.ndarray,
    pixels: np.ndarray,
    own: np.ndarray,
    out: Floats,
) -> None:
    """A pixel's stratum is the rank of its hash with ``words[place]`` among those with `words`."""
    columns = out.shape[2]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            start = _mix(_mix(np.uint64(origin[0] + z + 1)) + np.uint64(origin[1] + y))
            row = out[z, y]
            for x in range(columns):
                # SplitMix64's step is 2⁶⁴ over the golden ratio. The top 40 bits make a fraction.
                pixels[x] = start + np.uint64(origin[2] + x) * np.uint64(0x9E3779B97F4A7C15)
                own[x] = _mix(pixels[x] + words[place])
                row[x] = ((_mix(pixels[x] + jitter) >> np.uint64(24)) + 0.5) * 2.0**-40
            for word in words:
                for x in range(columns):
                    row[x] += _mix(pixels[x] + word) < own[x]
            for x in range(columns):
                row[x] /= words.size
