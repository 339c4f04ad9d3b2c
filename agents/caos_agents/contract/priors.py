"""A user's prior: its samples, its posterior and its best mean must describe one law.

The solvers read only the posterior, and play only the samples, so nothing else would notice.
"""

from collections.abc import Callable

import numpy as np

from caos_agents.contract.forms import well_formed
from caos_agents.contract.purity import Fault, Purity
from caos_agents.contract.watching.code import own_names, remark
from caos_agents.planning import Team
from caos_agents.planning.teams.builtin import Thompson
from caos_env import BetaPrior, CaosError, FinitePrior, Prior
from caos_env.arrays import Bools, Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.support.blame import located

_LAW = (
    "sample",
    "posterior_means",
    "posterior_weights",
    "posterior_stds",
    "best_mean",
    "best_arm_odds",
)
#: Instances times arms: for a class that writes part of the law, and for one that only sets it up.
_MEANS_DRAWN = {True: 100_000, False: 10_000}
#: In standard errors. A sound prior strays this far in about one figure in a billion.
_STRAY = 6.1
_ASKED_ALONE, _ARMS_PAIRED = 8, 6


def check_prior(team: Team) -> None:
    """Raise unless the prior is ours or fits itself, in all that this team's game asks of it."""
    settings, prior = team.settings, team.settings.prior
    if not (own := own_names(well_formed(prior))):
        return
    _check_fields(prior)
    count = max(2_000, _MEANS_DRAWN[not own.keys().isdisjoint(_LAW)] // prior.arms)
    purity, seeds = Purity(prior), episode_seeds(0, count, "prior")
    means = _answer(prior, purity, "sample", lambda rows: prior.sample(seeds[rows]), count)
    if not prior.noise and (means.min() < 0 or means.max() > 1):
        raise CaosError(f"{located(prior, 'sample')} must give Bernoulli means, within 0..1")
    luck, most = np.random.default_rng(0), settings.agents * settings.horizon
    for depth in sorted({0, 1, min(4, most), min(most, 30)}):
        pulls = luck.multinomial(depth, np.full(prior.arms, 1 / prior.arms), count).astype(np.int32)
        if prior.noise:
            totals = luck.normal(pulls * means, prior.noise * np.sqrt(pulls))
        else:
            totals = luck.binomial(pulls, means).astype(np.float64)
        _check_posterior(prior, purity, means, pulls, totals)
        if isinstance(team, Thompson):
            _check_odds(prior, means[:2_000], pulls[:2_000], totals[:2_000])
    best = means.max(axis=1)
    if _strays(best[:, None] - prior.best_mean(), np.ptp(means)).any():
        raise CaosError(
            f"{located(prior, 'best_mean')} is {prior.best_mean():.4g}, but the best arm of its "
            f"samples averages {best.mean():.4g}. Define best_mean for the law that sample follows"
        )


def _check_fields(prior: Prior) -> None:
    """A constructor's arguments are kept as attributes, where they may clash with a base's own."""
    where = located(prior, "__init__")
    if isinstance(prior, BetaPrior) and not np.shape(prior.alpha) == np.shape(prior.beta) != ():
        raise CaosError(
            f"{where} overwrites alpha or beta, in which BetaPrior keeps a number for each arm. "
            "Give your own parameter another name"
        )
    if isinstance(prior, FinitePrior) and np.shape(prior.weights) == prior.probabilities.shape:
        weights = np.asarray(prior.weights)
        if not np.allclose(weights / weights.sum(), prior.probabilities):
            remark(prior, f"{where} sets weights that are never used: pass them to FinitePrior's.")
    if not _can_be_remade(prior):
        remark(
            prior,
            f"{where} makes another prior from the attributes that it keeps, and a sweep or a "
            "stored game has that one. Keep each argument as it was given, under its own name.",
        )


def _can_be_remade(prior: Prior) -> bool:
    try:
        fields = prior.fields()
    except CaosError:  # Whatever needs them will say so.
        return True
    pulls = np.eye(_ASKED_ALONE, prior.arms, -1, dtype=np.int32)
    try:
        again = type(prior)(**fields)
        totals = pulls.astype(np.float64)
        one, other = (each.posterior_means(pulls, totals) for each in (prior, again))
        return np.allclose(one, other, equal_nan=True)
    except Exception:
        return False


def _check_posterior(
    prior: Prior, purity: Purity, means: Floats, pulls: Ints, totals: Floats
) -> None:
    """The truth less its posterior mean must average zero, whatever the evidence suggests."""

    def ask(rows: Ints) -> Floats:
        return prior.posterior_means(pulls[rows], totals[rows])

    believed = _answer(prior, purity, "posterior_means", ask, len(means))
    errors, span, depth = means - believed, np.ptp(means), pulls[0].sum()
    surprises = np.sign(totals - pulls * means.mean(axis=0))[:, :_ARMS_PAIRED].T if depth else ()
    for weight in (np.ones(len(means)), *surprises):
        for arm in np.flatnonzero(_strays(errors * weight[:, None], span))[:1]:
            rows = weight == (1 if (weight > 0).any() else -1)
            raise CaosError(
                f"{located(prior, 'sample')} doesn't fit {located(prior, 'posterior_means')}: in "
                f"episodes with {depth} known rewards, arm {arm}'s sampled mean averages "
                f"{means[rows, arm].mean():.3f} where the posterior says "
                f"{believed[rows, arm].mean():.3f}. Define both for one law, or pass your "
                "instances to FinitePrior, which derives both"
            )
    if not prior.noise:
        _check_bayes(prior, pulls[:64], totals[:64], believed[:64])


def _check_bayes(prior: Prior, pulls: Ints, totals: Floats, believed: Floats) -> None:
    """With no sampling error: a mean is the average of what it will be after one more pull."""
    arms = np.arange(len(pulls)) % prior.arms
    more = np.eye(prior.arms, dtype=np.int32)[arms]
    wins = believed[np.arange(len(pulls)), arms][:, None]
    with np.errstate(all="ignore"):
        won, lost = (prior.posterior_means(pulls + more, totals + more * k) for k in (1, 0))
    expected = np.where(wins > 0, wins * won, 0) + np.where(wins < 1, (1 - wins) * lost, 0)
    if (gap := np.abs(expected - believed).max()) > 1e-6:
        raise CaosError(
            f"{located(prior, 'posterior_means')} doesn't follow Bayes' rule: a mean differs by "
            f"{gap:.2g} from the average of what it becomes after one more pull. Give the exact "
            "posterior, or pass your instances to FinitePrior, which derives it"
        )


def _check_odds(prior: Prior, means: Floats, pulls: Ints, totals: Floats) -> None:
    _, firsts, which = np.unique(np.hstack([pulls, totals]), True, True, axis=0)
    odds = prior.best_arm_odds(pulls[firsts], totals[firsts])[which.ravel()]
    # Where arms tie, the odds may go to any of them.
    is_best = means == means.max(axis=1, keepdims=True)
    errors = is_best - odds
    for weight in (1, odds > 1 / prior.arms):
        if (_strays(errors * weight, 1) & ((errors * weight).mean(axis=0) < 0)).any():
            raise CaosError(
                f"{located(prior, 'best_arm_odds')} doesn't fit how often each arm is the best in "
                "its samples. Define best_arm_odds for the law that sample follows"
            )


def _answer(
    prior: Prior, purity: Purity, method: str, ask: Callable[[Ints], Floats], count: int
) -> Floats:
    """A method's answer for all rows, each of which must depend on its own arguments alone."""
    where, rows = located(prior, method), np.arange(count)
    cure = "Make row e from seeds[e] alone, as caos_env.chance.instance_uniforms(seeds, n) does"
    cure = cure if method == "sample" else "Work out each row from its own evidence alone"
    _, source = purity.watch.luck.during(lambda: ask(rows[:_ASKED_ALONE]))
    answer = np.asarray(ask(rows))
    if answer.shape != (count, prior.arms) or not np.isfinite(answer).all():
        raise CaosError(f"{where} must return finite numbers of shape [rows, {prior.arms}]")
    fault = Fault("luck", source) if source else purity.fault(ask, answer, alone=_ASKED_ALONE)
    if fault and fault.kind == "luck":
        raise CaosError(f"{where} is not repeatable ({fault.cause}). {cure}")
    if fault:
        raise CaosError(f"{where} {fault}. {cure}")
    return answer


def _strays(errors: Floats, span: float) -> Bools:
    """By column, whether errors fail to average zero. A rare one may be as large as `span`."""
    count = len(errors)
    allowed = _STRAY * errors.std(axis=0) / np.sqrt(count) + _STRAY**2 / 2 * span / count
    strays: Bools = np.abs(errors.mean(axis=0)) > allowed + 1e-6
    return strays
