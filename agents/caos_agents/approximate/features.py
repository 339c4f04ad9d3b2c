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

#: Keeps a ratio of two zeros at 0.
_TINY = 1e-300

SHARED, OWN = 16, 6
# The shared features. An arm's *improvement* is how far it can be expected to beat the leader.
DOUBT = 0  # The improvements' sum.
_TOP_IMPROVEMENT = 1
_IF_WIDER, _IF_NARROWER = 2, 3  # The doubt, with twice and half the spread.
_FOUND_ALONE, _FOUND_NOW = 4, 5  # What her pulls to the end, or a round of the team's, could find.
_FAR_DOUBT, _OPEN_DOUBT = 6, 7  # The doubt, weighted by the gap and by what she could still learn.
# An arm's *knowledge gradient* is its improvement over the best other arm, from this round's pulls.
_TEAM_GRADIENT, _TEAM_IMPROVEMENT, _TEAM_SACRIFICE = 8, 9, 10
_SOLO_GRADIENT, _SOLO_SACRIFICE = 11, 12
_LEADER_GRADIENT = 13  # If the team pulled it to the end.
_ROOT_DOUBT, _SQUARED_DOUBT = 14, 15
# A member's own features. Her *sacrifice* is the best mean less her arm's.
SACRIFICE, _GRADIENT = 0, 1
_ROOT_PRODUCT, _CAPPED_BY_DOUBT, _CAPPED_BY_SPREAD = 2, 3, 4  # Of the sacrifice.
_DOUBT_ON_SOLO_ARM = 5


class Features(NamedTuple):
    """A batch of states, each with a plan."""

    #: `[episodes, SHARED]` and `[episodes, members, OWN]`.
    shared: Floats
    own: Floats


def describe(beliefs: Beliefs, arms: Ints, solo_arms: Ints, rounds: int, members: int) -> Features:
    """The features of the first `members` agents, with so many rounds left after this one."""
    features = Features(np.zeros((len(arms), SHARED)), np.zeros((len(arms), members, OWN)))
    _fill(features, beliefs, arms, solo_arms, rounds, np.empty((2, beliefs.means.shape[1])))
    return features


@compiled(_nrt=False)
def _fill(
    features: Features, beliefs: Beliefs, arms: Ints, solo_arms: Ints, rounds: int, scratch: Floats
) -> None:
    (shared, own), counts, gradients = features, scratch[0], scratch[1]
    for e in range(len(arms)):
        one = Beliefs(beliefs[0][e], beliefs[1][e], beliefs[2][e], beliefs[3][e])
        leader, row = int(one.means.argmax()), shared[e]
        counts[:] = 0
        for arm in arms[e]:
            counts[arm] += arm >= 0
        lead = _describe_doubt(row, one, leader, counts.sum(), rounds)
        _describe_plan(row, gradients, one, leader, lead, counts, solo_arms[e], rounds)
        for member in range(own.shape[1]):
            arm, hers = arms[e, member], own[e, member]
            if arm >= 0:
                _describe_sacrifice(hers, one, leader, arm, row[DOUBT])
                hers[_GRADIENT] = gradients[arm]
                hers[_DOUBT_ON_SOLO_ARM] = row[DOUBT] * (arm == solo_arms[e])


@compiled(_nrt=False)
def _describe_doubt(row: Floats, one: Beliefs, leader: int, size: float, rounds: int) -> float:
    """Fill in what is left to learn at one state. Returns the leader's lead over the next arm."""
    lead = np.inf
    for arm in range(len(one.means)):
        if arm != leader:
            gap, spread = one.means[leader] - one.means[arm], math.sqrt(one.gap_variances[arm])
            lead, hope = min(lead, gap), _improvement(gap, spread)
            learnable = _learnt(one.variances[arm], one.noises[arm], rounds)
            row[DOUBT] += hope
            row[_TOP_IMPROVEMENT] = max(row[_TOP_IMPROVEMENT], hope)
            row[_IF_WIDER] += _improvement(gap, 2 * spread)
            row[_IF_NARROWER] += _improvement(gap, spread / 2)
            row[_FOUND_ALONE] += _improvement(gap, learnable)
            row[_FOUND_NOW] += _improvement(gap, _learnt(one.variances[arm], one.noises[arm], size))
            row[_FAR_DOUBT] += hope * gap / (gap + spread + _TINY)
            row[_OPEN_DOUBT] += hope * learnable / (spread + _TINY)
    typical = math.sqrt(one.noises[leader] + one.variances[leader]) + _TINY
    row[_ROOT_DOUBT] = math.sqrt(row[DOUBT] * typical)
    row[_SQUARED_DOUBT] = row[DOUBT] ** 2 / (typical + row[DOUBT])
    return lead


@compiled(_nrt=False)
def _describe_plan(
    row: Floats,
    gradients: Floats,
    one: Beliefs,
    leader: int,
    lead: float,
    counts: Floats,
    solo_arm: int,
    rounds: int,
) -> None:
    """Fill in what so many pulls of each arm would teach and cost, and the same for B's arm."""
    size = counts.sum()
    for arm in range(len(counts)):
        sacrifice, variance = one.means[leader] - one.means[arm], one.variances[arm]
        gap, noise = lead if arm == leader else sacrifice, one.noises[arm]
        if counts[arm]:
            gradients[arm] = _improvement(gap, _learnt(variance, noise, counts[arm]))
            row[_TEAM_GRADIENT] += gradients[arm]
            row[_TEAM_IMPROVEMENT] += _improvement(gap, math.sqrt(variance)) * counts[arm] / size
            row[_TEAM_SACRIFICE] += sacrifice * counts[arm] / size
        if arm == solo_arm:
            row[_SOLO_GRADIENT] = _improvement(gap, _learnt(variance, noise, 1))
            row[_SOLO_SACRIFICE] = sacrifice
        if arm == leader:
            row[_LEADER_GRADIENT] = _improvement(gap, _learnt(variance, noise, size * rounds))


@compiled(_nrt=False)
def _describe_sacrifice(hers: Floats, one: Beliefs, leader: int, arm: int, doubt: float) -> None:
    """Fill in what a member gives up by pulling this arm."""
    sacrifice, spread = one.means[leader] - one.means[arm], math.sqrt(one.variances[arm])
    hers[SACRIFICE], hers[_ROOT_PRODUCT] = sacrifice, math.sqrt(sacrifice * doubt)
    hers[_CAPPED_BY_DOUBT] = sacrifice * doubt / (sacrifice + doubt + _TINY)
    hers[_CAPPED_BY_SPREAD] = sacrifice * spread / (sacrifice + spread + _TINY)


@compiled(_nrt=False)
def _learnt(variance: float, noise: float, pulls: float) -> float:
    """The standard deviation of the change that so many pulls make to a posterior mean."""
    return variance / math.sqrt(variance + noise / pulls) if variance > 0 else 0.0


@compiled(_nrt=False)
def _improvement(gap: float, spread: float) -> float:
    """E[max(0, X - gap)] for a centred X. It is logistic: few posteriors have thin tails."""
    scale = 0.58 * spread
    return scale * math.log1p(math.exp(-gap / scale)) if gap < 40 * scale else 0.0
