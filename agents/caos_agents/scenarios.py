"""Policies in any form, populations of them, and environments in which they fill some seats."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from caos_agents.admission import COMPLIANT as COMPLIANT  # These four were released here.
from caos_agents.admission import (
    LineUpLike,
    PolicyLike,
    admit,
    admit_all,
    entries_by_seat,
    is_policy_list,
)
from caos_agents.admission import by_seat as by_seat
from caos_agents.admission import name_of as name_of
from caos_agents.admission import unused_name as unused_name
from caos_agents.admission.admitting import admit_seats
from caos_agents.admission.mixtures import mixture
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Policy
from caos_agents.scripted.background import ScenarioEnv
from caos_agents.valuing.simulation import tables_for
from caos_env import Observations, TooLargeError, make_actions
from caos_env.adapters.factories import CaosAECEnv
from caos_env.adapters.vector import SeedStream
from caos_env.arrays import Bools, Floats, Floats32, Ints
from caos_env.support import inputs

__all__ = [
    "PolicySpec",
    "ScenarioEnv",
    "Trajectories",
    "admit",
    "find_policy",
    "mixture",
    "scenario",
    "scenario_aec",
    "trajectories",
]

PolicySpec: TypeAlias = PolicyLike

MAX_TRAJECTORY_BYTES = 2_000_000_000


class Trajectories(NamedTuple):
    """Whole episodes, as the environment shows them. An agent's step has one entry in each."""

    #: `[episodes, steps, agents, size]`: what she saw before she acted.
    observations: Floats32
    #: `[episodes, steps, agents]`, with one more axis if they are factored.
    actions: Ints
    #: `[episodes, steps, agents]`: the reward of that action.
    rewards: Floats
    #: `[steps, actions]`, the same for all episodes and agents. Factored actions have none.
    action_masks: Bools | None


def scenario(game: GameLike, seats: LineUpLike, **env_options: Any) -> ScenarioEnv:
    """A PettingZoo parallel environment in which `seats` have policies and the rest learn.

    `seats` maps a seat's number or its agent's name to anything that `admit` takes, or is a list
    with `None` for each learner. A function is shown what the learners are.
    """
    game = game_from(game)
    if is_policy_list(seats):
        entries = enumerate(entries_by_seat(game, seats))
        seats = {seat: each for seat, each in entries if each is not None}
    given = by_seat(game, seats)
    form = {key: env_options[key] for key in ("flat", "factored") if key in env_options}
    return ScenarioEnv(game.settings, admit_seats(game, given, **form), **env_options)


def scenario_aec(game: GameLike, seats: LineUpLike, **env_options: Any) -> CaosAECEnv:
    """The same scenario as an AEC environment."""
    return CaosAECEnv(scenario(game, seats, **env_options))


def trajectories(
    game: GameLike = None,
    policies: LineUpLike | None = None,
    *,
    episodes: int = 1_000,
    seed: int = 0,
    factored: bool | None = None,
    **form: Any,
) -> Trajectories:
    """Play a line-up, and keep every step. Episode `i` is the environment's with `seed + i`.

    By default everyone complies. `form` are the other keywords of `admit`.
    """
    game = game_from(game)
    settings, episodes = game.settings, inputs.whole("episodes", episodes, 1, 2**62)
    layout, coder = Observations(settings), make_actions(settings, factored)
    phases = [*settings.phases] * settings.horizon
    each = len(phases) * settings.agents * (4 * layout.size + 8 * math.prod(coder.shape) + 8)
    if episodes > (most := MAX_TRAJECTORY_BYTES // each):
        raise TooLargeError(f"2 GB hold {most:,} episodes of this game, not {episodes:,}")
    lineup = admit_all(game, policies, factored=factored, **form)
    shape, first = (episodes, len(phases), settings.agents), 0
    kept = Trajectories(
        np.empty((*shape, layout.size), np.float32),
        np.empty((*shape, *coder.shape), np.int64),
        np.empty(shape),
        None if coder.masks is None else np.array([coder.masks[p] for p in phases], np.bool_),
    )
    for table in tables_for(game, lineup, SeedStream(episodes).next(seed)):
        batch, rows = table.batch, slice(first, first := first + table.batch.episodes)
        for step in range(len(phases)):
            views = list(map(batch.view, range(settings.agents)))
            kept.observations[rows, step] = np.stack(list(map(layout.encode, views)), axis=1)
            kept.rewards[rows, step] = table.step()
            for view in views:
                kept.actions[rows, step, view.seat] = coder.encode(view, table.move(view.seat))
    return kept


def find_policy(game: GameLike, spec: PolicyLike) -> Policy:
    """`admit`, under its earlier name."""
    return admit(game, spec)
