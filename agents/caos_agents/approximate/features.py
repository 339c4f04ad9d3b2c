"""What the stopping rule's regression sees of a state and of the team's plan for it.

With `doubt` for what the agents would gain a round by knowing the instance, every feature vanishes
with the doubt or with a member's sacrifice, as the worth of staying does.
"""

import math
from typing import NamedTuple

import numpy as np

from caos_agents.approximate.solo.policy import Beliefs
from caos_env.arrays import Floats, Ints
from caos_env.support.jit import compiled

SHARED, OWN = 16, 6


class Features(NamedTuple):
    """A batch of states, each with a plan."""

    #: `[episodes, SHARED]`. The first is the doubt.
    shared: Floats
    #: `[episodes, members, OWN]`. The first is her sacrifice: the best mean less her arm's.
    own: Floats


def describe(beliefs: Beliefs, arms: Ints, solo_arms: Ints, rounds: int, members: int) -> Features:
    """The features of the first `members` agents, with so many rounds left after this one."""
    return Features(*_describe(beliefs, arms, solo_arms, rounds, members))


@compiled
def _describe(
    beliefs: Beliefs, arms: Ints, solo_arms: Ints, rounds: int, members: int
) -> tuple[Floats, Floats]:
    means, variances, gap_variances, noises = beliefs
    shared, own = np.zeros((len(arms), SHARED)), np.zeros((len(arms), members, OWN))
    counts, lessons = np.empty(means.shape[1]), np.empty(means.shape[1])
    for e in range(len(arms)):
        leader, row = means[e].argmax(), shared[e]
        counts[:] = 0
        for arm in arms[e]:
            counts[arm] += arm >= 0
        size, runner_up = counts.sum(), np.inf
        for arm in range(len(counts)):
            if arm != leader:
                gap, spread = means[e, leader] - means[e, arm], math.sqrt(gap_variances[e, arm])
                runner_up = min(runner_up, gap)
                learnable = _learnt(variances[e, arm], noises[e, arm], rounds)
                hope = _improvement(gap, spread)
                row[0] += hope
                row[1] = max(row[1], hope)
                row[2] += _improvement(gap, 2 * spread)
                row[3] += _improvement(gap, spread / 2)
                row[4] += _improvement(gap, learnable)
                row[5] += _improvement(gap, _learnt(variances[e, arm], noises[e, arm], size))
                row[6] += hope * gap / (gap + spread + 1e-300)
                row[7] += hope * learnable / (spread + 1e-300)
        for arm in range(len(counts)):
            gap = runner_up if arm == leader else means[e, leader] - means[e, arm]
            variance, noise = variances[e, arm], noises[e, arm]
            if counts[arm]:
                lessons[arm] = _improvement(gap, _learnt(variance, noise, counts[arm]))
                row[8] += lessons[arm]
                row[9] += _improvement(gap, math.sqrt(variance)) * counts[arm] / size
                row[10] += (means[e, leader] - means[e, arm]) * counts[arm] / size
            if arm == solo_arms[e]:
                row[11] = _improvement(gap, _learnt(variance, noise, 1))
                row[12] = means[e, leader] - means[e, arm]
            if arm == leader:
                row[13] = _improvement(gap, _learnt(variance, noise, size * rounds))
        typical = math.sqrt(noises[e, leader] + variances[e, leader]) + 1e-300
        row[14], row[15] = math.sqrt(row[0] * typical), row[0] ** 2 / (typical + row[0])
        for member in range(members):
            arm = arms[e, member]
            if arm >= 0:
                sacrifice, spread = means[e, leader] - means[e, arm], math.sqrt(variances[e, arm])
                hers = own[e, member]
                hers[0], hers[1] = sacrifice, lessons[arm]
                hers[2] = math.sqrt(sacrifice * row[0])
                hers[3] = sacrifice * row[0] / (sacrifice + row[0] + 1e-300)
                hers[4] = sacrifice * spread / (sacrifice + spread + 1e-300)
                hers[5] = row[0] * (arm == solo_arms[e])
    return shared, own


@compiled(_nrt=False)
def _learnt(variance: float, noise: float, pulls: float) -> float:
    """The standard deviation of the change that so many pulls make to a posterior mean."""
    return variance / math.sqrt(variance + noise / pulls) if variance > 0 else 0.0


@compiled(_nrt=False)
def _improvement(gap: float, spread: float) -> float:
    """E[max(0, X - gap)] for a centred X. It is logistic: few posteriors have thin tails."""
    scale = 0.58 * spread
    return scale * math.log1p(math.exp(-gap / scale)) if gap < 40 * scale else 0.0
