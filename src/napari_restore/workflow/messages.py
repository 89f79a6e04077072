"""Errors as one line for a terminal or a table."""

from pathlib import Path


def one_line(error: BaseException, source: Path | None = None) -> str:
    """Say what went wrong, starting with the file if the error is not about one already."""
    from ..io import FileError

    if isinstance(error, MemoryError):
        words = "out of memory. Use fewer workers, or a computer with more memory."
    elif isinstance(error, OSError | ValueError | TypeError | ImportError):
        words = str(error)
    else:
        words = f"{type(error).__name__}: {error}"
    named = source is None or isinstance(error, FileError)
    return " ".join((words if named else f"{source}: {words}").splitlines())
