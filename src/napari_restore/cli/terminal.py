"""What a user sees of a run: a progress bar, and warnings and errors of one line each."""

import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..workflow.messages import TRACEBACK, one_line

PROGRAM = "napari-restore"
CANCELLED = 130


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and turn whatever stops it into one line and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _interrupted_by_termination():
            warnings.showwarning = lambda message, *_: complain(str(message), "warning")
            return command()
    except KeyboardInterrupt:
        complain("cancelled. No unfinished output was left.")
        return CANCELLED
    except Exception as error:
        if os.environ.get(TRACEBACK):
            raise
        complain(one_line(error))
        return 1


def leave_stopped_work() -> None:
    """End the process at once if a cancelled run is still inside a kernel or a library."""
    from ..engine.stopping import is_still_working
    from ..io.atomic import discard_unfinished

    if is_still_working():
        discard_unfinished()
        sys.stdout.flush()
        os._exit(CANCELLED)  # An orderly exit would wait for Dask's threads.


def complain(text: str, kind: str = "error") -> None:
    """Print one line on standard error."""
    say(f"{PROGRAM}: {kind}: {' '.join(text.splitlines())}", sys.stderr)


def say(line: str, file: Any = None) -> None:
    """Print a line above the progress bar."""
    from tqdm import tqdm

    tqdm.write(line, file or sys.stdout)
    (file or sys.stdout).flush()


@contextmanager
def progress_bar(title: str, quiet: bool) -> Iterator[Callable[[int, int], None]]:
    """Give a `progress` callback that draws a bar, if standard error is a terminal.

    Meanwhile, a `quiet` run does not say that it is compiling.
    """
    from tqdm import tqdm

    from ..engine.jit.first_run import LOG

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(desc=title, total=1, bar_format=layout, leave=False, disable=quiet or None) as bar:

        def show(done: int, total: int) -> None:
            bar.update(done / total - bar.n)

        def above_the_bar(record: logging.LogRecord) -> bool:
            if not quiet:
                say(record.getMessage(), sys.stderr)
            return False

        LOG.addFilter(above_the_bar)
        try:
            yield show
        finally:
            LOG.removeFilter(above_the_bar)


@contextmanager
def _interrupted_by_termination() -> Iterator[None]:
    """A queue's time limit sends SIGTERM, which must clear up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
