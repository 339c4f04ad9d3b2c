"""What a game's planner knows, whether it is exact or approximate."""

from collections.abc import Collection
from typing import Any

from caos_agents import planning
from caos_agents.game import Game
from caos_agents.scripted import MECHANISMS


def planned_values(game: Game, only: Collection[str] | None, seed: int) -> dict[str, Any]:
    """Exact values, or estimates with their `intervals`."""
    if isinstance(game.planner, planning.ExactPlanner):
        return planning.solve(game.planner, only)
    from caos_agents import approximate

    assert isinstance(game.planner, approximate.ApproximatePlanner)
    return approximate.estimate_values(game.planner, only, seed)


def proved_bound(game: Game, seat: int | None, seed: int) -> float | None:
    """The most that a seat, or any seat, can gain against approximate agents, if proved."""
    if MECHANISMS.name_of(game.mechanism) not in ("caos", "sp-caos"):
        return None
    from caos_agents import approximate

    assert isinstance(game.planner, approximate.ApproximatePlanner)
    return approximate.gain_bound(game.planner, seat, seed)
