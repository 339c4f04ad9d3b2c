"""A proved range for her best payoff, from the part of the tree that matters most.

The budget is spent in *rungs*, whose sizes don't depend on it. At the end of each, the floor's
policy is valued without guesses. The answer is the best of all, so it narrows as the budget grows.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, admit_all
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.support.progress import Advance, progress
from caos_agents.valuing.exact.alone import ByThemselves, PlayedAlone
from caos_agents.valuing.exact.best_first import sweep
from caos_agents.valuing.exact.budget import MAX_WORLDS, WorldLimit
from caos_agents.valuing.exact.ceilings import Ceilings, least_to_come
from caos_agents.valuing.exact.chart import Chart
from caos_agents.valuing.exact.closing import Closing
from caos_agents.valuing.exact.expectation import payoff_range
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.pooled import Graph, NotPooled, PooledResponse
from caos_agents.valuing.exact.pooled.blocks import LOWER, USUAL
from caos_agents.valuing.exact.response import ResponsePolicy, Stage
from caos_agents.valuing.exact.search import least_worlds
from caos_agents.valuing.exact.strategy import Strategy
from caos_agents.valuing.exact.tree import Tree
from caos_agents.valuing.exact.worlds import InexactError, Worlds
from caos_env import TooLargeError

_WHAT = "a proved range"
#: Each rung is so many times the one before, and the default budget is one of them.
_GROWTH, _FIRST_RUNG = 4, MAX_WORLDS / 4**6
#: Valuing a policy takes this share of a rung's worlds besides, and at least so many.
_VALUING_SHARE, _LEAST_VALUING = 0.25, 100_000
#: The bytes that a ceiling's own induction may take for each world of a rung, and at most.
_CEILING_BYTES, _CEILING_ROOM = 100, 3e8
#: Under loss or private coins, a world is closed by itself if its chance is under this, divided by
#: the rung's worlds.
_UNLIKELY = 1e-3
_MET = TIE / 10


class Bounds(NamedTuple):
    """No policy earns over `high`, and `policy` earns at least `low`."""

    low: float
    high: float
    policy: Policy
    #: Bounds on what her own entry earns.
    usual_low: float
    usual_high: float
    #: The most that `policy` earns. It is `low` unless some of its play was too much to follow.
    policy_high: float


def ceiling(game: Game, seats: Sequence[int], room: float = _CEILING_ROOM) -> float:
    """A bound on the seats' mean payoff that holds whatever the others play."""
    settings = game.settings
    told_the_instance = settings.horizon * settings.prior.best_mean()
    if settings.prior.noise:
        return told_the_instance
    ceilings = Ceilings(settings, len(seats), 0 if game.approximate else room)
    informants = np.array([settings.agents - len(seats)])
    return min(
        told_the_instance, float(ceilings.values(1, *settings.tally.blank(1), informants)[0])
    )


@np.errstate(under="ignore")
def best_range(
    game: Game,
    seat: int | Sequence[int],
    *,
    policies: LineUpLike | None = None,
    max_worlds: int = MAX_WORLDS,
) -> Bounds:
    """Bounds on what `best_response` would find, in any game that can be planned exactly."""
    seats = game.checked_seats(seat)
    lineup = admit_all(game, policies)
    if game.approximate:
        raise InexactError(f"{_WHAT} needs B's exact values, and this game is approximate")
    budget = WorldLimit(_WHAT, game.settings, max_worlds)
    if len(seats) == 1:
        with suppress(NotPooled, TooLargeError):
            budget.require(least_worlds(game, 1, cutting=True))
            graph = Graph(lineup, seats[0], budget, free=True, planner=game.planner)
            best, usual = graph.values[[LOWER, USUAL]].tolist()
            return Bounds(best, best, PooledResponse.of(game, graph), usual, usual, best)
    with progress("Bounding the best response", max_worlds) as advance:
        search = _Search(game, seats, lineup, max_worlds, advance)
        return Forgetting.attempt(search.run)


class _Search:
    """Climbs the rungs."""

    def __init__(
        self, game: Game, seats: tuple[int, ...], lineup: list[Policy], most: int, advance: Advance
    ) -> None:
        self._game, self._seats, self._lineup = game, seats, lineup
        self._most, self._advance = most, advance
        self._by_themselves = ByThemselves(game.planner, len(seats), _CEILING_ROOM)
        self._ceilings = Ceilings(game.settings, len(seats))
        self._closing = Closing(self._by_themselves, self._ceilings, guessing=True)

    def run(self, forgetting: Forgetting) -> Bounds:
        """The narrowest bounds that the budget gives."""
        found, valued_with = self._before_searching(), 0.0
        for rung, tree in self._rungs(forgetting):
            worlds = max(_LEAST_VALUING, _VALUING_SHARE * rung)
            if found.usual_high - found.usual_low > _MET and worlds > valued_with:
                low, high = payoff_range(self._game, self._lineup, self._seats, worlds)
                low, high = max(low, found.usual_low), min(high, found.usual_high)
                found, valued_with = found._replace(usual_low=low, usual_high=high), worlds
            found = self._narrowed(found, tree, worlds) if tree else found
            if found.high - found.low <= _MET and found.usual_high - found.usual_low <= _MET:
                break
        hers = {id(self._lineup[seat]) for seat in self._seats}
        if found.usual_low >= found.low - _MET and len(hers) == 1:
            usual = self._lineup[self._seats[0]]
            found = found._replace(low=found.usual_low, policy=usual, policy_high=found.usual_high)
        high = max(found.high, found.low, found.usual_low)  # They may cross by rounding.
        return found._replace(high=high, usual_high=min(found.usual_high, high))

    def _before_searching(self) -> Bounds:
        settings, blank = self._game.settings, self._game.settings.tally.blank(1)
        high = ceiling(self._game, self._seats, min(_CEILING_ROOM, _CEILING_BYTES * self._most))
        worst = float(least_to_come(settings, 0, *blank)[0])
        alone = float(self._by_themselves.values(1, *blank)[0])
        return Bounds(
            alone, high, self._policy([Stage.alone_from_the_start(settings)]), worst, high, alone
        )

    def _rungs(self, forgetting: Forgetting) -> Iterator[tuple[float, Tree | None]]:
        """The tree at the end of each rung, and where the budget runs out."""
        settings, rung, tree, chart = self._game.settings, _FIRST_RUNG, None, None
        budget = WorldLimit(_WHAT, settings, self._most, foresight=False)
        root = Worlds.start(settings, self._lineup, self._seats, True, forgetting)
        with suppress(TooLargeError):
            budget.require(2.0 ** min(settings.agents * len(self._seats), 100))
            chart = Chart(root, budget)
            while True:
                room = min(_CEILING_ROOM, _CEILING_BYTES * rung)
                if tree is None or tree.has_unfollowed or self._ceilings.gains_by(room):
                    self._ceilings.room = room
                    tree, threshold = Tree(chart, budget, self._closing), np.inf
                while threshold and budget.spent < rung:
                    spent, chancy = budget.spent, settings.loss or budget.tosses > 1
                    threshold = sweep(tree, threshold, _UNLIKELY / rung * bool(chancy))
                    self._advance(budget.spent - spent)
                yield min(rung, self._most), tree
                if rung >= self._most:
                    return
                rung *= _GROWTH
        yield min(rung, self._most), tree

    def _narrowed(self, found: Bounds, tree: Tree, worlds: float) -> Bounds:
        strategy = Strategy(tree)
        low, most = strategy.earns(PlayedAlone(self._by_themselves, worlds))
        if low > (high := min(found.high, tree.expected(strategy.worths[0].highs))) + TIE:
            raise RuntimeError(f"a policy earns {low}, over the ceiling of {high}, which is a bug")
        if low > found.low:
            found = found._replace(
                low=low, policy=self._policy(strategy.stages()), policy_high=most
            )
        return found._replace(high=high)

    def _policy(self, stages: Sequence[Stage]) -> ResponsePolicy:
        usual = {seat: self._lineup[seat] for seat in self._seats}
        return ResponsePolicy(self._game, stages, usual, self._by_themselves)
