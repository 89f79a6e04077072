"""From a Python function to machine code, through numba. Only a first run imports this."""

import inspect
import threading
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from . import Function, vector_instructions  # noqa: F401  The latter teaches numba `simd`.
from .arguments import ArrayKind, Kinds, described
from .machine_code import MachineCode

_OPTIONS = {
    # Everything but "nnan" and "ninf", which would delete the tests for missing pixels.
    "fastmath": {"nsz", "arcp", "contract", "reassoc"},
    "error_model": "numpy",
    # Without numba's allocator and its wrappers, the code needs nothing of numba to run.
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_known: set[Function] = set()
_lock = threading.Lock()


def compiled(function: Function, kinds: Kinds, subroutines: set[Function]) -> MachineCode:
    """Compile a kernel, which may call the `subroutines`."""
    with _lock:
        for called in subroutines - _known:
            _define(called)
            _known.add(called)
    signature = tuple(_numba_type(kind) for kind in described(kinds))
    dispatcher = numba.njit(signature, **_OPTIONS)(function)
    returned = dispatcher.nopython_signatures[0].return_type
    if not isinstance(returned, numba.types.Number | numba.types.Boolean | numba.types.NoneType):
        raise TypeError(f"{function.__qualname__} must return a number or None, not {returned}.")
    result = None if returned == numba.none else numba.np.numpy_support.as_dtype(returned).name
    return MachineCode.of(dispatcher.inspect_llvm(signature), kinds, result)


def provide_symbols() -> None:
    """Have numba make its own functions known to LLVM, as it does before its first compilation."""
    numba.njit(())(lambda: None)


def _define(called: Function) -> None:
    body = inspect.unwrap(called)  # One kernel that calls another gets its Python body.
    overload(called, jit_options=_OPTIONS, strict=False)(lambda *arguments: body)


def _numba_type(kind: ArrayKind | np.dtype) -> Any:
    if not isinstance(kind, ArrayKind):
        return numba.from_dtype(kind)
    layout = "C" if kind.contiguous else "A"
    return numba.types.Array(numba.from_dtype(kind.dtype), kind.ndim, layout, not kind.writeable)
