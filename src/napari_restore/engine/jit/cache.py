"""Machine code on disk, under a name that changes with anything that would change the code."""

import hashlib
import inspect
import json
import os
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from .arguments import Kinds, described
from .machine_code import MachineCode, processor

_HERE = Path(__file__).parent
_PACKAGE = __name__.partition(".")[0]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def name_of(function: Callable[..., Any], kinds: Kinds) -> str:
    """Name the file of a kernel for these arguments, on this processor."""
    parts = (_toolchain(), described(kinds), list(_ingredients(function, set())))
    return f"{function.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}.kernel"


def read(name: str) -> MachineCode | None:
    """Return the stored code, unless there is none or it is damaged."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, body = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(body).digest() == checksum:
                header, _, content = body.partition(b"\n")
                return MachineCode(**json.loads(header), content=content)
    return None


def write(name: str, code: MachineCode) -> None:
    """Store the code in the first folder that can be written, if there is one."""
    header = code._asdict()
    content = header.pop("content")
    body = json.dumps(header).encode() + b"\n" + content
    for folder in _folders():
        unfinished = folder / f"{name}.{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(hashlib.sha256(body).digest() + body)
            unfinished.replace(folder / name)
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
        else:
            return


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / _PACKAGE
        return
    yield _HERE / "__pycache__"
    from platformdirs import user_cache_path

    yield user_cache_path("napari-restore", appauthor=False)


@cache
def _toolchain() -> tuple[Any, ...]:
    sources = [path.read_bytes() for path in sorted(_HERE.glob("*.py"))]
    digest = hashlib.sha256(b"".join(sources)).hexdigest()
    return sys.implementation.cache_tag, llvmlite.__version__, processor(), digest


def _ingredients(value: Any, seen: set[Any]) -> Iterator[Any]:
    """Yield a function's bytecode, and that of the functions and the constants that it names."""
    if isinstance(value, FunctionType):
        function = inspect.unwrap(value)
        yield function.__qualname__, function.__defaults__
        if function not in seen:
            seen.add(function)
            yield from _of_code(function.__code__, function.__globals__, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield value


def _of_code(code: CodeType, namespace: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        is_code = isinstance(constant, CodeType)
        yield from _of_code(constant, namespace, seen) if is_code else [constant]
    for name in code.co_names:
        value = namespace.get(name)
        is_ours = isinstance(value, ModuleType) and value.__name__.startswith(_PACKAGE)
        for each in map(vars(value).get, code.co_names) if is_ours else [value]:
            yield from _ingredients(each, seen)
