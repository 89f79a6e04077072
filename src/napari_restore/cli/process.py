"""Settings of the whole process. The command makes them; the library never does."""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_STARTING = 3.0
"""The seconds within which NumPy, SciPy and GDAL have been imported, even on a slow computer."""


@contextmanager
def tuned() -> Iterator[None]:
    """Spare a short command the time that would go into housekeeping.

    Importing makes hundreds of thousands of objects and next to no garbage. Python would search
    them for it again and again, and once more as it exits.
    """
    _reuse_tile_memory()
    gc.disable()
    resume = threading.Timer(_STARTING, gc.enable)
    resume.daemon = True
    resume.start()
    try:
        yield
    finally:
        resume.cancel()
        gc.freeze()
        gc.enable()


def _reuse_tile_memory() -> None:
    """Set the limits that glibc reaches by itself once it has seen a large block freed.

    Until then, a tile's arrays are mapped and cleared anew, which takes longer than filtering
    them. The user's own setting is left alone.
    """
    if sys.platform != "linux" or "MALLOC_TRIM_THRESHOLD_" in os.environ:
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
