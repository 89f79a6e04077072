"""Running a job off the GUI thread, so that it can be cancelled and always reports its end."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from qtpy.QtCore import QObject, QTimer, Signal

from ..engine import Cancelled

Report: TypeAlias = Callable[[int, int], bool]
Job: TypeAlias = Callable[[Report], Any]
"""Takes a ``progress(done, total)`` callback, which answers False once the job is cancelled."""

_POLL_MS = 10


@dataclass
class _State:
    """All that the two threads share. It holds no Qt object, so it may outlive the window."""

    cancelled: bool = False
    progress: tuple[int, int] = (0, 0)
    result: Any = None
    error: BaseException | None = None
    ended: bool = False

    def report(self, done: int, total: int) -> bool:
        self.progress = (done, total)
        return not self.cancelled

    def work(self, job: Job) -> None:
        try:
            self.result = job(self.report)
        except BaseException as error:
            self.error = error
        finally:
            self.ended = True


class Runner(QObject):
    """Runs one job at a time. Deleting the runner cancels its job.

    A job ends in one of `succeeded`, `failed` and `cancelled`, and then in `ended`.
    """

    progressed = Signal(int, int)
    succeeded = Signal(object)
    failed = Signal(object)
    cancelled = Signal()
    ended = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._running: list[_State] = []
        # Polling, unlike a signal from the job's thread, cannot reach a deleted object.
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        running = self._running
        self.destroyed.connect(lambda: _cancel(running))

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, job: Job) -> None:
        """Start `job`, unless one is running."""
        if self.busy:
            return
        state = _State()
        self._running.append(state)
        threading.Thread(target=state.work, args=(job,), name="napari-restore", daemon=True).start()
        self._timer.start()

    def cancel(self) -> None:
        """Ask the job to stop. Whatever it still returns or raises is dropped."""
        _cancel(self._running)

    def _poll(self) -> None:
        state = self._running[0]
        if not state.ended:
            self.progressed.emit(*state.progress)
            return
        self._timer.stop()
        self._running.clear()
        if state.cancelled or isinstance(state.error, Cancelled):
            self.cancelled.emit()
        elif state.error is not None:
            self.failed.emit(state.error)
        else:
            self.succeeded.emit(state.result)
        self.ended.emit()


def _cancel(running: list[_State]) -> None:
    for state in running:
        state.cancelled = True
