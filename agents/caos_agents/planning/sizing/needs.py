"""Estimates of the memory that following a team takes, made before any state is visited.

The states that a team could reach are counted. The share that it does reach is a rule of thumb,
fitted to games small enough to run, and meant to err on the high side.
"""

import math

import numpy as np

from caos_agents.planning import prior_traits, ucb_obedience
from caos_agents.planning.settling import by_belief, has_remote_states, rounds_in_doubt
from caos_agents.planning.sizing import counting
from caos_agents.planning.solo import solves_afresh
from caos_agents.planning.sparse.memo import bytes_each
from caos_agents.planning.sparse.optimum import lock_step_need
from caos_agents.planning.sparse.outcomes import outcome_bytes
from caos_agents.planning.states import MAX_PULLS
from caos_agents.planning.team import Team
from caos_agents.planning.teams.builtin import (
    Elimination,
    ExploreCommit,
    OptimisingTeam,
    Victim,
    exploits,
    ignores_names,
)
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import Prior

_MORE_BELIEFS = 10
#: A lock-step coalition in a long game is followed to one state in so many, and B to fewer beliefs.
_FOLLOWED, _LOCK_STEP_BELIEFS = 10, 4


def most_outcomes(team: Team, agents: int) -> float:
    """How many outcomes one round can have."""
    widths = prior_traits.widths(team.settings.prior)
    if team.symmetric:
        return counting.splits(agents, max(widths))
    if type(team) is Victim:
        return max(widths) * counting.splits(agents - 1, max(widths))
    return float(_even_block(widths, np.array(agents)))


def obedient_need(team: Team, agents: int, horizon: int) -> float:
    """The bytes that it takes to follow the team forwards, two rounds at a time."""
    if agents * horizon > MAX_PULLS:
        return math.inf
    if ucb_obedience.suits(team, agents, horizon):
        return 0.0
    if exploits(team):
        horizon = rounds_in_doubt(team.settings.prior, agents, horizon)
    held = _obedient_states(team, agents, horizon)[-2:].sum()
    return float(held * bytes_each(_words(team, agents), 8)) + _working(team, agents, 1)


def oer_states(team: Team, efficient: bool, agents: int, horizon: int) -> Floats:
    """About how many states OER remembers in each round but the last."""
    if efficient or agents <= 2:
        coalitions = 1.0
    elif team.symmetric:  # A lottery sends smaller coalitions to more places.
        coalitions = (agents - 1) * (0.6 + horizon / 40) * (4 if team.uses_draw else 1)
    else:
        coalitions = min(2**agents - agents - 1, counting.COUNTLESS)
    share = _hopeful_share(team.settings.prior)
    return np.maximum(_obedient_states(team, agents, horizon)[:-1] * share, 1) * coalitions


def oer_need(team: Team, efficient: bool, agents: int, horizon: int) -> float:
    """The bytes that OER takes when it works out states as they are asked for."""
    if agents * horizon > MAX_PULLS:
        return math.inf
    if horizon == 1 or agents == 1:
        return 0.0
    prior = team.settings.prior
    alone = lock_step_need(prior, 1, horizon) if by_belief(prior, horizon) else None
    long = team.symmetric and has_remote_states(prior, agents, horizon)
    horizon = rounds_in_doubt(prior, agents, horizon)
    states = oer_states(team, efficient, agents, horizon) / (_FOLLOWED if long else 1)
    size = states.sum() * bytes_each(_words(team, agents), 8 * (1 if team.symmetric else agents))
    optima = states.sum() * (4 if isinstance(team, OptimisingTeam) else 1)
    if alone is not None:  # The team's states start games that B alone would never have met.
        size += (_LOCK_STEP_BELIEFS if long else _MORE_BELIEFS) * alone
    elif not solves_afresh(prior):
        # B is remembered in the games that these states start, or at worst at every belief.
        ahead = counting.states(prior_traits.widths(prior), horizon - 2).cumsum()[::-1]
        every = counting.beliefs_after(prior, agents * (horizon - 2))
        every = (every if prior_traits.cancels(prior) else every.cumsum())[::agents]
        optima += min((states * ahead).sum(), every.sum()) - states.sum()
    return float(size + optima * bytes_each(prior.tally.columns, 8)) + _working(
        team, agents, horizon - 1
    )


def rests_on_settling(team: Team, limit: float) -> bool:
    """Whether a game can fit in so many bytes only if its beliefs settle as soon as is hoped."""
    prior, agents, horizon = team.settings.prior, team.settings.agents, team.settings.horizon
    if not has_remote_states(prior, agents, horizon):
        return False
    if agents * horizon > MAX_PULLS:
        return True
    states = _obedient_states(team, agents, horizon).sum() * _hopeful_share(prior)
    return bool(states * bytes_each(prior.tally.columns, 8) > limit)


def _hopeful_share(prior: Prior) -> float:
    """Instances that lie far apart are soon told apart, and then the coalition has no future."""
    if not prior_traits.is_finite(prior):
        return 1.0
    gaps = np.diff(np.sort(prior.instance_laws[..., 1:], axis=0), axis=0)
    return math.exp(-2 * gaps.min(initial=1, where=gaps > 0))


def _obedient_states(team: Team, agents: int, horizon: int) -> Floats:
    """About how many states each round has, if all obey."""
    arms, played = team.settings.arms, np.arange(horizon)
    widths = prior_traits.widths(team.settings.prior)
    if team.symmetric:
        reached = 1 if team.uses_draw else 4 / arms**2
        return reached * counting.states(widths, horizon - 1, agents, ignores_names(team))
    if type(team) in (Elimination, ExploreCommit):  # They spread the pulls evenly, and then narrow.
        return _even_block(widths, agents * played) * np.maximum(played / 2, 1, dtype=np.float64)
    # With many arms, the histories are fewer than the counts. A lottery is taken to have 3 tickets.
    branches = most_outcomes(team, agents) * (3 if team.uses_draw else 1)
    histories = np.exp(np.minimum(played * math.log(branches), math.log(counting.COUNTLESS)))
    every: Floats = np.minimum(counting.states(widths, agents * (horizon - 1))[::agents], histories)
    if type(team) is Victim:
        return (
            np.minimum(counting.states(widths, horizon - 1, agents) * (played + 1), every) * agents
        )
    return every


def _even_block(widths: tuple[int, ...], pulls: Ints) -> Floats:
    """At most how many ways pulls can turn out in, if they are shared evenly."""
    each, extra = np.divmod(pulls, len(widths))
    fewer, more = (counting.ways([max(widths)], n[..., None]) for n in (each, each + 1))
    log = extra * np.log(more) + (len(widths) - extra) * np.log(fewer)
    ways: Floats = np.exp(np.minimum(log, math.log(counting.COUNTLESS)))
    return ways


def _words(team: Team, agents: int) -> int:
    return team.settings.tally.columns + team.memory_size + 1 + agents // 31


def _working(team: Team, agents: int, rounds: int) -> float:
    """A state's outcomes are all in memory at once, in each round that is under way."""
    lottery = (team.settings.arms if team.symmetric else agents) if team.uses_draw else 1
    each = outcome_bytes(team.settings.prior, agents)
    return rounds * lottery * most_outcomes(team, agents) * each
