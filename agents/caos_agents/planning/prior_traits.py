"""What the solvers can exploit in the built-in priors. Any other prior is solved without it."""

import math
from typing import TypeGuard

import numpy as np

from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.discrete import CategoricalPrior, DirichletPrior
from caos_env.priors.kinds import BetaPrior, FinitePrior, InstancePrior, NeedlePrior, Prior
from caos_env.support.jit import compiled


def is_beta(prior: Prior) -> TypeGuard[BetaPrior]:
    """Whether the prior updates as independent Beta arms do."""
    return type(prior).posterior_means is BetaPrior.posterior_means


def is_dirichlet(prior: Prior) -> TypeGuard[DirichletPrior]:
    """Whether the prior updates as independent Dirichlet arms do."""
    return _updates_as(prior, DirichletPrior, "reward_odds", "posterior_alpha")


def is_finite(prior: Prior) -> TypeGuard[InstancePrior]:
    """Whether the prior updates as a list of instances does, whatever values its arms pay."""
    kind = CategoricalPrior if isinstance(prior, CategoricalPrior) else FinitePrior
    return _updates_as(prior, kind, "reward_odds", "posterior_weights")


def _updates_as(prior: Prior, kind: type[Prior], *methods: str) -> bool:
    methods = "posterior_means", *methods
    return all(getattr(type(prior), each, None) is getattr(kind, each) for each in methods)


def support(prior: Prior) -> Bools:
    """`[arms, values]`: False where an arm is sure never to pay a value."""
    if prior.tally.coins or not is_finite(prior):
        return np.ones((prior.arms, len(prior.tally.values)), np.bool_)
    return np.asarray(prior.instance_laws.any(axis=0))


def widths(prior: Prior) -> tuple[int, ...]:
    """How many values each arm may pay."""
    return tuple(support(prior).sum(axis=1).tolist())


def exchangeable(prior: Prior) -> bool:
    """Whether renaming the arms leaves the prior as it is."""
    if is_beta(prior):
        return not (np.ptp(prior.alpha) or np.ptp(prior.beta))
    return is_finite(prior) and type(prior) is NeedlePrior and prior.high > prior.low


def cancels(prior: Prior) -> bool:
    """Whether a loss undoes a win, so that only the arms' leads over one another matter."""
    if not (isinstance(prior, NeedlePrior) and exchangeable(prior)):
        return False
    return prior.low > 0 and math.isclose(prior.low, 1 - prior.high, rel_tol=1e-14)


def ceiling(prior: Prior, pulls: Ints, totals: Floats, more: Ints | int) -> Floats:
    """A bound on what one pull can be expected to pay, after up to `more` further rewards."""
    if is_beta(prior):
        sizes, more = prior.alpha + prior.beta + pulls, np.zeros(len(pulls), np.int64) + more
        return _beta_ceiling(prior.alpha + totals, sizes, more)
    if is_finite(prior):
        return expected_best(prior, pulls, totals)
    low, high = prior.reward_range
    if is_dirichlet(prior):
        # No mean moves further, or varies more, than that of a coin which pays `low` or `high`.
        sizes, more = prior.prior_pulls + pulls, np.zeros(len(pulls), np.int64) + more
        shares = ((prior.posterior_means(pulls, totals) - low) / (high - low)).clip(0, 1)
        return low + (high - low) * _beta_ceiling(shares * sizes, sizes, more)
    return np.full(len(pulls), high)


def expected_best(prior: Prior, pulls: Ints, totals: Floats) -> Floats:
    """The posterior mean of the best arm's mean, under a finite, Beta or Dirichlet prior."""
    if is_finite(prior):
        weights = prior.posterior_weights(pulls, totals)
        told_the_truth: Floats = np.einsum("si,i->s", weights, prior.instance_means.max(axis=1))
        return told_the_truth
    if is_dirichlet(prior):
        from caos_env.priors.dirichlet_means import dirichlet_highest

        return dirichlet_highest(prior.posterior_alpha(pulls, totals), prior.values)
    # E[mean, where its arm is best] = E[mean] * P(the arm is best after one more win).
    arms, wins = np.arange(prior.arms), np.eye(prior.arms, dtype=np.int32)[:, None]
    after = (pulls + wins).reshape(-1, prior.arms), (totals + wins).reshape(-1, prior.arms)
    odds = prior.best_arm_odds(*after).reshape(prior.arms, -1, prior.arms)[arms, :, arms]
    best: Floats = (odds.T * prior.posterior_means(pulls, totals)).sum(axis=1)
    return best


@compiled
def _beta_ceiling(wins: Floats, sizes: Floats, more: Ints) -> Floats:
    """The leader's mean, plus how far each other arm can be expected to overtake it.

    A posterior mean is a martingale, whose k-th next step has a range of 1 / (size + k). That
    gives one bound by Hoeffding's lemma. The variance gives another, by Scarf's inequality.
    """
    ceilings = np.empty(len(wins))
    for e in range(len(wins)):
        leader = 0
        for arm in range(wins.shape[1]):
            if wins[e, arm] / sizes[e, arm] > wins[e, leader] / sizes[e, leader]:
                leader = arm
        ceilings[e] = wins[e, leader] / sizes[e, leader]
        for arm in range(wins.shape[1]):
            if arm != leader and more[e]:
                gap = wins[e, leader] / sizes[e, leader] - wins[e, arm] / sizes[e, arm]
                proxy = variance = 0.0
                for each in (leader, arm):
                    mean, size = wins[e, each] / sizes[e, each], sizes[e, each]
                    learnt = more[e] / (size + more[e])
                    proxy += learnt / (4 * size)
                    variance += learnt * mean * (1 - mean) / (size + 1)
                tilt = (gap + math.sqrt(gap * gap + 4 * proxy)) / (2 * proxy)
                by_range = math.exp(tilt * (tilt * proxy / 2 - gap) - 1) / tilt
                ceilings[e] += min(by_range, (math.sqrt(variance + gap * gap) - gap) / 2)
    return ceilings
