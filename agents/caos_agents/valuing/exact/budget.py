"""How large a game tree may get, and the estimates that refuse one early."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from caos_agents.contract import InexactError
from caos_agents.valuing.exact.rows import in_chunks
from caos_agents.valuing.exact.worlds import Worlds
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
#: What work on one option of one world or belief takes, and the memory that all such work may use.
_CELL_BYTES, _ROOM_FOR_CELLS = 40, 3e9
#: A search may end long before the last round, so its growth is foreseen for only so many.
_FORESIGHT = 20


class WorldLimit:
    """Counts the worlds that a search is about to make, before it makes them.

    A refusal ends with the `advice`. With `foresight`, it comes as soon as the limit is in sight.
    """

    def __init__(
        self,
        what: str,
        settings: Settings,
        most: float,
        advice: Callable[[], str] = lambda: "Raise --max-worlds, or simulate it",
        foresight: bool = True,
    ) -> None:
        if settings.prior.noise:
            raise InexactError(f"{what} must list the rewards, and Gaussian ones can't be listed")
        self._what, self.most, self._settings = what, most, settings
        self._advice, self._foresight = advice, foresight
        self._by_round: dict[int, float] = {}
        self._kept: WeakKeyDictionary[object, float] = WeakKeyDictionary()
        self.spent = 0.0
        #: How many worlds to make at a time.
        self.chunk = _CHUNK_BYTES / episode_bytes(settings)
        #: The most that private coins have multiplied a step's worlds by.
        self.tosses = 1.0

    def require(self, worlds: float) -> None:
        """Refuse before starting, given the fewest worlds that there can be."""
        if worlds > self.most:
            self._refuse(worlds)

    def spend(self, round: int, worlds: float) -> None:
        """Refuse if these worlds, or the rounds still to come at this growth, are too many."""
        spent = self._by_round
        if self._foresight and round not in spent and round > 3 and self.spent > self.most / 100:
            # Growth slows as coalitions end, so assume that the latest growth halves each round.
            size, growth = spent[round - 1], spent[round - 1] / spent[round - 2] - 1
            ahead = self.spent
            for _ in range(round, min(self._settings.horizon, round + _FORESIGHT)):
                growth /= 2
                size *= 1 + growth
                ahead += size
                self.require(ahead)
        self.require(self.spent + worlds)
        spent[round] = spent.get(round, 0) + worlds
        self.spent += worlds

    def split(self, round: int, sizes: Floats) -> list[Ints]:
        """Spend on groups of worlds of these sizes. Returns the groups to make at a time."""
        self.hold(sizes.max() * episode_bytes(self._settings) / _ROOM_FOR_ONE)
        self.spend(round, sizes.sum())
        return in_chunks(sizes, self.chunk / self.tosses)

    def tossed(self, worlds: Worlds) -> Worlds:
        """`Worlds.tossed`, whose worlds must be made all at once."""

        def add(round: int, count: float) -> None:
            self.hold(count * episode_bytes(self._settings) / _ROOM_FOR_ONE)
            self.spend(round, count)

        tossed = worlds.tossed(add)
        self.tosses = max(self.tosses, len(tossed) / len(worlds))
        return tossed

    def keep(self, owner: object, size: float) -> None:
        """Refuse if all that is kept takes too much memory, now that this owner keeps so much."""
        self._kept[owner] = size
        self.require(sum(self._kept.values()) / _KEPT_BYTES)

    def hold(self, size: float) -> None:
        """Refuse to have so many bytes in memory at once."""
        self.require(size / _KEPT_BYTES)

    def tabulate(self, cells: float) -> None:
        """Refuse a table with so many options in all its rows, before it is made.

        Among many agents, or for a pact that may lie, a few worlds have millions of options.
        """
        if (size := _CELL_BYTES * cells + sum(self._kept.values())) > _ROOM_FOR_CELLS:
            self.hold(size)

    def _refuse(self, worlds: float) -> None:
        size = f"at least {worlds:.2g}" if worlds < 1e30 else "astronomically many"
        raise TooLargeError(
            f"{self._what} would visit {size} worlds, and the limit is {self.most:,.0f}. "
            f"{self._advice()}"
        )
