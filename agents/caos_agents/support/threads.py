"""Runs compiled loops on every core, and lets a user's threads share a planner.

The loops release the GIL, so plain threads will do. Numba's own threading layer is left alone,
because starting it can change torch's thread count, and makes forking unsafe.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

from caos_agents.support import machine

#: About a tenth of a millisecond, which is what it costs to wake a thread.
_LEAST_SHARE = 100_000
#: On a busy machine, a thread that is kept waiting then leaves its share to the others.
_PARTS_A_THREAD = 3


class Lock:
    """A re-entrant lock whose owner can be pickled and copied. A copy starts unlocked."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type["Lock"], tuple[()]]:
        return Lock, ()


class Crew(ThreadPoolExecutor):
    """A thread a core, up to `NUMBA_NUM_THREADS`, the caller's included. They start if needed."""

    def __init__(self) -> None:
        self._size = min(int(numba.config.NUMBA_NUM_THREADS), machine.cores())
        super().__init__(max(1, self._size - 1))

    def share(self, work: Callable[[int, int], None], states: int) -> None:
        """Call `work(part, parts)` for each part. The parts must write to different places."""
        parts = max(1, min(_PARTS_A_THREAD * self._size, states // _LEAST_SHARE))
        unclaimed = iter(range(parts))

        def claim() -> None:
            for part in unclaimed:
                work(part, parts)

        helpers = [self.submit(claim) for _ in range(1, min(self._size, parts))]
        claim()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
