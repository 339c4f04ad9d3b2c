"""Bayes-optimal play by backward induction, for any prior, over the states that are asked for."""

import math

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.planner import TIE
from caos_agents.planning.settling import by_belief, has_remote_states, tolerances
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sizing.sharpness import beliefs_met
from caos_agents.planning.sparse.beliefs import BeliefSearch
from caos_agents.planning.sparse.memo import Cache, Memo, bytes_each
from caos_agents.planning.sparse.outcomes import batch_size, outcome_bytes, outcomes
from caos_agents.planning.states import (
    MAX_PULLS,
    lowest_argmax,
    pack_counts,
    rename_arms,
    row_max,
    unpack_counts,
)
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import InstancePrior, Prior
from caos_env.settings import Settings


class Optimum:
    """The best of `moves` in each round. A move says how often each arm is pulled.

    With single pulls for moves this is B. Values are per member. If only so many members are
    `paid`, they take a move's best pulls, and the other pulls just teach.
    """

    def __init__(
        self, settings: Settings, moves: Ints, ram: MemoryLimit, paid: int | None = None
    ) -> None:
        self._paid = paid or int(moves[0].sum())
        self.settings, self.moves = settings, moves.astype(np.int32)
        self._renames = prior_traits.exchangeable(settings.prior)
        self._cancels = prior_traits.cancels(settings.prior)
        batch = batch_size(
            settings, counting.ways(prior_traits.widths(settings.prior), moves).sum()
        )
        self._values = Memo(self._best_value, ram, batch)
        prior, self._beliefs = settings.prior, None
        if by_belief(prior, settings.horizon):
            self._beliefs = BeliefSearch(prior, self.moves, self._paid, ram)
        self._choices = Cache(self._best_choice, ram, batch)

    def values(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """The expected payoff from this round on."""
        if round > self.settings.horizon:
            return np.zeros(len(pulls))
        if round == self.settings.horizon:
            return row_max(self.settings.prior.posterior_means(pulls, totals))
        keys = pack_counts(pulls, totals)
        if self._beliefs:
            return self.ranges(round, pulls, totals, 0.0)[:, 1].copy()
        if self._renames:
            rename_arms(keys, self.settings.arms, self._cancels)
        return self._values.get(round, keys)[:, 0]

    def ranges(self, round: int, pulls: Ints, totals: Floats, within: Floats | float) -> Floats:
        """`[states, 2]`: bounds on `values` that may be `within` apart, if that saves work."""
        if self._beliefs and round < self.settings.horizon:
            return self._beliefs.ranges(self.settings.horizon - round + 1, pulls, totals, within)
        return self.values(round, pulls, totals)[:, None].repeat(2, axis=1)

    def weighed_values(self, round: int, pulls: Ints, totals: Floats, weights: Floats) -> Floats:
        """`values` for an expectation, to the `tolerances` of these weights."""
        if not has_remote_states(self.settings.prior, self.settings.agents, self.settings.horizon):
            return self.values(round, pulls, totals)
        return self.ranges(round, pulls, totals, tolerances(round, weights))[:, 1].copy()

    def choices(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """The index of the first optimal move."""
        return self._choices.get(round, pack_counts(pulls, totals))[:, 0]

    def _best_value(self, round: int, keys: Ints) -> Floats:
        return row_max(self._move_values(round, keys))[:, None]

    def _best_choice(self, round: int, keys: Ints) -> Ints:
        return lowest_argmax(self._move_values(round, keys), TIE)[:, None]

    def _move_values(self, round: int, keys: Ints) -> Floats:
        prior, states = self.settings.prior, len(keys)
        pulls, totals = unpack_counts(keys, prior.arms)
        now, moves = self._rewards(prior.posterior_means(pulls, totals)), len(self.moves)
        if round >= self.settings.horizon:
            return now
        pulls, totals = pulls.repeat(moves, axis=0), totals.repeat(moves, axis=0)
        after = outcomes(prior, pulls, totals, np.tile(self.moves, (states, 1)))
        later = self.values(round + 1, after.pulls, after.totals)
        return now + after.expect(later[:, None].copy(), now.size).reshape(now.shape)

    def _rewards(self, means: Floats) -> Floats:
        """`[states, moves]`: what a paid member can expect in this round."""
        if self._paid == self.moves[0].sum():
            return np.asarray(np.einsum("sa,ma->sm", means, self.moves / self._paid))
        arms = np.array([np.arange(self.settings.arms).repeat(move) for move in self.moves])
        return np.asarray(np.sort(means[:, arms], axis=2)[..., -self._paid :].mean(axis=2))


def lock_step_need(prior: Prior, agents: int, horizon: int) -> float:
    """The bytes that an `Optimum` takes if all pull one arm."""
    if agents * horizon > MAX_PULLS:
        return math.inf
    outcomes = sum(counting.splits(agents, n) for n in prior_traits.widths(prior))
    if by_belief(prior, horizon):
        return _belief_need(prior, agents, horizon, outcomes)
    return _need(prior, counting.beliefs_after(prior, max(horizon - 2, 0), agents).sum(), outcomes)


def free_need(prior: Prior, agents: int, horizon: int) -> float:
    """The bytes that an `Optimum` takes if each may pull any arm."""
    if agents * horizon > MAX_PULLS:
        return math.inf
    moves = counting.splits(agents, prior.arms) * 40 * agents
    outcomes = counting.splits(agents, sum(prior_traits.widths(prior)))
    if by_belief(prior, horizon):
        return moves + _belief_need(prior, agents, horizon, outcomes * min(horizon, 5))
    states = counting.beliefs_after(prior, agents * max(horizon - 2, 0))[::agents].sum()
    return moves + _need(prior, states, outcomes * min(horizon, 5))


def _belief_need(prior: InstancePrior, agents: int, horizon: int, outcomes: float) -> float:
    each = bytes_each(2 * len(prior.instance_means) + 4, 16)
    return beliefs_met(prior, agents, horizon) * each + outcomes * outcome_bytes(prior)


def _need(prior: Prior, states: float, outcomes: float) -> float:
    return float(states * bytes_each(prior.tally.columns, 8) + outcomes * outcome_bytes(prior))
