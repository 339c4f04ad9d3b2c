"""An upper bound on what any deviator gains against approximate CAOS agents.

She hears a round's rewards only if she has pulled A's arm in every round so far. So she does no
better than an agent who complies, picks a moment to leave, and then plays alone as well as can be.
docs/proofs/approximate.md has the argument in full.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from caos_agents.approximate.bound.confidence import highest_mean
from caos_agents.approximate.bound.dual import Ceiling, Outlook, dual_payoffs, dual_range
from caos_agents.approximate.planner import ApproximatePlanner
from caos_agents.approximate.values import Means, estimates_of
from caos_agents.planning import TIE
from caos_env import Settings
from caos_env.arrays import Floats
from caos_env.chance import checked_seed
from caos_env.priors.kinds import BetaPrior, GaussianPrior, InstancePrior
from caos_env.support import inputs

#: The chance that sampling error puts any seat's bound too low.
_RISK = 1e-4
#: A simulated B stops learning once it is all but sure, and is wrong to do so at most this often.
_CUT_SHORT = 2e-6


def gain_bound(planner: ApproximatePlanner, seat: int | None = None, seed: int = 0) -> float | None:
    """The most that any policy gains against `caos` or `sp-caos`, in this seat or in any.

    It holds with 99.99% confidence, however few episodes were drawn. `None` where the argument
    fails: if lies are believed, or if messages cost something or get lost.
    """
    settings, seed = planner.settings, checked_seed(seed)
    seat = None if seat is None else inputs.whole("seat", seat, 0, settings.agents - 1)
    if settings.frictions or (settings.forgery and not settings.signed):
        return None
    bounds = _bounds(planner, seed)
    return max(0.0, float(bounds.max() if seat is None else bounds[seat]))


@lru_cache(maxsize=1)
def _bounds(planner: ApproximatePlanner, seed: int) -> Floats:
    """For each seat, the most that her best response may earn less the least that complying may."""
    settings, estimates = planner.settings, estimates_of(planner, seed)
    prior, horizon, agents = settings.prior, settings.horizon, settings.agents
    risk = _RISK / 2 / (1 if planner.team.symmetric else agents)
    compliant = horizon * estimates.best_mean - _highest_regrets(settings, estimates.caos, risk)

    # Whatever the prior, she pulls once in ignorance, and never beats the best arm.
    opening = Outlook.opening(settings, 1)
    blind = prior.posterior_means(*settings.tally.blank(1)).max()
    best: Floats = np.full(agents, blind + (horizon - 1) * estimates.best_mean)
    ceiling = _ceiling(settings)
    if ceiling is not None and ceiling.alone(opening)[0] < best[0] - TIE:
        duals = dual_payoffs(planner, ceiling, estimates.caos.mean[agents], seed)
        moments = duals.mean(axis=0), duals.var(axis=0), len(duals)
        best = np.minimum(best, highest_mean(*moments, dual_range(settings).most, risk))
    return best - compliant


def _highest_regrets(settings: Settings, regrets: Means, risk: float) -> Floats:
    """The most that each agent's regret under CAOS can be, given these episodes of it."""
    prior, count = settings.prior, regrets.episodes
    widest = float(np.ptp(prior.reward_range))
    left_out = _CUT_SHORT * widest
    if isinstance(prior, GaussianPrior):
        # No gap is too wide to happen. Half the risk is that some episode had a gap past `widest`,
        # and `left_out` is at least what such gaps add to a round's expected regret.
        risk, gap_std = risk / 2, math.sqrt(2) * float(prior.arm_stds.max())
        widest = -gap_std * NormalDist().inv_cdf(risk / count / prior.arms**2)
        widest += float(np.ptp(prior.arm_means))
        left_out = gap_std * risk / count
    means, errors = regrets.mean[: settings.agents], regrets.error[: settings.agents]
    highest = highest_mean(means, errors**2 * (count - 1), count, settings.horizon * widest, risk)
    return highest + settings.horizon * left_out


def _ceiling(settings: Settings) -> Ceiling | None:
    """The ceiling on play alone for this prior, if it has one that takes under minutes."""
    # SciPy's laws take a second to import, and playing never needs them.
    from caos_agents.approximate.bound import beta, finite, gaussian

    prior = settings.prior
    if isinstance(prior, BetaPrior):
        return beta.BetaCeiling(prior) if beta.fits(prior, settings.horizon) else None
    if isinstance(prior, InstancePrior):
        return finite.FiniteCeiling.if_it_fits(prior, settings.horizon)
    if isinstance(prior, GaussianPrior) and gaussian.fits(prior):
        return gaussian.GaussianCeiling(prior, settings.horizon * settings.agents)
    return None
