"""B for a finite prior, whose arms are correlated: the winner of a race among a few policies."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from caos_agents.approximate import reward_stacks
from caos_agents.approximate.reward_stacks import Luck
from caos_agents.approximate.solo.alpha_vectors import (
    best_vector,
    plan_vectors,
    unit_means,
    vector_count,
)
from caos_agents.approximate.solo.gittins_index import beta_index, index_table
from caos_agents.approximate.solo.policy import Beliefs
from caos_agents.planning import TIE
from caos_env.arrays import Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.priors.kinds import InstancePrior
from caos_env.priors.posterior import mixture_means
from caos_env.support.jit import compiled

#: The shares of the index's exploration bonus that enter the race. At 0 the policy is greedy.
_BONUS_SHARES = (0.0, 0.3, 0.6, 1.0)
_RACE_NANOSECONDS = 1e9
#: With less doubt than this that the arm which looks best is the best, she pulls it.
_SURE = 1e-6


class _Entrant(NamedTuple):
    #: `[instances, arms]` means within 0..1, and `[instances, arms, values]` chances.
    instances: Floats
    laws: Floats
    #: The Beta index table, and the share of its bonus to use.
    table: Floats
    bonus_share: float
    #: `[rounds left - 1, instances, plans]` and the plans' first arms. If there are any, they rule.
    vectors: Floats
    first_arms: Ints


class FinitePolicy:
    """Point-based value iteration, or the index of a Beta law fitted to each arm's posterior."""

    def __init__(self, prior: InstancePrior, horizon: int) -> None:
        self._prior, self._horizon = prior, horizon
        self._plans = vector_count(prior, horizon)
        self.choice_cost = len(prior.instance_laws) * (3 * prior.arms + self._plans / 8 + 10) + 100
        self.round_cost = self.choice_cost / 4
        squares = (prior.tally.values - prior.instance_means[..., None]) ** 2
        self._noises = (prior.instance_laws * squares).sum(axis=2)

    def arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        weights = self._prior.posterior_weights(pulls, totals)
        return _arms(self._winner, self._horizon - round + 1, weights)

    def regrets(self, round: int, pulls: Ints, totals: Floats, luck: Luck) -> Floats:
        weights = self._prior.posterior_weights(pulls, totals)
        return _regrets(self._winner, self._horizon - round + 1, weights, pulls.copy(), luck)

    def beliefs(self, pulls: Ints, totals: Floats) -> Beliefs:
        prior = self._prior
        weights, instances = prior.posterior_weights(pulls, totals), prior.instance_means
        means = mixture_means(weights, instances)
        variances, gap_variances = _variances(weights, instances, means)
        return Beliefs(means, variances, gap_variances, mixture_means(weights, self._noises))

    @cached_property
    def _winner(self) -> _Entrant:
        """Vectors are exact in small games, so an index has to beat them by a clear margin."""
        table = index_table(self._horizon, gaussian=False)
        arms = unit_means(self._prior), self._prior.instance_laws
        none = np.empty((0, 0, 0)), np.empty((0, 0), np.int32)
        entrants = [_Entrant(*arms, table, bonus_share, *none) for bonus_share in _BONUS_SHARES]
        regrets = [self._race(entrant) for entrant in entrants]
        winner = int(np.argmin([each.mean() for each in regrets]))
        if not self._plans:
            return entrants[winner]
        vectors = plan_vectors(self._prior, self._horizon, self._plans)
        point_based = _Entrant(*arms, table, 0.0, *vectors)
        lead = self._race(point_based) - regrets[winner]
        return (
            entrants[winner] if lead.mean() > 2 * lead.std() / np.sqrt(len(lead)) else point_based
        )

    def _race(self, entrant: _Entrant) -> Floats:
        episodes = int(np.clip(_RACE_NANOSECONDS / self.round_cost / self._horizon, 200, 20_000))
        seeds = episode_seeds(0, episodes, "approximate: race")
        weights = np.tile(self._prior.probabilities, (episodes, 1))
        pulls = np.zeros((episodes, self._prior.arms), np.int32)
        return _regrets(entrant, self._horizon, weights, pulls, Luck.dealt(self._prior, seeds))


@compiled
def _choose(entrant: _Entrant, rounds: int, weights: Floats, scratch: Floats) -> tuple[int, float]:
    """Her arm, and the chance that the arm which looks best isn't."""
    instances, arms = entrant.instances, entrant.instances.shape[1]
    means, squares, scores = scratch[:arms], scratch[arms : 2 * arms], scratch[2 * arms :]
    scratch[: 2 * arms] = 0
    for row in range(len(weights)):
        if weights[row] > _SURE**3:
            for arm in range(arms):
                means[arm] += weights[row] * instances[row, arm]
                squares[arm] += weights[row] * instances[row, arm] ** 2
    leader = _lowest_argmax(means)
    doubt = _doubt(instances, weights, leader)
    if doubt < _SURE or rounds == 1:
        return leader, doubt
    if len(entrant.vectors):
        plan = best_vector(entrant.vectors[rounds - 1], weights, scores)
        return entrant.first_arms[rounds - 1, plan], doubt
    for arm in range(arms if entrant.bonus_share else 0):
        mean, variance = means[arm], squares[arm] - means[arm] ** 2
        if variance > TIE:
            count = max(mean * (1 - mean) / variance - 1, TIE)
            index = beta_index(entrant.table, count * mean, count * (1 - mean), rounds)
            means[arm] += entrant.bonus_share * (index - mean)
    return _lowest_argmax(means), doubt


@compiled(_nrt=False)
def _lowest_argmax(scores: Floats) -> int:
    best = 0
    for arm in range(1, len(scores)):
        if scores[arm] > scores[best] + TIE:
            best = arm
    return best


@compiled(_nrt=False)
def _doubt(instances: Floats, weights: Floats, leader: int) -> float:
    """The chance that another arm is better, counted only as far as `_SURE`."""
    doubt = 0.0
    for row in range(len(weights)):
        for arm in range(instances.shape[1] if weights[row] > _SURE**3 else 0):
            if instances[row, arm] > instances[row, leader]:
                doubt += weights[row]
                break
        if doubt >= _SURE:
            break
    return doubt


@compiled
def _scratch(entrant: _Entrant) -> Floats:
    return np.empty(2 * entrant.instances.shape[1] + entrant.vectors.shape[2])


@compiled
def _arms(entrant: _Entrant, rounds: int, weights: Floats) -> Ints:
    arms, scratch = np.empty(len(weights), np.int32), _scratch(entrant)
    for e in range(len(weights)):
        arms[e], _ = _choose(entrant, rounds, weights[e], scratch)
    return arms


@compiled
def _regrets(entrant: _Entrant, horizon: int, weights: Floats, pulls: Ints, luck: Luck) -> Floats:
    regrets, scratch, means = np.zeros(len(weights)), _scratch(entrant), luck.means
    for e in range(len(weights)):
        best = means[e].max()
        for rounds in range(horizon, 0, -1):
            arm, doubt = _choose(entrant, rounds, weights[e], scratch)
            if doubt < _SURE**2:  # A martingale: it gets back to `_SURE` once in a million times.
                regrets[e] += rounds * (best - means[e, arm])
                break
            regrets[e] += best - means[e, arm]
            value = reward_stacks.value_paid(luck, e, arm, pulls[e, arm])
            pulls[e, arm] += 1
            _update(weights[e], entrant.laws[:, arm, value])
    return regrets


@compiled(_nrt=False)
def _update(weights: Floats, likelihoods: Floats) -> None:
    total = 0.0
    for row in range(len(weights)):
        # Subnormal numbers are very slow.
        weights[row] = weights[row] * likelihoods[row] if weights[row] > 1e-200 else 0.0
        total += weights[row]
    for row in range(len(weights)):
        weights[row] /= total


@compiled
def _variances(weights: Floats, instances: Floats, means: Floats) -> tuple[Floats, Floats]:
    variances, gap_variances = np.zeros(means.shape), np.zeros(means.shape)
    for e in range(len(weights)):
        leader = means[e].argmax()
        for row in range(len(instances)):
            lead = instances[row, leader] - means[e, leader]
            for arm in range(instances.shape[1] if weights[e, row] > _SURE**3 else 0):
                error = instances[row, arm] - means[e, arm]
                variances[e, arm] += weights[e, row] * error**2
                gap_variances[e, arm] += weights[e, row] * (error - lead) ** 2
    return variances, gap_variances
