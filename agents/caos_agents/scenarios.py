"""Policies in any form, populations of them, and environments in which they fill some seats."""

from typing import Any, TypeAlias

from caos_agents.admission import COMPLIANT as COMPLIANT
from caos_agents.admission import LineUpLike, PolicyLike, admit, entries_by_seat
from caos_agents.admission import by_seat as by_seat
from caos_agents.admission import name_of as name_of
from caos_agents.admission import unused_name as unused_name
from caos_agents.admission.admitting import admit_seats, is_lineup
from caos_agents.admission.mixtures import mixture
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Policy
from caos_agents.scripted.background import ScenarioEnv
from caos_env.adapters.factories import CaosAECEnv
from caos_env.support import inputs

__all__ = [
    "PolicySpec",
    "ScenarioEnv",
    "admit",
    "find_policy",
    "mixture",
    "scenario",
    "scenario_aec",
]

PolicySpec: TypeAlias = PolicyLike


def scenario(game: GameLike, seats: LineUpLike, **env_options: Any) -> ScenarioEnv:
    """A PettingZoo parallel environment in which `seats` have policies and the rest learn.

    `seats` maps a seat's number or its agent's name to anything that `admit` takes, or is a list
    with `None` for each learner. A function is shown what the learners are.
    """
    game = game_from(game)
    if inputs.is_list(seats) and is_lineup(seats):
        entries = enumerate(entries_by_seat(game, seats))
        seats = {seat: each for seat, each in entries if each is not None}
    given = by_seat(game, seats)
    form = {key: env_options[key] for key in ("flat", "factored") if key in env_options}
    return ScenarioEnv(game.settings, admit_seats(game, given, **form), **env_options)


def scenario_aec(game: GameLike, seats: LineUpLike, **env_options: Any) -> CaosAECEnv:
    """The same scenario as an AEC environment."""
    return CaosAECEnv(scenario(game, seats, **env_options))


def find_policy(game: GameLike, spec: PolicyLike) -> Policy:
    """`admit`, under its earlier name."""
    return admit(game, spec)
