"""Running many small jobs on threads, with progress and cancelling."""

import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from . import checks
from .hints import Progress

T = TypeVar("T")


class Cancelled(Exception):
    """Raised by a method whose `progress` callback returned False."""


def thread_count(workers: int | None) -> int:
    """Return `workers`, or the number of cores this process may use."""
    if workers is not None:
        return checks.whole("workers", workers)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def tell(progress: Progress, done: int, total: int) -> None:
    """Report progress, and raise `Cancelled` if the answer is False."""
    if progress is not None and progress(done, total) is False:
        raise Cancelled("The run was cancelled.")


def run_each(
    job: Callable[[T], object], items: Sequence[T], workers: int | None, progress: Progress = None
) -> None:
    """Call `job` on every item. `progress` is only called from the calling thread.

    The caller works too, so one worker starts no thread. After an error or a cancel, running jobs
    finish and no other begins.
    """
    helpers = min(thread_count(workers), len(items)) - 1
    waiting: queue.SimpleQueue[T] = queue.SimpleQueue()
    for item in items:
        waiting.put(item)
    finished: list[None] = []
    errors: list[BaseException] = []

    def work(watcher: Progress) -> None:
        try:
            while not errors:
                if len(finished) < len(items):
                    tell(watcher, len(finished), len(items))
                try:
                    item = waiting.get_nowait()
                except queue.Empty:
                    return
                job(item)
                finished.append(None)
        except BaseException as error:
            errors.append(error)

    threads = [threading.Thread(target=work, args=(None,)) for _ in range(helpers)]
    for thread in threads:
        thread.start()
    work(progress)
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    tell(progress, len(items), len(items))
