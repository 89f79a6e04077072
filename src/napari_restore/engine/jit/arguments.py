"""A kernel's arguments as its machine code takes them, in numba's calling convention."""

import ctypes
from typing import Any, NamedTuple, TypeAlias

import numpy as np


class ArrayKind(NamedTuple):
    dtype: np.dtype
    ndim: int
    contiguous: bool
    writeable: bool


Kinds: TypeAlias = tuple[Any, ...]
"""For each argument, the fields of an `ArrayKind` or the type of a number."""


def flattened(arguments: tuple[Any, ...]) -> tuple[Kinds, list[Any]]:
    """Return the arguments' kinds, and the numbers and addresses that stand for them."""
    kinds: list[Any] = []
    words: list[Any] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            flags = each.flags
            kinds.append((each.dtype, each.ndim, flags.c_contiguous, flags.writeable))
            # The two null pointers say that neither numba nor Python owns the array.
            words += (None, None, each.size, each.itemsize, each.ctypes.data)
            words += each.shape + each.strides
        else:
            kinds.append(type(each))
            words.append(each)
    return tuple(kinds), words


def described(kinds: Kinds) -> list[ArrayKind | np.dtype]:
    """Spell the kinds out. Python's numbers count as NumPy's widest."""
    return [ArrayKind(*kind) if isinstance(kind, tuple) else _number(kind) for kind in kinds]


def c_types(kinds: Kinds) -> list[Any]:
    """Return the C type of each word of `flattened`."""
    address, count = ctypes.c_void_p, ctypes.c_ssize_t
    found: list[Any] = []
    for kind in described(kinds):
        if isinstance(kind, ArrayKind):
            found += [address, address, count, count, address] + [count] * (2 * kind.ndim)
        else:
            found.append(np.ctypeslib.as_ctypes_type(kind))
    return found


def _number(kind: type) -> np.dtype:
    dtype: np.dtype = np.dtype(kind)
    if dtype.kind not in "biuf":
        raise TypeError(f"A kernel takes arrays and real numbers, not a {kind.__name__}.")
    return dtype
