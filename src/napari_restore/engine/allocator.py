"""glibc's allocator in a Dask worker."""

import ctypes
import functools
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DASKS_SETTING = "65536"


@functools.cache
def reuse_tile_memory() -> None:
    """Set the limits that glibc would reach by itself, had Dask not fixed them for its workers.

    Under Dask's, every tile's arrays are mapped and cleared afresh, which takes several times as
    long as filtering them. Any other setting is the user's, and is left alone.
    """
    if sys.platform != "linux" or os.environ.get("MALLOC_TRIM_THRESHOLD_") != _DASKS_SETTING:
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
