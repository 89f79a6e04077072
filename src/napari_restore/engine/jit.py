"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Everything but "nnan" and "ninf", which would delete the tests for missing pixels.
FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}


def jit(function: Callable[..., Any]) -> Any:
    """Compile a serial kernel that releases the GIL, cached wherever a cache can be written."""
    options = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        kernel = numba.njit(**options)(function)
    # Pickled by name, a kernel sent to a cluster finds the worker's cache instead of recompiling.
    kernel.__reduce_ex__ = lambda protocol: function.__qualname__
    return kernel
