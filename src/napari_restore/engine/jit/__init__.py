"""The one way kernels are compiled.

numba compiles a kernel once, into machine code that is kept on disk. Later processes load that
code without importing numba, whose start takes longer than filtering a large image.
"""

import os
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from . import cache, first_run
from .arguments import Kinds, flattened
from .machine_code import Loaded, MachineCode

Function = Callable[..., Any]

_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_callable_from_kernels: set[Function] = set()


def jit(function: Function) -> Any:
    """Make a serial kernel that releases the GIL, compiled for each kind of arguments it meets.

    It takes arrays and numbers by position, and returns one number or nothing. It cannot make an
    array, so its caller passes those for the result and for scratch.
    """
    if _DISABLED:
        return function
    variants: dict[Kinds, Loaded] = {}
    lock = threading.Lock()

    @wraps(function)
    def kernel(*arguments: Any) -> Any:
        kinds, words = flattened(arguments)
        if kinds not in variants:
            with lock:
                if kinds not in variants:
                    variants[kinds] = _loaded(function, kinds)
        return variants[kinds](words)

    _callable_from_kernels.add(kernel)
    return kernel


def subroutine(function: Function) -> Any:
    """Mark a function that only kernels call. Called from Python, it runs uncompiled."""
    _callable_from_kernels.add(function)
    return function


def _loaded(function: Function, kinds: Kinds) -> Loaded:
    name = cache.name_of(function, kinds)
    code = cache.read(name)
    if code is None:
        code = _compiled(function, kinds)
        cache.write(name, code)
    elif code.lacks_symbols():
        from . import compiler

        compiler.provide_symbols()
    return Loaded(code, kinds, function.__qualname__)


def _compiled(function: Function, kinds: Kinds) -> MachineCode:
    first_run.compiling()
    from . import compiler

    return compiler.compiled(function, kinds, _callable_from_kernels)
