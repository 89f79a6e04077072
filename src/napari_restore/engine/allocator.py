"""Keeping glibc's allocator from clearing every tile's memory afresh."""

import ctypes
import functools
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DASKS_SETTING = "65536"


@functools.cache
def reuse_tile_memory() -> None:
    """Set the limits that glibc reaches by itself once it has seen a large block freed.

    Until then, and always under the setting that Dask gives its workers, a tile's arrays are
    mapped and cleared anew, which takes several times as long as filtering them. Any other setting
    is the user's, and is left alone.
    """
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", _DASKS_SETTING)
    if sys.platform != "linux" or setting != _DASKS_SETTING:
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
