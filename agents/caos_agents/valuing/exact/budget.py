"""How large a game tree may get, and the estimates that refuse one early."""

import bisect
from collections.abc import Callable

from caos_agents.valuing.exact.rows import in_chunks
from caos_agents.valuing.exact.worlds import InexactError, Worlds
from caos_env import Settings, TooLargeError
from caos_env.arrays import Floats, Ints
from caos_env.batch import episode_bytes

#: The default limit on the worlds that one exact search visits. Each takes a few microseconds.
MAX_WORLDS = 20_000_000
#: For each world that it may visit, a search may keep this much: 2 GB by default.
_KEPT_BYTES = 100
_CHUNK_BYTES = 6e7
#: A group of worlds that can't be divided may take this many times as much.
_ROOM_FOR_ONE = 2


class WorldLimit:
    """Counts the worlds that a search is about to make, before it makes them."""

    def __init__(self, what: str, settings: Settings, most: int) -> None:
        if settings.prior.noise:
            raise InexactError(f"{what} must list the rewards, and Gaussian ones can't be listed")
        self._what, self._most, self._settings = what, most, settings
        self._by_round: dict[int, float] = {}
        self._spent = 0.0
        #: How many worlds to make at a time.
        self.chunk = _CHUNK_BYTES / episode_bytes(settings)

    def require(self, least: Callable[[int, int], float]) -> None:
        """Refuse before starting, given the fewest worlds for so many agents and rounds."""
        agents, horizon = self._settings.agents, self._settings.horizon
        if (worlds := least(agents, horizon)) > self._most:
            most = float(self._most)
            rounds = bisect.bisect(range(1, horizon), most, key=lambda n: least(agents, n))
            crowd = bisect.bisect(range(1, agents), most, key=lambda n: least(n, horizon))
            self._refuse(worlds, rounds, crowd)

    def spend(self, round: int, worlds: float) -> None:
        """Refuse if these worlds, or the rounds still to come at this growth, are too many."""
        spent = self._by_round
        if round not in spent and round > 3 and self._spent > self._most / 100:
            # Growth slows as coalitions end, so assume that the latest growth halves each round.
            size, growth = spent[round - 1], spent[round - 1] / spent[round - 2] - 1
            ahead = self._spent
            for later in range(round, min(self._settings.horizon, round + 1000)):
                growth /= 2
                size *= 1 + growth
                ahead += size
                if ahead > self._most:
                    self._refuse(ahead, later)
        spent[round] = spent.get(round, 0) + worlds
        self._spent += worlds
        if self._spent > self._most:
            self._refuse(self._spent, round)

    def split(self, round: int, sizes: Floats) -> list[Ints]:
        """Spend on groups of worlds of these sizes. Returns the groups to make at a time."""
        self.hold(round, sizes.max() * episode_bytes(self._settings) / _ROOM_FOR_ONE)
        self.spend(round, sizes.sum())
        return in_chunks(sizes, self.chunk)

    def add(self, round: int, worlds: float) -> None:
        """Spend on worlds that must be made all at once."""
        self.hold(round, worlds * episode_bytes(self._settings) / _ROOM_FOR_ONE)
        self.spend(round, worlds)

    def keep(self, parts: list[Worlds]) -> None:
        """Refuse if the worlds that are left after merging take too much memory."""
        row = sum(array[:1].nbytes for array in parts[0].facts.arrays())
        self.hold(parts[0].round, row * sum(map(len, parts)))

    def hold(self, round: int, size: float) -> None:
        """Refuse to have so many bytes in memory at once."""
        if size / _KEPT_BYTES > self._most:
            self._refuse(size / _KEPT_BYTES, round - 1)

    def _refuse(self, worlds: float, rounds: int, agents: int = 0) -> None:
        size = f"at least {worlds:.2g}" if worlds < 1e30 else "astronomically many"
        fits = [f"{n:,} {unit}" for n, unit in ((rounds, "rounds"), (agents, "agents")) if n > 1]
        smaller = f"about {' or '.join(fits)} at most" if fits else "fewer rounds, arms or agents"
        raise TooLargeError(
            f"{self._what} would visit {size} worlds, and the limit is {self._most:,}; "
            f"use {smaller}, or raise --max-worlds"
        )
