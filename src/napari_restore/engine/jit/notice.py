"""Telling the user why a first run takes long."""

import logging
import threading

LOG = logging.getLogger(__name__)
"""Unless a front end or the user's program directs it elsewhere, Python prints it on stderr."""
_NOTICE = (
    "napari-restore is compiling its code for this processor, which takes some 10 seconds. "
    "The code is kept, so later runs start at once."
)
_wanted, _given = threading.Event(), threading.Event()


def announce_compiling() -> None:
    """From now on, say so the first time that a kernel is not in the cache. For large methods."""
    _wanted.set()


def compiling() -> None:
    """Note that a kernel is about to be compiled."""
    if _wanted.is_set() and not _given.is_set():
        _given.set()
        LOG.warning(_NOTICE)
