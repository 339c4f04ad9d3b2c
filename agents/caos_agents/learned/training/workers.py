"""Runs on several cores. This process trains as well, and does whatever no worker can.

A run gives the same result wherever it is trained, so a worker that is slow to start, can't
import the user's parts or dies costs time and nothing else.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import psutil

from caos_agents.game import Game
from caos_agents.learned.training.episodes import make_task
from caos_agents.learned.training.records import Run, Trained
from caos_agents.scripted.rows import anyone
from caos_agents.support import machine
from caos_agents.support.progress import Advance
from caos_agents.support.workers import Pool, Worker

#: A shorter run is over before a worker has imported torch.
_LEAST_STEPS = 100_000
#: What a worker takes beyond a copy of the planner.
_TORCH_BYTES = 7e8
#: The process that `head_start` has started, until a search takes it.
_spare: ContextVar[Worker | None] = ContextVar("spare", default=None)


@contextmanager
def head_start(steps: int | None = None) -> Iterator[None]:
    """Start a worker now, for a `search` of several runs later in this block.

    It takes as long to import torch as to train a short run, and can do so beside other work.
    """
    worker, long_enough = None, steps is None or steps >= _LEAST_STEPS
    if long_enough and machine.cores() > 1 and machine.memory() > 8 * _TORCH_BYTES:
        with suppress(OSError):
            worker = Worker(_warm_up, quiet=True)
    token = _spare.set(worker)
    try:
        yield
    finally:
        if untaken := _spare.get():
            untaken.close()
        _spare.reset(token)


def train_all(runs: Sequence[Run], advance: Advance) -> list[Trained]:
    """The results of runs in one seat of one game, in order."""
    game, count = runs[0].game, _worker_count(runs)
    started = [spare] if count and (spare := _spare.get()) else []
    if started:
        _spare.set(None)
    # The same game, without the tables that its planner has filled.
    bare = game.replace(agents=game.settings.agents) if count else game
    prepare, jobs = partial(_prepare, bare, runs[0].seat), [run[1:] for run in runs]
    with Pool(jobs, prepare, count, helping=True, advance=advance, started=started) as pool:
        from caos_agents.learned.training.run import train

        results = {n: train(runs[n], advance) for n, _ in pool.take()}
        results |= {n: each for n, each in pool.results() if isinstance(each, Trained)}
    return [results.get(n) or train(run, advance) for n, run in enumerate(runs)]


def _worker_count(runs: Sequence[Run]) -> int:
    wanted = min(machine.cores(), len(runs)) - 1
    if not wanted or runs[0].steps < _LEAST_STEPS or runs[0].among:  # A line-up may not pickle.
        return 0
    make_task(runs[0].game, runs[0].seat)  # Plan first, to see how much memory that takes.
    each = psutil.Process().memory_info().rss + _TORCH_BYTES
    return max(0, min(wanted, int(machine.memory() / 2 / each) - 1))


def _warm_up() -> None:
    import_module("caos_agents.learned.training.run")
    anyone(np.zeros((1, 1), np.bool_))  # Numba's first call takes a second, so make it while idle.


def _prepare(game: Game, seat: Any) -> Callable[[tuple[Any, ...], Advance], Trained]:
    from caos_agents.learned.training.run import train

    make_task(game, seat)
    return lambda job, advance: train(Run(game, *job), advance)
