"""Runs on several cores. This process trains as well, and does whatever no worker can.

A run gives the same result wherever it is trained, so a worker that is slow to start, can't
import the user's parts or dies costs time and nothing else. `multiprocessing` would run the user's
script again in each worker.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import IO

import cloudpickle
import numpy as np
import psutil

from caos_agents.learned.training.episodes import make_task
from caos_agents.learned.training.records import Run, Trained
from caos_agents.scripted.rows import anyone
from caos_agents.support import machine
from caos_agents.support.progress import Advance

#: A shorter run is over before a worker has imported torch.
_LEAST_STEPS = 100_000
#: What a worker takes beyond a copy of the planner.
_TORCH_BYTES = 7e8
#: The process that `head_start` has started, until a search takes it.
_spare: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("spare", default=None)


@contextmanager
def head_start(steps: int | None = None) -> Iterator[None]:
    """Start a worker now, for a `search` of several runs later in this block.

    It takes as long to import torch as to train a short run, and can do so beside other work.
    """
    process, long_enough = None, steps is None or steps >= _LEAST_STEPS
    if long_enough and machine.cores() > 1 and machine.memory() > 8 * _TORCH_BYTES:
        with suppress(OSError):
            process = _start_process()
    token = _spare.set(process)
    try:
        yield
    finally:
        if untaken := _spare.get():
            _end_process(untaken)
        _spare.reset(token)


def train_all(runs: Sequence[Run], advance: Advance) -> list[Trained]:
    """The results of runs in one seat of one game, in order."""
    waiting, results = deque(enumerate(runs)), dict[int, Trained]()
    workers: list[_Worker] = []
    try:
        for _ in range(_worker_count(runs)):
            with suppress(OSError):
                workers.append(_Worker(runs[0], waiting, results, advance))
        from caos_agents.learned.training.run import train

        while claimed := _claim(waiting):
            results[claimed[0]] = train(claimed[1], advance)
        for worker in workers:
            worker.finish()
    finally:
        waiting.clear()
        for worker in workers:
            worker.stop()
    return [results.get(n) or train(run, advance) for n, run in enumerate(runs)]


def _worker_count(runs: Sequence[Run]) -> int:
    wanted = min(machine.cores(), len(runs)) - 1
    if not wanted or runs[0].steps < _LEAST_STEPS:
        return 0
    make_task(runs[0].game, runs[0].seat)  # Plan first, to see how much memory that takes.
    each = psutil.Process().memory_info().rss + _TORCH_BYTES
    return max(0, min(wanted, int(machine.memory() / 2 / each) - 1))


def _claim(waiting: deque[tuple[int, Run]]) -> tuple[int, Run] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _start_process() -> subprocess.Popen[bytes]:
    path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # This process repeats a run that fails, and reports it.
        env=os.environ | machine.WORKER_ENVIRONMENT | path,
    )


def _end_process(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:
        process.kill()


class _Worker:
    """A process, and a thread that feeds it runs once it has planned the game."""

    def __init__(
        self,
        like: Run,
        waiting: deque[tuple[int, Run]],
        results: dict[int, Trained],
        advance: Advance,
    ) -> None:
        self._waiting, self._results, self._advance = waiting, results, advance
        self._busy = threading.Lock()
        self._process = _spare.get() or _start_process()
        _spare.set(None)
        # The same game, without the tables that its planner has filled.
        game = like.game.replace(agents=like.game.settings.agents)
        self._thread = threading.Thread(target=self._feed, args=[(game, like.seat)], daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Wait for the run that it has, if any."""
        while not self._busy.acquire(timeout=0.1):  # On Windows, Ctrl-C can't end an endless wait.
            pass
        self._busy.release()

    def stop(self) -> None:
        """End the process at once, whatever it is doing."""
        self._process.kill()
        self._thread.join()
        _end_process(self._process)

    def _feed(self, seat: object) -> None:
        with suppress(Exception):
            self._ask(seat)
            while True:
                with self._busy:
                    if not (claimed := _claim(self._waiting)):
                        return
                    answer = self._ask(claimed[1][1:])
                    assert isinstance(answer, Trained)
                    self._results[claimed[0]] = answer

    def _ask(self, question: object) -> object:
        assert self._process.stdin
        assert self._process.stdout
        _send(question, self._process.stdin)
        while isinstance(answer := pickle.load(self._process.stdout), float):
            self._advance(answer)
        return answer


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def _serve() -> None:
    """It reports progress down the pipe, so it ends soon after its parent does, however that is."""
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's part prints must not get among the answers.
    from caos_agents.learned.training.run import train

    anyone(np.zeros((1, 1), np.bool_))  # Numba's first call takes a second, so make it while idle.
    game, seat = pickle.load(questions)
    make_task(game, seat)
    _send(None, answers)
    while True:
        run = Run(game, *pickle.load(questions))
        _send(train(run, lambda n=1: _send(float(n), answers)), answers)
