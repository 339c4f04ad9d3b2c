"""Where a game under a finite prior is as good as over, however many rounds are left."""

import math
from typing import TypeGuard

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sizing.sharpness import sharpness
from caos_agents.planning.states import evidence
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import InstancePrior, Prior
from caos_env.settings import Settings
from caos_env.support.jit import compiled

#: What one shortcut may cost a payoff. It is far under the tie, so that it sways no decision.
NEGLIGIBLE = 1e-12
#: What all the remote states together may add to any expectation.
_REMOTE = 1e-11
#: The same for the states that an expectation leaves out on its way, and for those that it ends at.
_LEFT_OUT = 1e-10
#: The rounds share that out, and so many first rounds get half.
_SPREAD = 20
#: An expectation takes B's values to within the first, and shares out the second among them.
_EVERYWHERE, _WEIGHED = 1e-10, 5e-11
#: Games of fewer pulls in all, or fewer rounds, are solved state by state.
_LONG_PULLS, _LONG_ROUNDS = 100, 13
#: Of instances * arms * values. Past it, a belief takes far longer to update than counts do.
_MOST_CHANCES = 512
#: A prior is sharp if so many pulls tell its instances apart.
_SHARP_PULLS = 200


def by_belief(prior: Prior, horizon: int) -> TypeGuard[InstancePrior]:
    """Whether optimal play is better found over beliefs: they soon settle, or are fewer."""
    if horizon < _LONG_ROUNDS or not prior_traits.is_finite(prior):
        return False
    if prior.instance_laws.size > _MOST_CHANCES:
        return False
    pulls, directions = sharpness(prior)
    return pulls <= _SHARP_PULLS or directions < sum(prior_traits.widths(prior))


def has_remote_states(prior: Prior, agents: int, horizon: int) -> TypeGuard[InstancePrior]:
    """Whether the game is long enough for its least likely states to be left out."""
    return agents * horizon > _LONG_PULLS and by_belief(prior, horizon)


def rounds_in_doubt(prior: Prior, agents: int, horizon: int) -> int:
    """About how long a game with no shortcuts must be, to have as many states as this one."""
    if not has_remote_states(prior, agents, horizon):
        return horizon
    return math.ceil(min(horizon, max(sharpness(prior).pulls, _LONG_PULLS / 2) / agents + 2))


def finest(prior: InstancePrior, rounds: int) -> float:
    """How closely a payoff over so many rounds is ever worked out."""
    return max(NEGLIGIBLE, math.ulp(rounds * np.abs(prior.instance_means.max(axis=1)).max()))


def remote(settings: Settings, pulls: Ints, totals: Floats) -> Bools:
    """States so unlikely that no play is worth `_REMOTE` more or less for what it does in them all.

    A state is remote if its rewards are far less likely under the prior than under a second law,
    in which each arm has Jeffreys' prior. The chance of ever reaching one is then at most the
    ratio, whatever the agents do, because the second law's chances add up to 1.
    """
    prior = settings.prior
    if not has_remote_states(prior, settings.agents, settings.horizon):
        return np.zeros(len(pulls), np.bool_)
    counts, paid = prior.tally.counts(*evidence(pulls, totals)), prior_traits.support(prior)
    span = settings.horizon * max(1.0, float(np.ptp(prior.instance_means)))
    return _log_ratios(counts, prior.log_weights, prior.log_odds, paid) < math.log(_REMOTE / span)


def too_unlikely(settings: Settings, round: int, chances: Floats) -> Bools:
    """The states of a round that an expectation may leave out, given bounds on their chances.

    Over all the rounds, they can't move a payoff or a count of rounds by twice `_LEFT_OUT`.
    """
    assert isinstance(settings.prior, InstancePrior)
    span = np.ptp(settings.prior.instance_means) + settings.tell_cost * settings.agents
    stakes = chances * settings.horizon * max(1.0, span)
    if stakes.sum() <= _LEFT_OUT:
        return np.ones(len(stakes), np.bool_)
    order, left_out = stakes.argsort(kind="stable"), np.empty(len(stakes), np.bool_)
    left_out[order] = stakes[order].cumsum() <= _share(round) * _LEFT_OUT
    return left_out


def tolerances(round: int, weights: Floats) -> Floats:
    """How closely an expectation needs B's value at some states of a round.

    A weight is at least the state's chance, times the number of states that the round has.
    """
    return _EVERYWHERE + _share(round) * _WEIGHED / np.maximum(weights, NEGLIGIBLE**2)


def _share(round: int) -> float:
    """The shares of all the rounds add up to less than 1."""
    return _SPREAD / ((round + _SPREAD - 1) * (round + _SPREAD))


@compiled
def _log_ratios(counts: Floats, log_weights: Floats, log_odds: Floats, paid: Bools) -> Floats:
    """Of the chance of one order of the `[states, arms, values]` rewards, under the two laws."""
    ratios, scores = np.empty(len(counts)), np.empty(len(log_weights))
    for e in range(len(counts)):
        scores[:], second = log_weights, 0.0
        for arm in range(counts.shape[1]):
            pulls = size = 0.0
            for value in range(counts.shape[2]):
                for i in range(len(scores)):
                    scores[i] += counts[e, arm, value] * log_odds[i, arm, value]
                if paid[arm, value]:
                    second += math.lgamma(counts[e, arm, value] + 0.5) - math.log(math.pi) / 2
                    pulls, size = pulls + counts[e, arm, value], size + 0.5
            second -= math.lgamma(pulls + size) - math.lgamma(size)
        top, total = scores.max(), 0.0
        for score in scores:
            total += math.exp(score - top)
        ratios[e] = top + math.log(total) - second
    return ratios
