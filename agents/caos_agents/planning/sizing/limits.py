"""How much memory exact planning may take, and the refusal of a game that needs more."""

import bisect
import contextlib
import math
import os
import weakref
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from caos_agents.support import machine
from caos_agents.support.threads import Lock
from caos_env.arrays import Array
from caos_env.settings import Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError

DEFAULT_GB = 8.0
_STEPS_A_GB = 2_000_000
_REMEDY = "Raise --memory-limit (or CAOS_MEMORY_LIMIT), in GB"

#: The bytes that a job would take with so many agents and rounds.
Need: TypeAlias = Callable[[int, int], float]


class MemoryLimit:
    """Refuses a job that is expected to pass the limit, and any array that would."""

    def __init__(self, gigabytes: float | None = None, *, approximable: bool = True) -> None:
        self._remedy = _REMEDY + ", or use --approximate" * approximable
        given = os.environ.get("CAOS_MEMORY_LIMIT") or None if gigabytes is None else gigabytes
        if given is None:
            self.limit = min(DEFAULT_GB * 1e9, 0.8 * machine.memory())
        else:
            self.limit = inputs.number("the memory limit", given) * 1e9
            if self.limit <= 0:
                raise CaosError(f"the memory limit must be positive, not {inputs.quoted(given)}")
        self.used = 0
        #: The work done so far, and the most that may be. A step takes a microsecond or two.
        self.steps, self.most_steps = 0.0, math.inf
        #: Held by whoever reads or changes the tables that count against this limit.
        self.lock = Lock()

    def require(self, what: str, settings: Settings, need: Need, whole: Need | None = None) -> None:
        """Refuse a job that is too large, saying what would fit: of it, and of the whole game."""
        if (size := need(settings.agents, settings.horizon)) <= self.limit:
            return
        amount = f"about {_gigabytes(size)}" if size < 1e15 else "over a million GB"
        fits = self._what_fits(settings, need)
        advice = f"That would fit with {fits}" if fits else "It needs fewer arms, rounds and agents"
        if whole and (all_fits := self._what_fits(settings, whole)) not in ("", fits):
            advice += f"; the whole game would with {all_fits}"
        raise TooLargeError(
            f"this game is too large to solve exactly: {what} needs {amount} of memory, and the "
            f"limit is {_gigabytes(self.limit)}. {advice}. {self._remedy}"
        )

    def limit_work(self) -> None:
        """Limit the work too, for a game whose size can't be told beforehand."""
        self.most_steps = _STEPS_A_GB * max(self.limit / 1e9, DEFAULT_GB)

    def work(self, steps: float) -> None:
        """Count work whose results are kept, and refuse if it has come to too much."""
        self.steps += steps
        if steps:
            self.require_work(0)

    def require_work(self, steps: float) -> None:
        """Refuse if so many steps, on top of those counted, are too many."""
        if self.steps + steps > self.most_steps:
            raise TooLargeError(
                "this game is too large to solve exactly: its instances stay in doubt in too many "
                f"ways, and planning passed its limit of {self.most_steps:,.0f} steps. Fewer "
                f"rounds or arms, or means further apart, would fit. Each GB of memory past "
                f"{DEFAULT_GB:g} allows {_STEPS_A_GB:,} more steps. {self._remedy}"
            )

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
        """`np.empty`, counted for as long as the array lives."""
        size, array = math.prod(shape) * np.dtype(dtype).itemsize, None
        if self.used + size <= self.limit:
            with contextlib.suppress(MemoryError):
                array = np.empty(shape, dtype)
        if array is None:
            raise TooLargeError(
                f"this game is too large to solve exactly: it ran out of memory at "
                f"{_gigabytes(self.used + size)}, with a limit of {_gigabytes(self.limit)}. "
                f"Fewer rounds would fit. {self._remedy}"
            )
        self.used += size
        weakref.finalize(array, self._release, size)
        return array

    def _what_fits(self, settings: Settings, need: Need) -> str:
        agents, horizon = settings.agents, settings.horizon
        rounds = bisect.bisect(range(1, horizon), self.limit, key=lambda fewer: need(agents, fewer))
        crowd = bisect.bisect(range(1, agents), self.limit, key=lambda fewer: need(fewer, horizon))
        fits = [f"{n:,} {unit}" for n, unit in ((rounds, "rounds"), (crowd, "agents")) if n > 1]
        return " or ".join(fits)

    def _release(self, size: int) -> None:
        self.used -= size


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.0f} GB" if size >= 1e11 else f"{size / 1e9:.3g} GB"


def require_countable(settings: Settings) -> None:
    """Refuse a game whose states can't be counted."""
    if settings.prior.noise:
        raise CaosError(
            "exact planning needs a finite set of rewards; for Gaussian arms use --approximate"
        )
