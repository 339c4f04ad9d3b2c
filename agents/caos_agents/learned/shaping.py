"""Rewards with far less noise, whose expected sum is the payoff less a constant.

A pull is scored as its arm's mean, less a benchmark that tracks the best arm's mean. The benchmark
is a fixed function of the instance, so no policy can change its expectation. Where there is a
closed form, both are averaged over the posterior given every agent's rewards in earlier rounds.
That covers all that a choice can have depended on, so the expectation stays as it was.
"""

from functools import lru_cache

import numpy as np

from caos_agents.planning.states import row_max
from caos_env import Batch, BetaPrior, Prior
from caos_env.arrays import Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.priors.kinds import InstancePrior
from caos_env.priors.posterior import mixture_means
from caos_env.support.jit import compiled

_FITTING_INSTANCES = 4096


class Shaping:
    """Scores the pulls of one batch. It sees everything, so no policy may read it."""

    def __init__(self, batch: Batch) -> None:
        self._prior, self._means = batch.settings.prior, batch.means
        self._pulls, self._totals = self._prior.tally.blank(batch.episodes)

    def by_arm(self) -> Floats:
        """`[episodes, arms]`: what each arm would score in the next round."""
        return arm_scores(self._prior, self._pulls, self._totals, self._means)

    def posterior_means(self) -> Floats:
        """`[episodes, arms]`, given every agent's rewards so far."""
        return self._prior.posterior_means(self._pulls, self._totals)

    def score(self, arms: Ints, rewards: Floats) -> Floats:
        """Each seat's score for a round, from everyone's `[episodes, agents]` arms and rewards."""
        scores = np.take_along_axis(self.by_arm(), arms, axis=1)
        everyone = np.ones(arms.shape, np.bool_)
        self._prior.tally.add(self._pulls, self._totals, everyone, arms, rewards)
        return scores


def arm_scores(prior: Prior, pulls: Ints, totals: Floats, means: Floats) -> Floats:
    """`[episodes, arms]`: what each arm would score, given everyone's counts and the instance."""
    if isinstance(prior, InstancePrior):
        return mixture_means(prior.posterior_weights(pulls, totals), gaps(prior.instance_means))
    if isinstance(prior, BetaPrior):
        return _beta_worth(pulls, totals, prior.alpha, prior.beta, _quadratic(prior))
    return gaps(means)


def gaps(means: Floats) -> Floats:
    """Each mean less the best of its row."""
    behind: Floats = means - row_max(means)[:, None]
    return behind


@lru_cache(maxsize=8)
def _quadratic(prior: BetaPrior) -> Floats:
    """The best mean, fitted on each mean, the sum of their squares, their squared sum, and 1.

    Unlike the best mean itself, such a function has a posterior mean in closed form.
    """
    means = prior.sample(episode_seeds(0, _FITTING_INSTANCES, "benchmark"))
    terms = [means, (means**2).sum(axis=1), means.sum(axis=1) ** 2, np.ones(len(means))]
    fit: Floats = np.linalg.lstsq(np.column_stack(terms), means.max(axis=1), rcond=1e-6)[0]
    return fit


@compiled
def _beta_worth(pulls: Ints, totals: Floats, alpha: Floats, beta: Floats, fit: Floats) -> Floats:
    """Each arm's posterior mean, less that of the quadratic `fit`."""
    worth, arms = np.empty(totals.shape), len(alpha)
    for e in range(len(worth)):
        benchmark, total, spread = fit[-1], 0.0, 0.0
        for arm in range(arms):
            weight = alpha[arm] + beta[arm] + pulls[e, arm]
            worth[e, arm] = mean = (alpha[arm] + totals[e, arm]) / weight
            variance = mean * (1 - mean) / (weight + 1)
            benchmark += fit[arm] * mean + fit[-3] * (mean**2 + variance)
            total, spread = total + mean, spread + variance
        for arm in range(arms):
            worth[e, arm] -= benchmark + fit[-2] * (total**2 + spread)
    return worth
