"""A seat's expected payoff with no sampling error, by following every branch of the game."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from caos_agents.game import Game
from caos_agents.planning import ExactPlanner
from caos_agents.scripted import Policy
from caos_agents.scripted.policy import same_b
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.alone import counts_suffice
from caos_agents.valuing.exact.budget import MAX_WORLDS, WorldLimit
from caos_agents.valuing.exact.forgetting import Forgetting
from caos_agents.valuing.exact.pooled import Graph, NotPooled
from caos_agents.valuing.exact.pooled.graph import USUAL
from caos_agents.valuing.exact.worlds import Worlds
from caos_env import Phase
from caos_env.arrays import Bools

_WHAT = "an exact payoff"
#: The least likely worlds are left where they are, for as long as that costs less than this in all.
_ROUNDING = 1e-13


@np.errstate(under="ignore")
def exact_payoff(
    game: Game,
    policies: Sequence[Policy],
    seat: int = 0,
    *,
    max_worlds: int = MAX_WORLDS,
    shortcuts: bool = True,
) -> float:
    """What `seat` expects when everyone plays `policies`. Refuses a tree past `max_worlds`.

    Without `shortcuts`, every history is followed to the last round.
    """
    policies, seat = game.checked_profile(policies), game.checked_seat(seat)
    if shortcuts:
        with suppress(NotPooled):
            budget = WorldLimit(_WHAT, game.settings, max_worlds)
            return float(Graph(policies, seat, budget, free=False).values[USUAL])
    return float(endings(game, policies, seat, max_worlds, shortcuts).books.earned.sum())


@np.errstate(under="ignore")
def endings(
    game: Game,
    policies: Sequence[Policy],
    seat: int | Sequence[int],
    max_worlds: int,
    shortcuts: bool = True,
) -> Worlds:
    """Every way the episode can end: its probability, and the seat's earnings and memory in it.

    For several seats it has their mean earnings, and the first one's memory.
    """
    settings, seats = game.settings, game.checked_seats(seat)
    policies = game.checked_profile(policies)
    budget = partial(WorldLimit, _WHAT, settings, max_worlds)
    budget().require(lambda agents, horizon: horizon * 2.0 ** min(agents, 100) * (horizon > 1))
    # Only one who plays the game's own B can be left to it.
    cutting = shortcuts and not game.approximate and len(seats) == 1
    cutting = (
        cutting and hasattr(hers := policies[seats[0]], "planner") and same_b(hers, game.planner)
    )

    def follow(forgetting: Forgetting | None) -> Worlds:
        root = Worlds.start(settings, policies, seats, cutting, forgetting)
        return _follow(game, root, budget(), shortcuts)

    return Forgetting.attempt(follow) if shortcuts else follow(None)


def _follow(game: Game, root: Worlds, budget: WorldLimit, shortcuts: bool) -> Worlds:
    worlds, seat, ended = _decided(root, budget), root.seats[0], []
    last = game.settings.horizon, Phase.TELL if game.settings.tell_cost else Phase.ACT
    while True:
        if worlds.phase is Phase.ACT:
            over = _settle(worlds, game) | (shortcuts & _negligible(worlds))
        else:
            worlds.books.earned -= worlds.books.weights * worlds.costs()
            over = np.zeros(len(worlds), np.bool_)
        over |= (worlds.round, worlds.phase) == last
        if over.any():
            hers = worlds.facts.blank()
            hers.memories[seat] = worlds.memory(seat)
            ended.append(replace(worlds, facts=hers).take(np.flatnonzero(over)))
            if over.all():
                return Worlds.join(ended)
            worlds = worlds.take(np.flatnonzero(~over))
        parts = []
        for rows in budget.split(worlds.round, worlds.outcomes()):
            parts.append(_decided(worlds.take(rows).played(), budget))
            budget.keep(parts)
        worlds = parts[0] if len(parts) == 1 else Worlds.join(parts).merged()[0]


def _decided(worlds: Worlds, budget: WorldLimit) -> Worlds:
    if worlds.phase is worlds.settings.phases[0]:
        worlds.books.nodes = np.arange(len(worlds))
        worlds, *_ = worlds.drawn()
        worlds.books.nodes[:] = 0
    worlds = worlds.tossed(budget.add)
    worlds.decide()
    return worlds.merged()[0]


def _settle(worlds: Worlds, game: Game) -> Bools:
    """Credit her pull in each world, or B's value in those that can end here. Returns those."""
    seat, books, facts = worlds.seats[0], worlds.books, worlds.facts
    earns = np.take_along_axis(worlds.means(), facts.choices[:, worlds.seats], axis=1).mean(axis=1)
    over, rows = np.zeros(len(worlds), np.bool_), np.flatnonzero(books.deserted)
    if worlds.at_last_pull:
        over[rows] = True
    elif len(rows):
        pulls, totals = worlds.state.pulls[rows, seat], worlds.state.totals[rows, seat]
        memory = worlds.memory(seat).take(rows)
        owners, firsts = group(fingerprints([pulls, totals, *memory.arrays()], len(rows)))
        evidence, known = (facts.pulls[rows], facts.totals[rows]), (pulls[firsts], totals[firsts])
        plain = counts_suffice(game.settings.prior, owners, books.weights[rows], evidence, known)
        values = np.zeros(len(firsts))
        planner = cast(ExactPlanner, game.planner)
        values[plain] = planner.solo_values(worlds.round, known[0][plain], known[1][plain])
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
