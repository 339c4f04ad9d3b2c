"""A proved range for her best payoff, from the part of the tree that matters most.

The budget decides only where the search stops, and the answer is the best that it has seen on its
way. So the range narrows as the budget grows.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, admit_all
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scripted import Policy
from caos_agents.support.ownership import own_names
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
from caos_agents.valuing.exact.worlds import Worlds
from caos_env import TooLargeError

_WHAT = "a proved range"
#: The search climbs *rungs* of so many worlds, each this many times the one before. A higher rung
#: follows less likely worlds, and may afford a better ceiling. The default budget is one of them.
_FIRST_RUNG, _GROWTH = MAX_WORLDS / 4**6, 4
#: The floor is valued whenever the worlds spent have grown by this factor.
_VALUED_EVERY = 1.4
#: Valuing a policy takes this share of the search's worlds besides, and at least so many.
_VALUING_SHARE, _LEAST_VALUING = 0.25, 100_000
#: The bytes that a ceiling's own induction may take for each world of a rung, and at most.
_CEILING_BYTES, _CEILING_ROOM = 100, 3e8
#: Under loss or private coins, a world is closed by itself if its chance is under this, divided by
#: the rung's worlds.
_UNLIKELY = 1e-3
_WELL_KNOWN = 0.01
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
    most = float(ceilings.values(1, *settings.tally.blank(1), informants)[0])
    # A user's `best_mean` is only tested against samples, so it proves nothing.
    return most if own_names(settings.prior) else min(most, told_the_instance)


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
        return _Search(game, seats, lineup, max_worlds, advance).bounds()


class _Search:
    """Narrows the bounds that hold before anything is searched."""

    def __init__(
        self, game: Game, seats: tuple[int, ...], lineup: list[Policy], most: int, advance: Advance
    ) -> None:
        self._game, self._seats, self._lineup = game, seats, lineup
        self._most, self._advance = most, advance
        self._by_themselves = ByThemselves(game.planner, len(seats), _CEILING_ROOM)
        settings, blank = game.settings, game.settings.tally.blank(1)
        alone = float(self._by_themselves.values(1, *blank)[0])
        high = ceiling(game, seats, min(_CEILING_ROOM, _CEILING_BYTES * most))
        policy = self._policy([Stage.alone_from_the_start(settings)])
        worst = float(least_to_come(settings, 0, *blank)[0])
        self._found = Bounds(alone, high, policy, worst, high, alone)

    def bounds(self) -> Bounds:
        """The narrowest that the budget gives."""
        self._value_her_own_entry()
        found = Forgetting.attempt(self._searched)
        hers = [self._lineup[seat] for seat in self._seats]
        if found.usual_low >= found.low - _MET and all(each is hers[0] for each in hers):
            low = max(found.low, found.usual_low)
            found = found._replace(low=low, policy=hers[0], policy_high=max(low, found.usual_high))
        if (most := max(found.low, found.usual_low)) > found.high + TIE:
            raise RuntimeError(f"a policy earns {most}, over a ceiling of {found.high}: a bug")
        high = max(found.high, most)  # They may cross by rounding.
        return found._replace(high=high, usual_high=min(found.usual_high, high))

    def _value_her_own_entry(self) -> None:
        rungs = takewhile(lambda rung: rung <= self._most, _rungs())
        for worlds in dict.fromkeys(map(_for_valuing, [0, *rungs])):
            low, high = payoff_range(self._game, self._lineup, self._seats, worlds)
            low, high = max(low, self._found.usual_low), min(high, self._found.usual_high)
            self._found = self._found._replace(usual_low=low, usual_high=high)
            if high - low <= _MET:
                return

    def _searched(self, forgetting: Forgetting) -> Bounds:
        budget = WorldLimit(_WHAT, self._game.settings, self._most, foresight=False)
        found, tree, valued_at = self._found, None, 0.0
        with suppress(TooLargeError):
            for tree, is_whole in self._sweeps(forgetting, budget):
                if is_whole or budget.spent > _VALUED_EVERY * valued_at:
                    found, valued_at = self._narrowed(found, tree, budget.spent), budget.spent
                else:
                    found = _lowered(found, tree)
                if self._is_enough(found, budget.spent):
                    return found
        return _lowered(found, tree) if tree else found  # By the sweep that was cut short.

    def _is_enough(self, found: Bounds, spent: float) -> bool:
        """A long search stops once the gain is well known, unless the budget has been raised."""
        width, gain = found.high - found.low, found.low - found.usual_high
        is_long = spent > MAX_WORLDS / 10 and self._most <= MAX_WORLDS
        return width <= _MET or (is_long and width <= _WELL_KNOWN * gain)

    def _sweeps(self, forgetting: Forgetting, budget: WorldLimit) -> Iterator[tuple[Tree, bool]]:
        """The tree after each sweep, and whether it has nothing left to open."""
        settings, members = self._game.settings, len(self._seats)
        budget.require(2.0 ** min(settings.agents * members, 100))
        chart = Chart(Worlds.start(settings, self._lineup, self._seats, True, forgetting), budget)
        ceilings, tree = Ceilings(settings, members), None
        for rung in _rungs():
            room = min(_CEILING_ROOM, _CEILING_BYTES * rung)
            if tree is None or tree.has_unfollowed or ceilings.gains_by(room):
                ceilings.room, threshold = room, np.inf
                tree = Tree(chart, budget, Closing(self._by_themselves, ceilings, guessing=True))
            while threshold and (spent := budget.spent) < rung:
                unlikely = _UNLIKELY / rung if settings.loss or budget.tosses > 1 else 0
                threshold = sweep(tree, threshold, unlikely)
                self._advance(budget.spent - spent)
                yield tree, not threshold
            if not threshold and not tree.has_unfollowed:
                return

    def _narrowed(self, found: Bounds, tree: Tree, spent: float) -> Bounds:
        strategy = Strategy(tree)
        low, most = strategy.earns(PlayedAlone(self._by_themselves, _for_valuing(spent)))
        high = min(found.high, tree.expected(strategy.worths[0].highs))
        if low > found.low:
            found = found._replace(
                low=low, policy=self._policy(strategy.stages()), policy_high=most
            )
        return found._replace(high=high)

    def _policy(self, stages: Sequence[Stage]) -> ResponsePolicy:
        usual = {seat: self._lineup[seat] for seat in self._seats}
        return ResponsePolicy(self._game, stages, usual, self._by_themselves)


def _lowered(found: Bounds, tree: Tree) -> Bounds:
    return found._replace(high=min(found.high, tree.expected(tree.induct()[0].highs)))


def _rungs() -> Iterator[float]:
    return (_FIRST_RUNG * _GROWTH**height for height in count())


def _for_valuing(worlds: float) -> float:
    return max(_LEAST_VALUING, _VALUING_SHARE * worlds)
