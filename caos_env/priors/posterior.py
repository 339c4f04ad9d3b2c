"""Compiled Bayesian updates for the built-in priors.

`pulls` and `totals` are `[states, arms]`: how many rewards are known of each arm, and their sum.
"""

import math

import numpy as np

from caos_env.arrays import Floats, Ints
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

# Stands in for log 0. Believed lies can contradict every instance of a finite prior; the posterior
# then rests on the instances that they contradict least.
LOG_IMPOSSIBLE = -1e6

_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
#: log 2 in two parts, of which the first times a small whole number is exact.
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10


@compiled
def conjugate_means(
    pulls: Ints, totals: Floats, prior_pulls: Floats, prior_totals: Floats
) -> Floats:
    """Posterior means under a prior that is worth so many earlier pulls, with such totals."""
    means = np.empty(totals.shape)
    for e in range(pulls.shape[0]):
        for arm in range(pulls.shape[1]):
            means[e, arm] = (prior_totals[arm] + totals[e, arm]) / (
                prior_pulls[arm] + pulls[e, arm]
            )
    return means


@compiled
def instance_weights(pulls: Ints, totals: Floats, log_weights: Floats, log_odds: Floats) -> Floats:
    """The posterior of each instance. `log_odds[instance, arm]` is (log P(0), log P(1))."""
    # States run innermost here and below, where they can share SIMD instructions.
    states, arms = pulls.shape
    scores, top = np.zeros((len(log_weights), states)), np.full(states, -math.inf)
    losses, wins = np.empty(states), np.empty(states)
    for arm in range(arms):
        for e in range(states):
            losses[e], wins[e] = pulls[e, arm] - totals[e, arm], totals[e, arm]
        for row in range(len(scores)):
            of_loss, of_win = log_odds[row, arm, 0], log_odds[row, arm, 1]
            for e in range(states):
                scores[row, e] += losses[e] * of_loss + wins[e] * of_win
    for row in range(len(scores)):
        for e in range(states):
            scores[row, e] += log_weights[row]
            top[e] = max(top[e], scores[row, e])
    total = np.zeros(states)
    for row in range(len(scores)):
        for e in range(states):
            scores[row, e] = _exp(scores[row, e] - top[e])
            total[e] += scores[row, e]
    for row in range(len(scores)):
        for e in range(states):
            scores[row, e] /= total[e]
    return scores.T


@compiled
def mixture_means(weights: Floats, instances: Floats) -> Floats:
    """`weights @ instances`, summed in one order whatever the batch, which BLAS doesn't promise."""
    states, arms = len(weights), instances.shape[1]
    means, mean = np.empty((states, arms)), np.empty(states)
    for arm in range(arms):
        mean.fill(0)
        for row in range(len(instances)):
            for e in range(states):
                mean[e] += weights[e, row] * instances[row, arm]
        for e in range(states):
            means[e, arm] = mean[e]
    return means


@inner(forceinline=True)
def _exp(x: float) -> float:
    """`math.exp` for x <= 0, to the last bit or so. It vectorises, and so is six times as fast."""
    x = max(x, -709.0)  # The power of two below is then 0.
    twos = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, series = x - twos * _LOG_2 - twos * _LOG_2_REST, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return float(series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64))
