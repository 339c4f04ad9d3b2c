"""A seat's expected payoff with no sampling error, by following every branch of the game."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from caos_agents.admission import LineUpLike, admit_all
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.planning import ExactPlanner
from caos_agents.scripted import Policy
from caos_agents.scripted.policy import same_b
from caos_agents.valuing.exact.alone import ByThemselves, PlayedAlone, counts_suffice
from caos_agents.valuing.exact.budget import MAX_WORLDS, WorldLimit
from caos_agents.valuing.exact.ceilings import least_to_come, most_to_come
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.pooled import Graph, NotPooled
from caos_agents.valuing.exact.pooled.blocks import USUAL
from caos_agents.valuing.exact.rows import distinct
from caos_agents.valuing.exact.worlds import Worlds
from caos_env import Phase, TooLargeError
from caos_env.arrays import Bools, Ints
from caos_env.support import inputs

_WHAT = "an exact payoff"
#: The least likely worlds are left where they are, for as long as that costs less than this in all.
_ROUNDING = 1e-13
#: For a range, one step may take this share of the worlds that are left.
_STEP_SHARE = 0.15


@np.errstate(under="ignore")
def exact_payoff(
    game: GameLike,
    policies: LineUpLike,
    seat: int = 0,
    *,
    max_worlds: int = MAX_WORLDS,
    shortcuts: bool = True,
) -> float:
    """What `seat` expects when everyone plays `policies`. Refuses a tree past `max_worlds`.

    Without `shortcuts`, every history is followed to the last round.
    """
    game, max_worlds = game_from(game), inputs.whole("max_worlds", max_worlds, 0, 2**62)
    lineup, seat = admit_all(game, policies), game.checked_seat(seat)
    if shortcuts and not game.approximate:
        with suppress(NotPooled):
            budget = WorldLimit(_WHAT, game.settings, max_worlds)
            return float(Graph(lineup, seat, budget, False, game.planner).values[USUAL])
    return float(endings(game, lineup, seat, max_worlds, shortcuts).books.earned.sum())


@np.errstate(under="ignore")
def endings(
    game: Game,
    policies: Sequence[Policy],
    seat: int | Sequence[int],
    max_worlds: int,
    shortcuts: bool = True,
    each_step: Callable[[Worlds], None] | None = None,
) -> Worlds:
    """Every way the episode can end: its probability, and the seat's earnings and memory in it.

    For several seats it has their mean earnings, and the first one's memory. `each_step` is shown
    the worlds once a step's moves are decided, to the last round. It may be shown a step again.
    """
    settings, seats = game.settings, game.checked_seats(seat)
    policies = game.checked_profile(policies)
    budget = partial(WorldLimit, _WHAT, settings, max_worlds)
    budget().require(settings.horizon * 2.0 ** min(settings.agents, 100) * (settings.horizon > 1))
    cutting = shortcuts and not each_step and _can_be_left_to_b(game, policies, seats)

    def ends(worlds: Worlds) -> Bools:
        if each_step:
            each_step(worlds)
        if worlds.phase is not Phase.ACT:
            return np.zeros(len(worlds), np.bool_)
        return _settle(worlds, game) | (shortcuts & _negligible(worlds))

    def follow(forgetting: Forgetting | None) -> Worlds:
        root = Worlds.start(settings, policies, seats, cutting, forgetting)
        return Worlds.join(list(_follow(root, budget(), ends)))

    return Forgetting.attempt(follow) if shortcuts else follow(None)


@np.errstate(under="ignore")
def payoff_range(
    game: Game, policies: Sequence[Policy], seats: tuple[int, ...], max_worlds: float
) -> tuple[float, float]:
    """Proved bounds on the seats' mean payoff. They meet unless the tree is past `max_worlds`."""
    cutting = _can_be_left_to_b(game, policies, seats)

    def follow(forgetting: Forgetting) -> tuple[float, float]:
        budget = WorldLimit(_WHAT, game.settings, max_worlds, foresight=False)
        alone = PlayedAlone(ByThemselves(game.planner, 1), max_worlds)
        ends = _Bounding(budget, alone)
        root = Worlds.start(game.settings, policies, seats, cutting, forgetting)
        earned = sum(each.books.earned.sum() for each in _follow(root, budget, ends))
        low, high = earned + ends.unfollowed + alone.bounds()
        return float(low), float(high)

    try:
        return Forgetting.attempt(follow)
    except TooLargeError:
        return -np.inf, np.inf


class _Bounding:
    """Ends the worlds in which she is alone, and the least likely of those that don't fit."""

    def __init__(self, budget: WorldLimit, alone: PlayedAlone) -> None:
        self._budget, self._alone = budget, alone
        #: The least and the most that the worlds which didn't fit can add.
        self.unfollowed = np.zeros(2)

    def __call__(self, worlds: Worlds) -> Bools:
        over, weights = np.zeros(len(worlds), np.bool_), worlds.books.weights
        if worlds.phase is Phase.ACT:
            over = self._go_alone(worlds)
            worlds.books.earned += weights * worlds.rewards() * ~over
        if worlds.round == worlds.settings.horizon and not worlds.settings.tell_cost:
            return over
        sizes = worlds.outcomes() * self._budget.tosses * ~over
        order = np.argsort(sizes / weights, kind="stable")
        room = _STEP_SHARE * (self._budget.most - self._budget.spent)
        light = _negligible(worlds)
        light[order[sizes[order].cumsum() > room]] = True
        self._leave(worlds, np.flatnonzero(light & ~over))
        return over | light

    def _go_alone(self, worlds: Worlds) -> Bools:
        facts, rows = worlds.facts, np.flatnonzero(worlds.books.deserted)
        if len(rows):
            hers = rows, worlds.seats[0]
            known = facts.state.pulls[hers], facts.state.totals[hers]
            evidence = facts.pulls[rows], facts.totals[rows]
            self._alone.add(worlds.round, known, evidence, worlds.books.weights[rows])
        return worlds.books.deserted.copy()

    def _leave(self, worlds: Worlds, rows: Ints) -> None:
        evidence = worlds.facts.pulls[rows], worlds.facts.totals[rows]
        pulled = worlds.round - (worlds.phase < Phase.ACT)
        ends = (
            bound(worlds.settings, pulled, *evidence) for bound in (least_to_come, most_to_come)
        )
        self.unfollowed += [worlds.books.weights[rows] @ end for end in ends]


def _can_be_left_to_b(game: Game, policies: Sequence[Policy], seats: Sequence[int]) -> bool:
    """Only one who plays the game's own B can be."""
    if game.approximate or len(seats) > 1:
        return False
    return hasattr(hers := policies[seats[0]], "planner") and same_b(hers, game.planner)


def _follow(root: Worlds, budget: WorldLimit, ends: Callable[[Worlds], Bools]) -> Iterator[Worlds]:
    """The worlds as they end. `ends` credits her pull, and marks those that can end early."""
    worlds, seat, settings = _decided(root, budget), root.seats[0], root.settings
    last = settings.horizon, Phase.TELL if settings.tell_cost else Phase.ACT
    while True:
        worlds.books.earned -= worlds.books.weights * worlds.costs()
        over = ends(worlds) | ((worlds.round, worlds.phase) == last)
        if over.any():
            hers = worlds.facts.blank()
            hers.memories[seat] = worlds.memory(seat)
            yield replace(worlds, facts=hers).take(np.flatnonzero(over))
            if over.all():
                return
            worlds = worlds.take(np.flatnonzero(~over))
        parts = []
        for rows in budget.split(worlds.round, worlds.outcomes()):
            parts.append(_decided(worlds.take(rows).played(), budget))
            budget.hold(sum(part.facts.nbytes for part in parts))
        worlds = parts[0] if len(parts) == 1 else Worlds.join(parts).merged()


def _decided(worlds: Worlds, budget: WorldLimit) -> Worlds:
    if worlds.opens_round:
        worlds, *_ = worlds.drawn()
    worlds = budget.tossed(worlds)
    worlds.decide()
    return worlds.merged()


def _settle(worlds: Worlds, game: Game) -> Bools:
    """Credit her pull in each world, or B's value in those that can end here. Returns those."""
    seat, books, facts, earns = worlds.seats[0], worlds.books, worlds.facts, worlds.rewards()
    over, rows = np.zeros(len(worlds), np.bool_), np.flatnonzero(books.deserted)
    if worlds.at_last_pull:
        over[rows] = True
    elif len(rows):
        counts = worlds.state.pulls[rows, seat], worlds.state.totals[rows, seat]
        (pulls, totals, *_), owners = distinct(*counts, *worlds.memory(seat).take(rows).arrays())
        evidence, prior = (facts.pulls[rows], facts.totals[rows]), game.settings.prior
        plain = counts_suffice(prior, owners, books.weights[rows], evidence, (pulls, totals))
        values = np.zeros(len(pulls))
        planner = cast(ExactPlanner, game.planner)
        values[plain] = planner.solo_values(worlds.round, pulls[plain], totals[plain])
        over[rows] = plain[owners]
        earns[over] = values[owners][plain[owners]]
    books.earned += books.weights * earns
    return over


def _negligible(worlds: Worlds) -> Bools:
    weights, allowed = worlds.books.weights, _ROUNDING / worlds.settings.horizon**2
    largest = max(1, *map(abs, worlds.settings.prior.reward_range))
    allowed /= largest + worlds.settings.tell_cost * worlds.settings.agents
    light = np.sort(weights[weights < allowed])
    dropped: Bools = weights < np.append(light, allowed)[light.cumsum().searchsorted(allowed)]
    return dropped
