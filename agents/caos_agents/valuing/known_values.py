"""What a game's planner knows, whether it is exact or approximate."""

from collections.abc import Collection, Mapping, Sequence
from statistics import fmean
from typing import Any

from caos_agents import planning
from caos_agents.contract import checked
from caos_agents.game import Game
from caos_agents.planning.values import first_best_within
from caos_agents.scripted import MECHANISMS, Mechanism, Policy
from caos_agents.valuing.simulation import Estimate
from caos_env import CaosError, TooLargeError

#: When all comply, these play just as CAOS does.
_CAOS_ON_THE_PATH = ("caos", "sp-caos", "informal", "exclude", "rewards-first")


def planned_quantity(game: Game, lineup: Sequence[Policy]) -> str | None:
    """Which of `planned_values` is this line-up's payoff, if any is."""
    first = lineup[0]
    if any(each is not first for each in lineup) or not isinstance(first, Mechanism):
        return None
    if first.planner is not game.planner or checked(first, exact=False) is not first:
        return None
    if type(first) is MECHANISMS["solo"]:
        return "solo"
    # The planner knows nothing of loss.
    if game.settings.loss or type(first) not in (MECHANISMS[name] for name in _CAOS_ON_THE_PATH):
        return None
    return "caos_efficient" if game.efficient else "caos"


def planned_values(game: Game, only: Collection[str] | None, seed: int) -> dict[str, Any]:
    """Exact values, or estimates with their `intervals`."""
    if isinstance(game.planner, planning.ExactPlanner):
        return planning.solve(game.planner, only)
    from caos_agents import approximate

    assert isinstance(game.planner, approximate.ApproximatePlanner)
    return approximate.estimate_values(game.planner, only, seed)


def first_best(game: Game, seconds: float = 1) -> float:
    """What each agent earns when all act as one. Refused if it takes over so many seconds."""
    if not isinstance(game.planner, planning.ExactPlanner):
        raise CaosError("an approximate game has no first-best")
    if (value := first_best_within(game.planner, seconds)) is None:
        raise TooLargeError("this game is too large for first-best")
    return value


def value_for(values: Mapping[str, Any], name: str, seats: Sequence[int] | None) -> Estimate:
    """One of `planned_values`, as the mean over some seats, or by default over all."""
    value, interval = values[name], values.get("intervals", {}).get(name)
    if not isinstance(value, list):
        return Estimate(value, *(interval or (value, value)))
    bounds = interval or [(each, each) for each in value]
    chosen = [(value[seat], *bounds[seat]) for seat in seats or range(len(value))]
    return Estimate(*map(fmean, zip(*chosen, strict=True)))


def proved_bound(game: Game, seat: int | None, seed: int) -> float | None:
    """The most that a seat, or any seat, can gain against approximate agents, if proved."""
    if MECHANISMS.name_of(game.mechanism) not in ("caos", "sp-caos"):
        return None
    from caos_agents import approximate

    assert isinstance(game.planner, approximate.ApproximatePlanner)
    return approximate.gain_bound(game.planner, seat, seed)
