"""B, approximately: what the planner asks of it, and the policy for independent arms."""

import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from caos_agents.approximate import reward_stacks
from caos_agents.approximate.reward_stacks import Luck
from caos_agents.approximate.solo.gittins_index import beta_index, gaussian_index, index_table
from caos_agents.approximate.solo.lookahead import challenger_wins
from caos_env.arrays import Floats, Ints
from caos_env.priors.discrete import DirichletPrior
from caos_env.priors.kinds import BetaPrior, GaussianPrior
from caos_env.support.jit import compiled

#: In a game of at most so many rounds, the index's choice is checked in the last so many.
_SHORT_GAME, _LOOKAHEAD_ROUNDS = 40, 16


class Beliefs(NamedTuple):
    """A posterior in brief. Each field is `[episodes, arms]`."""

    means: Floats
    variances: Floats
    #: The variance of an arm's mean less that of the arm which looks best.
    gap_variances: Floats
    #: The variance of a reward about its arm's mean.
    noises: Floats


class Solo(Protocol):
    """A policy for playing alone."""

    #: About how many nanoseconds `regrets` takes a round, and `arms` a row. They size simulations.
    round_cost: float
    choice_cost: float

    def arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """The arm to pull, as `[episodes]` int32."""

    def regrets(self, round: int, pulls: Ints, totals: Floats, luck: Luck) -> Floats:
        """Play from this round to the end, on these true arms."""

    def beliefs(self, pulls: Ints, totals: Floats) -> Beliefs:
        """What the stopping rule is told of the posterior."""


class _Model(NamedTuple):
    table: Floats
    #: `[2, arms]`: the prior's alpha and beta, or the total and the pulls that it is worth.
    start: Floats
    noise: float
    lookahead_rounds: int
    #: For Dirichlet arms, and else empty: the values, and the prior's `[arms, values]` parameters.
    values: Floats
    alpha: Floats


class IndexPolicy:
    """Pull the arm with the highest finite-horizon Gittins index."""

    def __init__(self, prior: BetaPrior | DirichletPrior | GaussianPrior, horizon: int) -> None:
        self._prior, self._horizon = prior, horizon
        short = horizon <= _SHORT_GAME and isinstance(prior, BetaPrior)
        self._lookahead_rounds = _LOOKAHEAD_ROUNDS if short else 0
        self.round_cost = 120.0 if short else 12.0 if isinstance(prior, BetaPrior) else 40.0
        self.choice_cost = 40.0 * prior.arms
        self._laws = np.empty(0), np.empty((0, 0))
        if isinstance(prior, BetaPrior):
            self._start = np.array([prior.alpha, prior.beta])
        elif isinstance(prior, DirichletPrior):
            self._start = np.array([prior.prior_sums, prior.prior_pulls])
            self._laws = prior.values, prior.alpha
        else:
            self._start = np.array([prior.prior_pulls * prior.arm_means, prior.prior_pulls])

    @cached_property
    def _model(self) -> _Model:
        noise = self._prior.noise
        table = index_table(self._horizon, gaussian=noise > 0)
        return _Model(table, self._start, noise, self._lookahead_rounds, *self._laws)

    def arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        return _arms(self._model, self._horizon - round + 1, pulls, totals)

    def regrets(self, round: int, pulls: Ints, totals: Floats, luck: Luck) -> Floats:
        return _regrets(self._model, self._horizon - round + 1, pulls.copy(), totals.copy(), luck)

    def beliefs(self, pulls: Ints, totals: Floats) -> Beliefs:
        prior = self._prior
        means = prior.posterior_means(pulls, totals)
        if isinstance(prior, GaussianPrior):
            noises = np.full(means.shape, prior.noise**2)
            variances = prior.posterior_stds(pulls) ** 2
        else:
            if isinstance(prior, BetaPrior):
                spreads, sizes = means * (1 - means), prior.alpha + prior.beta
            else:
                squares = (prior.values - means[..., None]) ** 2
                spreads = (prior.reward_odds(pulls, totals) * squares).sum(axis=2)
                sizes = prior.prior_pulls
            variances = spreads / (sizes + pulls + 1)
            noises = spreads - variances
        leader = np.take_along_axis(variances, means.argmax(axis=1)[:, None], axis=1)
        return Beliefs(means, variances, variances + leader, noises)


@compiled(_nrt=False, forceinline=True)
def _index(model: _Model, rounds: int, arm: int, pulls: Ints, totals: Floats) -> float:
    if len(model.values):
        return _dirichlet_index(model, rounds, arm, pulls, totals)
    first, second = model.start[0, arm] + totals[arm], model.start[1, arm] + pulls[arm]
    if model.noise:
        return gaussian_index(model.table, second, first, model.noise, rounds)
    return beta_index(model.table, first, model.start[1, arm] + (pulls[arm] - totals[arm]), rounds)


@compiled(_nrt=False)
def _dirichlet_index(model: _Model, rounds: int, arm: int, pulls: Ints, totals: Floats) -> float:
    """That of a Beta arm with two values, whose next reward has the same first three moments."""
    mean, size = _mean(model, arm, pulls, totals), model.start[1, arm] + pulls[arm]
    steps, lowest, variance, third = len(model.values) - 1, float(pulls[arm]), 0.0, 0.0
    for value in range(steps, -1, -1):
        count = totals[arm * steps + value - 1] if value else lowest
        chance, offset = (model.alpha[arm, value] + count) / size, model.values[value] - mean
        variance, third = variance + chance * offset**2, third + chance * offset**3
        lowest -= count
    span = math.sqrt(4 * variance + (third / variance) ** 2)
    rarer = 2 * variance / (span * (span + abs(third / variance)))
    high, low = (rarer, 1 - rarer) if third > 0 else (1 - rarer, rarer)
    return float(mean + span * (beta_index(model.table, size * high, size * low, rounds) - high))


@compiled(_nrt=False, forceinline=True)
def _mean(model: _Model, arm: int, pulls: Ints, totals: Floats) -> float:
    count, steps = model.start[1, arm] + pulls[arm], len(model.values) - 1
    if steps < 0:
        count += 0 if model.noise else model.start[0, arm]
        return float((model.start[0, arm] + totals[arm]) / count)
    total = model.start[0, arm] + pulls[arm] * model.values[0]
    for step in range(steps):
        total += totals[arm * steps + step] * (model.values[step + 1] - model.values[0])
    return float(total / count)


@compiled(_nrt=False)
def _lead(
    model: _Model, rounds: int, pulls: Ints, totals: Floats, ceilings: Floats
) -> tuple[int, float]:
    """The arm with the highest index, and a ceiling on the others'. It lowers `ceilings`."""
    fresh = -1
    while True:
        arm, rival = 0, -np.inf
        for other in range(1, len(ceilings)):
            rival = max(rival, min(ceilings[other], ceilings[arm]))
            if ceilings[other] > ceilings[arm]:
                arm = other
        if arm == fresh:
            return arm, rival
        ceilings[arm], fresh = _index(model, rounds, arm, pulls, totals), arm


@compiled
def _reconsider(model: _Model, rounds: int, pulls: Ints, totals: Floats, arm: int) -> int:
    """The index's arm, unless a lookahead prefers a riskier one whose index is close behind."""
    mean = _mean(model, arm, pulls, totals)
    rival, top = arm, (mean + _index(model, rounds, arm, pulls, totals)) / 2
    for other in range(len(pulls)):
        if _mean(model, other, pulls, totals) < mean:
            index = _index(model, rounds, other, pulls, totals)
            if index > top:
                rival, top = other, index
    if rival == arm:
        return arm
    floor = 0.0
    for other in range(len(pulls)):
        if other != arm and other != rival:
            floor = max(floor, _index(model, rounds - 1, other, pulls, totals))
    start = model.start
    first = start[0, rival] + totals[rival], start[1, rival] + pulls[rival] - totals[rival]
    second = start[0, arm] + totals[arm], start[1, arm] + pulls[arm] - totals[arm]
    return rival if challenger_wins(first, second, floor, rounds) else arm


@compiled
def _arms(model: _Model, rounds: int, pulls: Ints, totals: Floats) -> Ints:
    arms = np.zeros(len(pulls), np.int32)
    for e in range(len(pulls)):
        top = -np.inf
        for arm in range(pulls.shape[1]):
            index = _index(model, rounds, arm, pulls[e], totals[e])
            if index > top:
                arms[e], top = arm, index
        if rounds <= model.lookahead_rounds:
            arms[e] = _reconsider(model, rounds, pulls[e], totals[e], int(arms[e]))
    return arms


@compiled
def _regrets(model: _Model, horizon: int, pulls: Ints, totals: Floats, luck: Luck) -> Floats:
    """The play of `_arms`, with few look-ups.

    An idle arm's index only falls, so an old one is a ceiling; and a mean is a floor.
    """
    regrets, ceilings = np.zeros(len(pulls)), np.empty(pulls.shape[1])
    for e in range(len(pulls)):
        n, total, best = pulls[e], totals[e], luck.means[e].max()
        ceilings[:], arm, rival = np.inf, 0, np.inf
        for rounds in range(horizon, 0, -1):
            if _mean(model, arm, n, total) <= rival:
                ceilings[arm] = _index(model, rounds, arm, n, total)
                if ceilings[arm] <= rival:
                    arm, rival = _lead(model, rounds, n, total, ceilings)
                if rounds <= model.lookahead_rounds:
                    arm, rival = _reconsider(model, rounds, n, total, arm), np.inf
            reward_stacks.pull(luck, e, arm, model.noise, pulls, totals)
            regrets[e] += best - luck.means[e, arm]
    return regrets
