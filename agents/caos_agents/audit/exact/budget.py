"""How large a game tree may get, and the estimates that refuse one early."""

import math

from caos_agents.audit.exact.worlds import InexactError, Worlds
from caos_env import Settings, TooLargeError
from caos_env.batch import episode_bytes

#: The default limit on the worlds that one exact search visits. Each takes a few microseconds.
MAX_WORLDS = 20_000_000
#: For each world that it may visit, a search may keep this much: 2 GB by default.
_KEPT_BYTES = 100
_CHUNK_BYTES = 6e7


class Budget:
    """Counts the worlds that a search is about to make, before it makes them."""

    def __init__(self, what: str, settings: Settings, most: int, least: float) -> None:
        if settings.prior.noise:
            raise InexactError(f"{what} needs Bernoulli arms: Gaussian rewards can't be listed")
        self._what, self._most, self._horizon = what, most, settings.horizon
        self._by_round: dict[int, float] = {}
        #: How many worlds to make at a time.
        self.chunk = _CHUNK_BYTES / episode_bytes(settings)
        self._check(least)

    def spend(self, round: int, worlds: float) -> None:
        """Refuse if these worlds, or the rounds still to come at this growth, are too many."""
        spent = self._by_round
        if round not in spent and round > 3 and sum(spent.values()) > self._most / 50:
            # Growth slows as coalitions end, so assume that the latest growth halves each round.
            size, growth = spent[round - 1], spent[round - 1] / spent[round - 2] - 1
            ahead = 0.0
            for _ in range(round, min(self._horizon, round + 1000)):
                growth /= 2
                size *= 1 + growth
                ahead += size
            self._check(sum(spent.values()) + ahead)
        spent[round] = spent.get(round, 0) + worlds
        self._check(sum(spent.values()))

    def keep(self, parts: list[Worlds]) -> None:
        """Refuse if the worlds that are left after merging take too much memory."""
        row = sum(array[:1].nbytes for array in parts[0].facts.arrays())
        self._check(row * sum(map(len, parts)) / _KEPT_BYTES)

    def _check(self, worlds: float) -> None:
        if worlds > self._most:
            size = f"at least {worlds:.2g}" if worlds < 1e30 else "astronomically many"
            raise TooLargeError(
                f"{self._what} would visit {size} worlds, and the limit is {self._most:,}; "
                "use fewer rounds, arms or agents, or raise --max-worlds"
            )


def own_histories(settings: Settings) -> float:
    """How many different counts one agent's pulls can reach, had she a free choice of arms."""
    rounds, kinds = settings.horizon - 1, 2 * settings.arms
    log = math.lgamma(rounds + kinds + 1) - math.lgamma(rounds + 1) - math.lgamma(kinds + 1)
    return math.exp(min(log, 100))
