"""Checks what a planner is asked. Compiled code takes shapes and counts on trust."""

import numpy as np

from caos_agents.planning.planner import Pool
from caos_agents.planning.states import evidence
from caos_agents.planning.team import Team
from caos_agents.planning.teams.builtin import ExploreCommit
from caos_env.arrays import Floats, Ints
from caos_env.settings import Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled


def checked_counts(
    settings: Settings, round: int, pulls: Ints, totals: Floats
) -> tuple[Ints, Floats]:
    """The evidence, in the layout and types that the kernels are compiled for."""
    if not isinstance(round, int | np.integer) or round < 1:
        raise CaosError(f"rounds count from 1, so there is no round {inputs.quoted(round)}")
    pulls, totals = np.asarray(pulls), np.asarray(totals)
    if pulls.shape[1:] != (settings.arms,):
        raise CaosError(f"pulls must be [episodes, {settings.arms}], not {pulls.shape}")
    if totals.shape[1:] != (columns := settings.tally.columns,):
        raise CaosError(f"totals must be [episodes, {columns}], not {totals.shape}")
    if len(pulls) != len(totals):
        raise CaosError("pulls and totals must have one row for each episode")
    if pulls.dtype.kind not in "biuf" or totals.dtype.kind not in "biuf":
        raise CaosError("pulls and totals must be numbers")
    whole = pulls.dtype == np.int32 or ((abs(pulls) < 2**31) & (pulls == pulls.round())).all()
    if whole and _possible(*(counts := evidence(pulls, totals)), not settings.prior.noise):
        return counts
    rule = "finite totals" if settings.prior.noise else "0 <= an arm's totals <= its pulls"
    raise CaosError(f"planning needs whole counts of pulls, from 0 up, and {rule}")


def checked_pool(team: Team, pool: Pool) -> Pool:
    """The same for all that a coalition knows."""
    counts = checked_counts(team.settings, *pool[:3])
    coalition, memory = np.asarray(pool.coalition, np.bool_), np.asarray(pool.memory)
    agents, cells = team.settings.agents, team.memory_size
    if coalition.shape[1:] != (agents,) or memory.shape[1:] != (cells,):
        raise CaosError(f"the coalition must have {agents} columns, and the memory {cells}")
    if not len(counts[0]) == len(coalition) == len(memory):
        raise CaosError("pulls, totals, coalition and memory must have one row for each episode")
    if isinstance(team, ExploreCommit) and ((memory < 0) | (memory > team.settings.arms)).any():
        raise CaosError("this team's memory is 0, or the arm that it has chosen plus 1")
    return Pool(pool.round, *counts, coalition, memory)


def checked_draws(pool: Pool, draws: Floats) -> Floats:
    """A public draw for each row of a pool."""
    draws = np.asarray(draws, np.float64)
    if draws.shape != (len(pool.pulls),):
        raise CaosError(f"draws must have one number for each episode, not shape {draws.shape}")
    if len(draws) and not 0 <= draws.min() <= draws.max() <= 1:
        raise CaosError("a public draw must be within 0..1")
    return draws


@compiled
def _possible(pulls: Ints, totals: Floats, counted: bool) -> bool:
    """Totals that aren't `counted` are sums of Gaussian rewards."""
    possible, steps = True, totals.shape[1] // pulls.shape[1]
    for e in range(len(pulls)):
        for arm in range(pulls.shape[1]):
            rest = float(pulls[e, arm])
            for step in range(steps):
                total = totals[e, np.uint64(arm * steps + step)]
                possible &= (total >= 0) if counted else np.isfinite(total)
                rest -= total if counted else 0.0
            possible &= rest >= 0
    return possible
