"""Compiled Bayesian updates for the built-in priors.

`pulls` and `totals` have a row for each state, and are laid out as `Tally` says.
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
def conjugate_means(pulls: Ints, sums: Floats, prior_pulls: Floats, prior_sums: Floats) -> Floats:
    """Posterior means under a prior that is worth so many earlier pulls, with such sums."""
    means = np.empty(sums.shape)
    for e in range(pulls.shape[0]):
        for arm in range(pulls.shape[1]):
            means[e, arm] = (prior_sums[arm] + sums[e, arm]) / (prior_pulls[arm] + pulls[e, arm])
    return means


@compiled
def instance_weights(pulls: Ints, totals: Floats, log_weights: Floats, log_odds: Floats) -> Floats:
    """The posterior of each instance. `log_odds` is `[instances, arms, values]`."""
    # States run innermost here and below, where they can share SIMD instructions.
    states, arms = pulls.shape
    scores, top = np.zeros((len(log_weights), states)), np.full(states, -math.inf)
    lowest, counts, steps = np.empty(states), np.empty(states), log_odds.shape[2] - 1
    for arm in range(arms):
        for e in range(states):
            lowest[e] = pulls[e, arm]
        for value in range(steps, 0, -1):
            column = np.uint64(arm * steps + value - 1)
            for e in range(states):
                counts[e] = totals[e, column]
                lowest[e] -= counts[e]
            for row in range(len(scores)):
                # The lowest value's count is known last, and shares the last pass.
                of_lowest = log_odds[row, arm, 0] if value == 1 else 0.0
                of_value = log_odds[row, arm, value]
                for e in range(states):
                    scores[row, e] += lowest[e] * of_lowest + counts[e] * of_value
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


@compiled
def means_and_tails(laws: Floats, values: Floats) -> tuple[Floats, Floats]:
    """What `Prior.deal` returns, from `[episodes, arms, values]` probabilities."""
    episodes, arms, steps = len(laws), laws.shape[1], len(values) - 1
    means, tails = np.zeros((episodes, arms)), np.empty((episodes, arms * steps))
    for e in range(episodes):
        for arm in range(arms):
            tail = 0.0
            for value in range(steps, -1, -1):
                tail += laws[e, arm, value]
                means[e, arm] += laws[e, arm, value] * values[value]
                if value:
                    tails[e, arm * steps + value - 1] = tail
            for step in range(steps):  # So that a value of no chance is never paid.
                tails[e, arm * steps + step] /= tail
    return means, tails


@compiled
def broken_sticks(shares: Floats) -> Floats:
    """Laws in which each value but the lowest takes its share of what higher ones have left."""
    episodes, arms, steps = shares.shape
    laws = np.ones((episodes, arms, steps + 1))
    for e in range(episodes):
        for arm in range(arms):
            for step in range(steps - 1, -1, -1):
                laws[e, arm, step + 1] = laws[e, arm, 0] * shares[e, arm, step]
                laws[e, arm, 0] -= laws[e, arm, step + 1]
    return laws


@inner(forceinline=True)
def _exp(x: float) -> float:
    """`math.exp` for x <= 0, to the last bit or so. It vectorises, and so is six times as fast."""
    x = max(x, -709.0)  # The power of two below is then 0.
    twos = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, series = x - twos * _LOG_2 - twos * _LOG_2_REST, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return float(series * np.int64((np.int64(twos) + 1023) << 52).view(np.float64))
