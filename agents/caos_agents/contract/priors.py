"""A user's prior: its samples, its posterior and its best mean must describe one law.

The solvers read only the posterior, and play only the samples, so nothing else would notice.
"""

from collections.abc import Callable

import numpy as np

from caos_agents.contract.forms import well_formed
from caos_agents.contract.purity import Fault, Purity
from caos_agents.planning import Team
from caos_agents.planning.teams.builtin import Thompson
from caos_agents.support.ownership import own_names, remark
from caos_env import BetaPrior, CaosError, DirichletPrior, DiscretePrior, Prior
from caos_env.arrays import Bools, Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.priors.kinds import InstancePrior
from caos_env.support.blame import located

_LAW = (
    "sample",
    "sample_laws",
    "reward_odds",
    "posterior_alpha",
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
_ROUNDING = 1e-6
_ASKED_ALONE, _COLUMNS_PAIRED, _STEPPED = 8, 8, 64


def check_prior(team: Team) -> None:
    """Raise unless the prior is ours or fits itself, in all that this team's game asks of it."""
    settings, prior = team.settings, team.settings.prior
    if not (own := own_names(well_formed(prior))):
        return
    _check_fields(prior)
    count = max(2_000, _MEANS_DRAWN[not own.keys().isdisjoint(_LAW)] // prior.arms)
    purity = Purity(prior)
    means, laws = _sampled(prior, purity, count)
    luck, most = np.random.default_rng(0), settings.agents * settings.horizon
    for depth in sorted({0, 1, min(4, most), min(most, 30)}):
        pulls = luck.multinomial(depth, np.full(prior.arms, 1 / prior.arms), count).astype(np.int32)
        if prior.noise:
            totals = luck.normal(pulls * means, prior.noise * np.sqrt(pulls))
        else:
            totals = prior.tally.totals(luck.multinomial(pulls, laws))
        if isinstance(prior, DiscretePrior):
            _check_reward_odds(prior, purity, laws, pulls, totals)
        _check_posterior(prior, purity, means, pulls, totals)
        if isinstance(team, Thompson):
            _check_odds(prior, means[:2_000], pulls[:2_000], totals[:2_000])
    best = means.max(axis=1)
    if _strays(best[:, None] - prior.best_mean(), np.ptp(means)).any():
        raise CaosError(
            f"{located(prior, 'best_mean')} is {prior.best_mean():.4g}, but the best arm of its "
            f"samples averages {best.mean():.4g}. Define best_mean for the law that sample follows"
        )


def _sampled(prior: Prior, purity: Purity, count: int) -> tuple[Floats, Floats]:
    """The means and the laws of so many instances. A Gaussian arm's law means nothing."""
    seeds = episode_seeds(0, count, "prior")
    if isinstance(prior, DiscretePrior):
        laws = _laws(prior, purity, "sample_laws", lambda at: prior.sample_laws(seeds[at]), count)
        means = _answer(prior, purity, "sample", lambda rows: prior.sample(seeds[rows]), count)
        _check_means(prior, "sample", means, "sample_laws", laws)
        return means, laws
    means = _answer(prior, purity, "sample", lambda rows: prior.sample(seeds[rows]), count)
    if not prior.noise and (means.min() < 0 or means.max() > 1):
        raise CaosError(
            f"{located(prior, 'sample')} must give Bernoulli means, within 0..1. For other "
            "rewards, subclass DiscretePrior"
        )
    return means, np.stack([1 - means, means], axis=-1)


def _check_fields(prior: Prior) -> None:
    """A constructor's arguments are kept as attributes, where they may clash with a base's own."""
    where = located(prior, "__init__")
    if isinstance(prior, BetaPrior) and not np.shape(prior.alpha) == np.shape(prior.beta) != ():
        raise CaosError(
            f"{where} overwrites alpha or beta, in which BetaPrior keeps a number for each arm. "
            "Give your own parameter another name"
        )
    if isinstance(prior, DirichletPrior) and np.shape(prior.alpha) != _law_shape(prior):
        raise CaosError(
            f"{where} overwrites alpha, in which DirichletPrior keeps a number for each arm and "
            "value. Give your own parameter another name"
        )
    if isinstance(prior, InstancePrior) and np.shape(prior.weights) == prior.probabilities.shape:
        weights = np.asarray(prior.weights)
        if not np.allclose(weights / weights.sum(), prior.probabilities):
            remark(prior, f"{where} sets weights that are never used: pass them to its base's.")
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
        totals = prior.tally.totals(pulls[..., None] * np.eye(len(prior.tally.values))[-1])
        one, other = (each.posterior_means(pulls, totals) for each in (prior, again))
        return np.allclose(one, other, equal_nan=True)
    except Exception:
        return False


def _check_posterior(
    prior: Prior, purity: Purity, means: Floats, pulls: Ints, totals: Floats
) -> None:
    def ask(rows: Ints) -> Floats:
        return prior.posterior_means(pulls[rows], totals[rows])

    believed = _answer(prior, purity, "posterior_means", ask, len(means))
    if isinstance(prior, DiscretePrior):
        odds = prior.reward_odds(pulls, totals)
        return _check_means(prior, "posterior_means", believed, "reward_odds", odds)
    if misfit := _misfit(means, believed, totals - pulls * means.mean(axis=0)):
        arm, sampled, said = misfit
        raise CaosError(
            f"{located(prior, 'sample')} doesn't fit {located(prior, 'posterior_means')}: in "
            f"episodes with {pulls[0].sum()} known rewards, arm {arm}'s sampled mean averages "
            f"{sampled:.3f} where the posterior says {said:.3f}. Define both for one law, or pass "
            "your instances to FinitePrior, which derives both"
        )
    return None if prior.noise else _check_bayes(prior, pulls[:_STEPPED], totals[:_STEPPED])


def _check_reward_odds(
    prior: DiscretePrior, purity: Purity, laws: Floats, pulls: Ints, totals: Floats
) -> None:
    """Laws with the right means may still be wrong, so each value's chance is checked."""

    def ask(rows: Ints) -> Floats:
        return prior.reward_odds(pulls[rows], totals[rows])

    odds = _laws(prior, purity, "reward_odds", ask, len(laws))
    surprises = prior.tally.counts(pulls, totals) - pulls[..., None] * laws.mean(axis=0)
    if misfit := _misfit(*(each.reshape(len(laws), -1) for each in (laws, odds, surprises))):
        (arm, value), sampled, said = divmod(misfit[0], len(prior.values)), *misfit[1:]
        raise CaosError(
            f"{located(prior, 'sample_laws')} doesn't fit {located(prior, 'reward_odds')}: in "
            f"episodes with {pulls[0].sum()} known rewards, arm {arm}'s sampled chance of paying "
            f"{prior.values[value]:g} averages {sampled:.3f} where the posterior says {said:.3f}. "
            "Define both for one law, or pass your instances to CategoricalPrior, which derives "
            "both"
        )
    _check_bayes(prior, pulls[:_STEPPED], totals[:_STEPPED])


def _misfit(truth: Floats, believed: Floats, surprises: Floats) -> tuple[int, float, float] | None:
    """A column in which the truth less its posterior mean fails to average zero, and both averages.

    It must do so whatever the evidence suggests: where an arm has done better than usual, say.
    """
    errors, span = truth - believed, np.ptp(truth)
    signs = np.sign(surprises[:, surprises.any(axis=0)][:, :_COLUMNS_PAIRED]).T
    for weight in (np.ones(len(truth)), *signs):
        for column in np.flatnonzero(_strays(errors * weight[:, None], span)):
            rows = weight == (1 if (weight > 0).any() else -1)
            return int(column), truth[rows, column].mean(), believed[rows, column].mean()
    return None


def _check_means(prior: DiscretePrior, method: str, means: Floats, of: str, laws: Floats) -> None:
    gap = np.abs(means - laws @ prior.values).max()
    if gap > _ROUNDING * np.abs(prior.values).max():
        raise CaosError(
            f"{located(prior, method)} differs by {gap:.2g} from the means of the laws that "
            f"{located(prior, of)} gives. Define both for one law, or leave {method} to "
            "DiscretePrior, which derives it"
        )


def _check_bayes(prior: Prior, pulls: Ints, totals: Floats) -> None:
    """With no sampling error: a chance is the average of what it will be after one more pull."""
    rows, tally = np.arange(len(pulls)), prior.tally
    arms, odds = rows % prior.arms, prior.reward_odds(pulls, totals)
    expected = np.zeros(odds.shape)
    for value, chances in zip(tally.values, odds[rows, arms].T[..., None, None], strict=True):
        after = pulls.copy(), totals.copy()
        tally.add_one(*after, arms, np.full(len(rows), value))
        with np.errstate(all="ignore"):
            expected += np.where(chances > 0, chances * prior.reward_odds(*after), 0)
    if (gap := np.abs(expected - odds).max()) > _ROUNDING:
        method, what, base = "posterior_means", "mean", "FinitePrior"
        if isinstance(prior, DiscretePrior):
            method, what, base = "reward_odds", "chance", "CategoricalPrior"
        raise CaosError(
            f"{located(prior, method)} doesn't follow Bayes' rule: a {what} differs by "
            f"{gap:.2g} from the average of what it becomes after one more pull. Give the exact "
            f"posterior, or pass your instances to {base}, which derives it"
        )


def _check_odds(prior: Prior, means: Floats, pulls: Ints, totals: Floats) -> None:
    _, firsts, which = np.unique(np.hstack([pulls, totals]), True, True, axis=0)
    odds = prior.best_arm_odds(pulls[firsts], totals[firsts])[which.ravel()]
    # Where arms tie, the odds may go to any of them.
    is_best = means >= means.max(axis=1, keepdims=True) - 1e-12 * np.abs(means).max()
    errors = is_best - odds
    for weight in (1, odds > 1 / prior.arms):
        if (_strays(errors * weight, 1) & ((errors * weight).mean(axis=0) < 0)).any():
            raise CaosError(
                f"{located(prior, 'best_arm_odds')} doesn't fit how often each arm is the best in "
                "its samples. Define best_arm_odds for the law that sample follows"
            )


def _laws(
    prior: Prior, purity: Purity, method: str, ask: Callable[[Ints], Floats], count: int
) -> Floats:
    """The `_answer` of a method that gives each arm a chance for each value."""
    laws = _answer(prior, purity, method, ask, count, _law_shape(prior)).astype(np.float64)
    if laws.min() < 0 or np.abs(laws.sum(axis=2) - 1).max() > _ROUNDING:
        raise CaosError(
            f"{located(prior, method)} must give each arm probabilities that sum to 1, and none "
            "that is negative"
        )
    normalised: Floats = laws / laws.sum(axis=2, keepdims=True)
    return normalised


def _law_shape(prior: Prior) -> tuple[int, int]:
    return prior.arms, len(prior.tally.values)


def _answer(
    prior: Prior,
    purity: Purity,
    method: str,
    ask: Callable[[Ints], Floats],
    count: int,
    shape: tuple[int, ...] = (),
) -> Floats:
    """A method's answer for all rows, each of which must depend on its own arguments alone."""
    where, rows, shape = located(prior, method), np.arange(count), shape or (prior.arms,)
    cure = "Make row e from seeds[e] alone, as caos_env.chance.instance_uniforms(seeds, n) does"
    cure = cure if method.startswith("sample") else "Work out each row from its own evidence alone"
    _, source = purity.watch.luck.during(lambda: ask(rows[:_ASKED_ALONE]))
    answer = np.asarray(ask(rows))
    if answer.shape != (count, *shape) or not np.isfinite(answer).all():
        sizes = ", ".join(map(str, shape))
        raise CaosError(f"{where} must return finite numbers of shape [rows, {sizes}]")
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
    strays: Bools = np.abs(errors.mean(axis=0)) > allowed + _ROUNDING
    return strays
