"""A seat's expected payoff with no sampling error, by following every branch of the game."""

from collections.abc import Sequence

import numpy as np

from caos_agents.audit.exact.budget import MAX_WORLDS, Budget
from caos_agents.audit.exact.worlds import Worlds, in_chunks
from caos_agents.game import Game
from caos_agents.scripted import Policy
from caos_env import Phase


def exact_payoff(
    game: Game, policies: Sequence[Policy], seat: int = 0, *, max_worlds: int = MAX_WORLDS
) -> float:
    """What `seat` expects when everyone plays `policies`. Refuses a tree past `max_worlds`."""
    return float(endings(game, policies, seat, max_worlds).books.earned.sum())


def endings(game: Game, policies: Sequence[Policy], seat: int, max_worlds: int) -> Worlds:
    """Every way the episode can end, with its probability and the seat's earnings in it."""
    settings = game.settings
    least = settings.horizon * 2.0 ** min(settings.agents, 100) * (settings.horizon > 1)
    budget = Budget("an exact payoff", settings, max_worlds, least)
    worlds = _decided(
        Worlds.start(settings, game.checked_profile(policies), game.checked_seat(seat))
    )
    while not worlds.at_last_pull:
        sizes = worlds.outcomes()
        budget.spend(worlds.round, sizes.sum())
        parts = []
        for rows in in_chunks(sizes, budget.chunk):
            parts.append(_decided(worlds.take(rows).played()))
            budget.keep(parts)
        worlds = parts[0] if len(parts) == 1 else Worlds.join(parts).merged()[0]
    return worlds


def _decided(worlds: Worlds) -> Worlds:
    if worlds.phase is worlds.settings.phases[0]:
        worlds.books.nodes = np.arange(len(worlds))
        worlds, _, _ = worlds.drawn()
        worlds.books.nodes[:] = 0
    worlds.decide()
    if worlds.phase is Phase.ACT:
        arms = worlds.facts.choices[:, worlds.seat]
        worlds.books.earned += worlds.books.weights * worlds.means()[np.arange(len(worlds)), arms]
    return worlds.merged()[0]
