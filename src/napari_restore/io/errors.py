"""The one error that file operations raise, and the translation of libraries' errors into it."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_WARNING_FILTERS = threading.RLock()


class FileError(OSError, ValueError):
    """A file cannot be read or written. The message is one line: file, cause and remedy."""


class MissingFileError(FileError, FileNotFoundError):
    """There is nothing at the path."""


class ExistingFileError(FileError, FileExistsError):
    """Something is at the path already."""


def refusal(path: Path, message: str, kind: type[FileError] = FileError) -> FileError:
    """Make an error of one line that starts with the path."""
    return kind(" ".join(f"{path}: {message}".splitlines()))


def damaged(path: Path, cause: str) -> FileError:
    """Make the error for a file that is cut off or corrupt."""
    return refusal(path, f"the file is cut off or corrupt ({cause}). Copy or export it again.")


def require_bytes(path: Path, claimed: int, held: int) -> None:
    """Refuse a header that claims more than the file can hold."""
    if claimed > held:
        raise damaged(path, f"its header needs {claimed:,} bytes, but it holds at most {held:,}")


@contextmanager
def reading(path: Path, *, quote: bool = True) -> Iterator[None]:
    """Turn whatever a format's library raises into a `FileError`.

    With ``quote=False`` the library's words, which may repeat header fields, are left out.
    """
    try:
        yield
    except FileError:
        raise
    except MemoryError as error:
        raise refusal(path, "it does not fit in memory. Read it with lazy=True.") from error
    except FileNotFoundError as error:
        missing = Path(error.filename or path)
        raise refusal(missing, "no such file. Check the path.", MissingFileError) from error
    except PermissionError as error:
        raise refusal(path, "permission denied. Ask for read access.") from error
    except Exception as error:
        if not quote:
            raise damaged(path, type(error).__name__) from None
        # rasterio keeps GDAL's explanation in the cause.
        words = " ".join(str(error.__cause__ or error).split())[:160].rstrip(".")
        raise damaged(path, words or type(error).__name__) from error


@contextmanager
def quiet(logger: str) -> Iterator[None]:
    """Hold back a library's warnings, and this thread's entries in its log, over a header."""
    thread = threading.get_ident()

    def from_elsewhere(entry: logging.LogRecord) -> bool:
        return entry.thread != thread

    # catch_warnings swaps global state, so two threads must not interleave in it.
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logging.getLogger(logger).addFilter(from_elsewhere)
        try:
            yield
        finally:
            logging.getLogger(logger).removeFilter(from_elsewhere)
