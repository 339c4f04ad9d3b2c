"""Runs a sweep's cells on this machine, each worker a fresh process with one thread.

`multiprocessing` would import the user's script again in every worker, and its pools can't tell
which job a dead worker had. Here a worker that dies fails its own cell and no other.
"""

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress

from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.running.parcel import Parcel
from caos_agents.support.machine import WORKER_ENVIRONMENT


def run_on_cores(
    cells: Sequence[Cell], parcel: Parcel, count: int
) -> Generator[Outcome, None, None]:
    """Each cell's outcome, as it comes. Closing the generator ends the workers."""
    waiting: queue.SimpleQueue[Cell] = queue.SimpleQueue()
    finished: queue.SimpleQueue[Outcome | BaseException] = queue.SimpleQueue()
    for cell in cells:
        waiting.put(cell)
    workers = [_Worker(parcel, waiting, finished) for _ in range(min(count, len(cells)))]
    try:
        for worker in workers:
            worker.start()
        for _ in cells:
            outcome = finished.get()
            if isinstance(outcome, BaseException):
                raise outcome
            yield outcome
    finally:
        for worker in workers:
            worker.stop()


class _Worker(threading.Thread):
    """Feeds cells to one process, a line of JSON each way, and replaces the process if it dies."""

    def __init__(
        self,
        parcel: Parcel,
        waiting: queue.SimpleQueue[Cell],
        finished: queue.SimpleQueue[Outcome | BaseException],
    ) -> None:
        super().__init__(daemon=True)
        self._parcel, self._waiting, self._finished = parcel, waiting, finished
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed = False
        self._spawning = threading.Lock()

    def run(self) -> None:
        try:
            while True:
                cell = self._waiting.get_nowait()
                with self._spawning:
                    if self._dismissed:
                        return
                    opening = b"" if self._process else pickle.dumps(self._parcel)
                    process = self._process = self._process or _spawn()
                self._finished.put(self._ask(process, opening, cell))
        except queue.Empty:
            pass
        except BaseException as error:
            self._finished.put(error)
        finally:
            self._retire()

    def stop(self) -> None:
        """End the process at once, whatever it is doing."""
        with self._spawning:
            self._dismissed = True
            if self._process:
                self._process.kill()
        if self.is_alive():
            self.join()

    def _ask(self, process: subprocess.Popen[bytes], opening: bytes, cell: Cell) -> Outcome:
        assert process.stdin
        assert process.stdout
        with suppress(OSError):
            process.stdin.write(opening + json.dumps(cell.settings).encode() + b"\n")
            process.stdin.flush()
            if (answer := process.stdout.readline()).endswith(b"\n"):
                return Outcome.decode(answer)
        reason = _cause_of_death(process.wait())
        self._retire()
        return cell.failed(reason)

    def _retire(self) -> None:
        with self._spawning:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def _spawn() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "caos_agents.experiments.running.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | WORKER_ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        # Ctrl-C must reach the sweep alone, or it would pass for a failure of the running cells.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # The same, on Windows.
    )


def _cause_of_death(status: int) -> str:
    if status >= 0:
        return f"the worker exited with status {status}"
    cause = f"the worker was ended by signal {-status} ({signal.strsignal(-status)})"
    return cause + ("; if memory ran out, use fewer --workers" if -status == 9 else "")
