"""A progress bar that stays out of the way: on a terminal only, and only for a long job."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_PATIENCE_SECONDS = 1.0


class Advance(Protocol):
    """Records that `n` more units of a job are done."""

    def __call__(self, n: float = 1) -> None: ...


class _Job:
    def __init__(self, description: str, total: float | None) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.started = time.monotonic()
        self.bar: TaskID | None = None


class _Board:
    """The bars of all running jobs. A terminal has room for one live display, so they share it."""

    def __init__(self) -> None:
        self._jobs: list[_Job] = []
        self._display: Progress | None = None
        self._alarm: threading.Timer | None = None
        self._lock = threading.RLock()

    def add(self, job: _Job) -> None:
        with self._lock:
            self._jobs.append(job)
            if self._alarm is None:
                self._set_alarm()

    def _set_alarm(self) -> None:
        """A job may go a long time without a step to report, and must be shown all the same."""
        self._alarm = threading.Timer(_PATIENCE_SECONDS / 4, self._wake)
        self._alarm.daemon = True
        self._alarm.start()

    def _wake(self) -> None:
        with self._lock:
            self._show()
            self._alarm = None
            if self._jobs:
                self._set_alarm()

    def advance(self, job: _Job, n: float) -> None:
        with self._lock:
            job.done += n
            if self._display and job.bar is not None:
                self._display.update(job.bar, completed=job.done)

    def _show(self) -> None:
        with self._lock:
            for each in self._jobs:
                if each.bar is None and time.monotonic() - each.started >= _PATIENCE_SECONDS:
                    self._display = self._display or _open_display()
                    each.bar = self._display.add_task(
                        each.description, total=each.total, completed=int(each.done)
                    )

    def remove(self, job: _Job) -> None:
        with self._lock:
            self._jobs.remove(job)
            if self._display and job.bar is not None:
                self._display.remove_task(job.bar)
                job.bar = None
                if not self._display.tasks:
                    self._display.stop()
                    self._display = None


def _open_display() -> "Progress":
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=math.inf,
        redirect_stdout=False,
    )
    display.start()
    return display


_BOARD = _Board()


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show how far a job has come, on standard error. `total` is `None` where it isn't known."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda n=1: None
        return
    job = _Job(description, total)
    _BOARD.add(job)
    try:
        yield lambda n=1: _BOARD.advance(job, n)
    finally:
        _BOARD.remove(job)
