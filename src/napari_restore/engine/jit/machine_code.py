"""Machine code for this processor: making it from LLVM's language, and running it."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

from .arguments import Kinds, c_types

VECTOR_BYTES = 64
# What a function compiled by numba returns, unless it raised: it gave a value, or None.
_SUCCESS = (0, -2)


class MachineCode(NamedTuple):
    entry: str
    """The kernel's symbol."""
    result: str | None
    """The NumPy type of the number that it returns."""
    needs: list[str]
    """The symbols of other libraries' functions that it calls, such as ``sqrtf``."""
    content: bytes
    """An object file."""

    @classmethod
    def of(cls, assembly: str, kinds: Kinds, result: str | None) -> "MachineCode":
        """Translate the module in which numba has defined a kernel and its subroutines."""
        module = llvm.parse_assembly(assembly)
        defined = [each for each in module.functions if not each.is_declaration]
        [entry] = (each for each in defined if each.linkage == llvm.Linkage.external)
        if len(list(entry.arguments)) != 2 + len(c_types(kinds)):
            raise RuntimeError(
                "This version of numba passes arguments in a way that napari-restore does not "
                "know. Install a newer napari-restore, or an older numba."
            )
        declared = (each.name for each in module.functions if each.is_declaration)
        needs = [name for name in declared if not name.startswith("llvm.")]
        return cls(entry.name, result, needs, _machine().emit_object(module))

    def lacks_symbols(self) -> bool:
        """Tell whether it calls a function that only numba supplies, as it may on some systems."""
        if not self.needs:
            return False
        _engine()  # The first one makes the process's own symbols known to LLVM.
        return not all(llvm.address_of_symbol(name) for name in self.needs)


class Loaded:
    """A kernel in executable memory."""

    def __init__(self, code: MachineCode, kinds: Kinds, name: str) -> None:
        self.name = name
        self.result: Any = np.ctypeslib.as_ctypes_type(np.dtype(code.result or "intp"))
        self.returns = code.result is not None
        self.engine = _engine()
        self.engine.add_object_file(llvm.ObjectFileRef.from_data(code.content))
        self.engine.finalize_object()
        # The first two parameters are the places for the result and for an exception.
        prototype = ctypes.CFUNCTYPE(
            ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, *c_types(kinds)
        )
        self.function = prototype(self.engine.get_function_address(code.entry))

    def __call__(self, words: list[Any]) -> Any:
        result, exception = self.result(), ctypes.c_void_p()
        if self.function(ctypes.byref(result), ctypes.byref(exception), *words) not in _SUCCESS:
            raise RuntimeError(
                f"The kernel {self.name} failed. Run with NUMBA_DISABLE_JIT=1 to see why."
            )
        return result.value if self.returns else None


@cache
def processor() -> tuple[str, str, str]:
    """Return LLVM's words for this system, its processor, and that processor's features."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, jit=True)


def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
