"""Follows a coalition forwards, to add up what happens while it lasts."""

from typing import NamedTuple

import numpy as np

from caos_agents.planning import states, ucb_obedience
from caos_agents.planning.oer import Oer
from caos_agents.planning.planner import OUT, Plan, Pool, telling_costs
from caos_agents.planning.settling import NEGLIGIBLE, has_remote_states, remote, too_unlikely
from caos_agents.planning.sizing import needs
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.memo import STEPS_A_KEY, KeyTable
from caos_agents.planning.sparse.outcomes import add_up, batch_size, move_of, outcomes, worst_arms
from caos_agents.planning.team import Team, distinct_cuts, intervals
from caos_agents.planning.teams.builtin import Ucb, exploits, ignores_names
from caos_agents.support.progress import progress
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import InstancePrior
from caos_env.settings import Settings


class Totals(NamedTuple):
    """Expected sums over the rounds that have a coalition, net of the cost of telling."""

    #: In a game that has remote states, these include what each earns after she leaves.
    payoffs: Floats
    #: Of the lowest posterior mean among the members' arms.
    v_min: float
    rounds: float


@np.errstate(under="ignore")  # Odds too small for a float are 0, whatever the user has set.
def play_out(rule: Oer | Team, ram: MemoryLimit) -> Totals:
    """The totals when all follow a team to the end, or for as long as a stopping rule says."""
    team, settings = rule.team if isinstance(rule, Oer) else rule, rule.settings
    if isinstance(rule, Ucb) and ucb_obedience.suits(rule, settings.agents, settings.horizon):
        told = settings.horizon * settings.tell_cost * (settings.agents - 1)
        payoff = ucb_obedience.obedient_payoff(rule) - told
        return Totals(np.full(settings.agents, payoff), payoff, float(settings.horizon))
    long = has_remote_states(settings.prior, settings.agents, settings.horizon)
    like = states.opening(settings, team.memory_size)
    batch = batch_size(settings, needs.most_outcomes(team, settings.agents), settings.agents)
    payoffs, v_min, rounds = np.zeros(settings.agents), 0.0, 0.0
    closes, closed = rule is team and exploits(team) and long, 0.0
    keys, mass, steps = states.pack(like), np.ones(1), 0
    with progress("following the team", settings.horizon) as advance:
        for round in range(1, settings.horizon + 1):
            following = _NextRound(team, keys.shape[1], ram)
            for start in range(0, len(keys), batch):
                pool = states.unpack(round, keys[start : start + batch], like)
                rows, draws, odds = intervals(distinct_cuts(rule.cuts(pool)))
                pool, odds = states.take(pool, rows), odds * mass[start + rows]
                plan = rule.plan(pool, draws)
                together = (plan.arms != OUT).any(axis=1)
                if long and isinstance(rule, Oer):
                    payoffs += _after_leaving(rule, pool, plan, odds, -(-len(keys) // batch))
                if closes:
                    together, rest = _still_open(settings, pool)
                    closed += float(odds @ rest)
                (pool, plan), odds = states.take_both(pool, plan, together), odds[together]
                means = settings.prior.posterior_means(pool.pulls, pool.totals)
                means = means - telling_costs(settings, plan.arms)[:, None]
                paid = np.where(plan.arms == OUT, 0, np.take_along_axis(means, plan.arms, axis=1))
                payoffs += np.einsum("s,sa->a", odds, paid)
                v_min += float((odds * worst_arms(means, plan.arms)[0]).sum())
                rounds += float(odds.sum())
                if round < settings.horizon:
                    following.add(pool, plan, odds)
                advance(min(batch, len(keys) - start) / len(keys))
            keys, mass = following.table.keys, following.mass[: following.table.size, 0]
            if long:
                rare = too_unlikely(settings, round + 1, mass)
                pool = states.unpack(round + 1, keys[rare], like)
                guess = mass[rare] * _staying(settings, pool)
                payoffs += _each(guess, pool.coalition)
                v_min += float(guess.sum())
                keys, mass = keys[~rare], mass[~rare]
            ram.require_work(steps := steps + STEPS_A_KEY * len(keys))
            if not len(keys):
                break
    return Totals(payoffs + closed, v_min + closed, settings.horizon if closes else rounds)


def _after_leaving(rule: Oer, pool: Pool, plan: Plan, odds: Floats, batches: int) -> Floats:
    """What each agent can expect from B where she leaves now, in one of a round's batches."""
    leaves = pool.coalition & (plan.arms == OUT)
    rows = np.flatnonzero(leaves.any(axis=1))
    values = rule.solo.weighed_values(
        *states.take(pool, rows)[:3], odds[rows] * len(rows) * batches
    )
    return _each(odds[rows] * values, leaves[rows])


def _each(values: Floats, agents: Bools) -> Floats:
    """Each agent's sum over the rows that mark her. Agents who are marked alike get equal sums."""
    return np.array([values[hers].sum() for hers in agents.T])


def _staying(settings: Settings, pool: Pool) -> Floats:
    """What each would earn if all stayed on the best arm so far."""
    best = states.row_max(settings.prior.posterior_means(pool.pulls, pool.totals))
    return (settings.horizon - pool.round + 1) * (best - settings.tell_cost * (settings.agents - 1))


def _still_open(settings: Settings, pool: Pool) -> tuple[Bools, Floats]:
    """Where a team that exploits may yet change its arm, and elsewhere what each will earn.

    The chance that an arm isn't the best is a martingale, and bounds what a round can lose.
    """
    prior, rounds = settings.prior, settings.horizon - pool.round + 1
    assert isinstance(prior, InstancePrior)
    means = prior.posterior_means(pool.pulls, pool.totals)
    wrong = prior.best_arms != means.argmax(axis=1)[:, None]
    doubt = (prior.posterior_weights(pool.pulls, pool.totals) * wrong).sum(axis=1)
    unsure = rounds * doubt * np.ptp(prior.instance_means) > NEGLIGIBLE
    unsure &= ~remote(settings, pool.pulls, pool.totals)
    return unsure, _staying(settings, pool) * ~unsure


class _NextRound:
    """The states of the next round, and the probability of each."""

    def __init__(self, team: Team, words: int, ram: MemoryLimit) -> None:
        self._prior, self._renames, self._ram = team.settings.prior, ignores_names(team), ram
        self.table, self.mass = KeyTable(words, ram), np.zeros((0, 1))

    def add(self, pool: Pool, plan: Plan, odds: Floats) -> None:
        after = outcomes(self._prior, pool.pulls, pool.totals, move_of(plan.arms, self._prior.arms))
        numbers = self._number(states.pack(after.pool(pool.round + 1, plan)))
        add_up(numbers, after.odds, odds[after.origin, None], self.mass)

    def _number(self, keys: Ints) -> Ints:
        if self._renames:
            states.rename_arms(keys, self._prior.arms, False)
        numbers, held = self.table.number(keys), len(self.mass)
        if held < self.table.capacity:
            grown = self._ram.empty((self.table.capacity, 1))
            grown[:held], grown[held:] = self.mass, 0
            self.mass = grown
        return numbers
