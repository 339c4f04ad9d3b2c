"""Runs jobs in fresh processes, each with one thread.

`multiprocessing` would run the user's script again in every worker. Its pools, and loky's, can't
tell which job a dead worker had, and fail them all. Here a worker that dies fails its own job, and
no worker outlives the process that started it, however that ends.
"""

import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, Generic, Self, TypeVar

import cloudpickle

from caos_agents.support.machine import WORKER_ENVIRONMENT
from caos_agents.support.progress import Advance

Job = TypeVar("Job")
Result = TypeVar("Result")

_PROGRAM = f"from {__name__} import serve; serve()"


class WorkerDiedError(Exception):
    """It says how the process ended."""


class Worker:
    """A process, which calls `warm_up` while it waits for a pool. A `quiet` one prints nothing."""

    def __init__(self, warm_up: Callable[[], object] | None = None, *, quiet: bool) -> None:
        path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env=os.environ | WORKER_ENVIRONMENT | path,
            # Ctrl-C must reach this process alone, or it would pass for a failure of the jobs.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Likewise.
        )
        with suppress(OSError):  # If it has died already, the first question finds that out.
            _send(warm_up, self._process.stdin)

    def ask(self, question: object, advance: Advance) -> Any:
        """Its answer. Until that comes, its progress is passed on."""
        with suppress(OSError, EOFError):
            _send(question, self._process.stdin)
            while True:
                is_answer, message = pickle.loads(_receive(self._process.stdout))
                if is_answer:
                    return message
                advance(message)
        status = self._process.wait()
        if status >= 0:
            raise WorkerDiedError(f"the worker exited with status {status}")
        raise WorkerDiedError(
            f"the worker was ended by signal {-status} ({signal.strsignal(-status)})"
            + ("; if memory ran out, use fewer --workers" if status == -9 else "")
        )

    def kill(self) -> None:
        """Stop it at once, whatever it is doing. Any thread may call this."""
        self._process.kill()

    def close(self) -> None:
        """Stop it, and free its pipes."""
        with suppress(OSError), self._process:
            self.kill()


class Pool(Generic[Job, Result]):
    """Shares jobs among `count` workers, from when its `with` block begins until it ends.

    Each worker calls `prepare` once, and what that returns on each of its jobs. A pool that is
    `helping` only saves this process time, which takes jobs too and repeats those that fail. So
    its workers are quiet, and aren't replaced.
    """

    def __init__(
        self,
        jobs: Iterable[Job],
        prepare: Callable[[], Callable[[Job, Advance], Result]],
        count: int,
        *,
        helping: bool = False,
        advance: Advance = lambda n=1: None,
        started: Iterable[Worker] = (),
    ) -> None:
        self._waiting = deque(enumerate(jobs))
        self._prepare, self._helping, self._advance = prepare, helping, advance
        self._owed = len(self._waiting)
        self._finished: queue.SimpleQueue[tuple[int, Any] | BaseException] = queue.SimpleQueue()
        self._spares, self._working = list(started), set[Worker]()
        self._hiring, self._closed = threading.Lock(), False
        self._threads = [
            threading.Thread(target=self._feed, daemon=True) for _ in range(min(count, self._owed))
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._hiring:
            self._closed = True
            for worker in self._working:
                worker.kill()
        for thread in self._threads:
            thread.join()
        for worker in self._spares:
            worker.close()

    def take(self) -> Iterator[tuple[int, Job]]:
        """The jobs that no worker has begun, with their numbers, for this process to do."""
        while claimed := self._claim():
            self._owed -= 1
            yield claimed

    def results(self) -> Iterator[tuple[int, Result | WorkerDiedError]]:
        """The number and the result of each of the other jobs, as it comes."""
        while self._owed:
            try:
                finished = self._finished.get(timeout=1)  # On Windows, Ctrl-C ends no endless wait.
            except queue.Empty:
                continue
            if isinstance(finished, BaseException):
                raise finished
            self._owed -= 1
            yield finished

    def _claim(self) -> tuple[int, Job] | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _feed(self) -> None:
        try:
            while self._waiting and (worker := self._hire()):
                try:
                    self._employ(worker)
                finally:
                    with self._hiring:
                        self._working.remove(worker)
                    worker.close()
                if self._helping:
                    return
        except BaseException as error:
            if not self._helping:
                self._finished.put(error)

    def _hire(self) -> Worker | None:
        with self._hiring:
            if self._closed:
                return None
            worker = self._spares.pop() if self._spares else Worker(quiet=self._helping)
            self._working.add(worker)
            return worker

    def _employ(self, worker: Worker) -> None:
        """It takes a job only once it is ready, so one that is slow to start holds nothing up."""
        claimed = None
        try:
            worker.ask(self._prepare, self._advance)
            while claimed := self._claim():
                self._finished.put((claimed[0], worker.ask(claimed[1], self._advance)))
        except Exception as error:
            # If it dies before its first job, that one fails, or it would be replaced for ever.
            if claimed := claimed or self._claim():
                death = error if isinstance(error, WorkerDiedError) else WorkerDiedError(error)
                self._finished.put((claimed[0], death))


def serve() -> None:
    """A worker's whole life."""
    questions, answers = _take_pipes()
    asked: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, asked), daemon=True).start()
    if warm_up := pickle.loads(asked.get()):
        warm_up()
    work = pickle.loads(asked.get())()
    _send((True, None), answers)
    while True:
        result = work(pickle.loads(asked.get()), lambda n=1: _send((False, n), answers))
        _send((True, result), answers)


def _listen(questions: IO[bytes], asked: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the parent does, even by `kill -9`. Leave then, in mid-job too."""
    with suppress(EOFError, OSError):
        while True:
            asked.put(_receive(questions))
    os._exit(0)


class _NoTerminal(io.TextIOWrapper):
    """Keeps a job's progress bars from drawing over the parent's."""

    def isatty(self) -> bool:
        return False


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the parent's pipes off descriptors 0 and 1.

    What a user's code reads or prints must not get among the messages. And on Windows, loading
    SciPy's BLAS hangs while a thread is blocked on standard input (NumPy issue 24290).
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = _NoTerminal(
        sys.stderr.buffer, sys.stderr.encoding, "backslashreplace", line_buffering=True
    )
    return pipes


def _send(message: object, pipe: IO[bytes] | None) -> None:
    assert pipe
    content = cloudpickle.dumps(message)
    pipe.write(len(content).to_bytes(8) + content)
    pipe.flush()


def _receive(pipe: IO[bytes] | None) -> bytes:
    assert pipe
    size = int.from_bytes(pipe.read(8))
    if not size or len(content := pipe.read(size)) < size:
        raise EOFError
    return content
