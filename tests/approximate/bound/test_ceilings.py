"""The ceilings on play alone, on which the bound on a cheat's gain rests."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import betabinom, norm

from caos_agents import Game, audit
from caos_agents.approximate.bound.beta import clairvoyant_means, solo_ceilings
from caos_agents.approximate.bound.dual import Outlook, dual_range
from caos_agents.approximate.bound.finite import FiniteCeiling
from caos_agents.approximate.bound.gaussian import GaussianCeiling
from caos_env import BetaPrior, FinitePrior, GaussianPrior, NeedlePrior
from theorems.small_games import EXACT, games, seeded, solo_value

SHAPES = st.tuples(*[st.floats(0.1, 6)] * 3)
COUNTS = st.tuples(*[st.integers(0, 3)] * 3).map(lambda row: np.array([row], np.int32))


@seeded(25)
@given(SHAPES, SHAPES, COUNTS, COUNTS, st.integers(1, 8), st.sampled_from([1, 7, 64]))
def test_no_policy_alone_beats_the_ceilings(alpha, beta, wins, losses, rounds, cells):
    prior, pulls = BetaPrior(alpha, beta), wins + losses
    posterior = BetaPrior(prior.alpha + wins[0], prior.beta + losses[0])
    optimum = audit.solve(Game(agents=1, horizon=rounds, prior=posterior), ["solo"])["solo"]
    outlook = Outlook(np.array([rounds]), pulls, wins, 0 * pulls)
    assert solo_ceilings(prior, outlook, cells)[0] >= optimum - EXACT
    assert clairvoyant_means(prior, pulls, wins, cells)[0] >= posterior.best_mean() - 1e-6


@seeded(10)
@given(SHAPES, SHAPES, COUNTS, st.integers(1, 150))
def test_the_ceiling_before_some_rewards_is_the_mean_of_those_after(alpha, beta, coming, rounds):
    """Or the dual's penalty would not be a martingale."""
    prior = BetaPrior(alpha, beta)
    wins = np.array(list(itertools.product(*map(range, coming[0] + 1))))
    odds = betabinom.pmf(wins, coming, prior.alpha, prior.beta).prod(axis=1)
    after = Outlook(np.full(len(wins), rounds), 0 * wins + coming, wins, 0 * wins)
    before = Outlook(np.array([rounds]), 0 * coming, 0 * coming, coming)
    assert solo_ceilings(prior, before, 16)[0] == pytest.approx(
        odds @ solo_ceilings(prior, after, 16), rel=1e-10
    )


def opening(prior, rounds):
    return Outlook(np.array([rounds]), *np.zeros((3, 1, prior.arms), np.int32))


def played(ceiling, prior, coming, episodes):
    """The outlooks of episodes that have seen the rewards that were to come."""
    luck, pulls = np.random.default_rng(0), np.tile(coming, (episodes, 1))
    means = prior.sample(luck.integers(2**63, size=episodes).astype(np.uint64))
    totals = luck.normal(pulls * means, prior.noise * np.sqrt(pulls))
    before = SimpleNamespace(pulls=0 * pulls, totals=0 * totals)
    after = SimpleNamespace(means=means, pool=SimpleNamespace(pulls=pulls, totals=totals))
    return pulls, ceiling.marks(0 * pulls, before, after, luck), 0 * pulls


@seeded(25)
@given(st.integers(0, 2**32).map(np.random.default_rng), st.integers(1, 6))
def test_the_finite_ceiling_is_the_optimum_when_a_pull_reveals_its_mean(luck, rounds):
    instances = luck.choice([0, 0.3, 0.6, 1], (luck.integers(1, 8), 3))
    prior = FinitePrior(instances, luck.integers(1, 4, len(instances)))

    def revealed(rows, arms):
        parts = {}
        for row in rows:
            parts.setdefault(tuple(instances[row, arms]), []).append(row)
        return map(tuple, parts.values())

    @cache
    def earned(rows, rounds):
        """Times the chance of these instances."""
        now = prior.probabilities[list(rows)] @ instances[list(rows)]
        return rounds and max(
            now[arm] + sum(earned(part, rounds - 1) for part in revealed(rows, [arm]))
            for arm in range(3)
        )

    ceiling, everything = FiniteCeiling.if_it_fits(prior, rounds), tuple(range(len(instances)))
    first = ceiling.alone(opening(prior, rounds))[0]
    assert first == pytest.approx(earned(everything, rounds), abs=EXACT)
    assert first >= solo_value(Game(agents=1, horizon=rounds, prior=prior)) - EXACT
    expecting = opening(prior, rounds)._replace(coming=np.array([[2, 0, 1]]))
    later = sum(earned(part, rounds) for part in revealed(everything, [0, 2]))
    assert ceiling.alone(expecting)[0] == pytest.approx(later, abs=EXACT)


def test_a_needle_takes_half_the_other_arms_to_find():
    prior = NeedlePrior(40)
    ceiling = FiniteCeiling.if_it_fits(prior, 100)
    assert ceiling.alone(opening(prior, 100))[0] == pytest.approx(90 - 0.8 * 39 / 2)


def test_a_finite_prior_with_too_many_sets_gets_no_ceiling(monkeypatch):
    monkeypatch.setattr("caos_agents.approximate.bound.finite._MOST_WORK", 100)
    assert FiniteCeiling.if_it_fits(FinitePrior(np.eye(8), range(1, 9)), 10) is None


def two_gaussian_arms(prior, pulls, gap, rounds):
    """The optimum, less the second arm's mean in every round, by induction on a grid of gaps."""
    gaps = np.linspace(-12, 12, 2401) * prior.std
    draws, odds = np.linspace(-6, 6, 121), norm.pdf(np.linspace(-6, 6, 121))

    @cache
    def value(pulls, rounds):
        worths = [gaps, 0 * gaps]
        for arm in range(2 * (rounds > 1)):
            more = tuple(np.add(pulls, np.arange(2) == arm))
            now, then = (prior.posterior_stds(np.array(each))[arm] for each in (pulls, more))
            moved = gaps[:, None] + np.sqrt(now**2 - then**2) * draws
            worths[arm] = worths[arm] + np.interp(moved, gaps, value(more, rounds - 1)) @ odds / 10
        return np.maximum(*worths)

    return np.interp(gap, gaps, value(pulls, rounds))


@pytest.mark.parametrize(
    ("noise", "pulls", "marks", "rounds"),
    [(1, (0, 0), 0, 2), (1, (0, 0), 0, 12), (3, (0, 5), -30, 12), (0.3, (20, 9), 2, 12)],
)
def test_the_gaussian_ceiling_is_a_little_above_the_optimum(noise, pulls, marks, rounds):
    prior = GaussianPrior(2, mean=5, std=2, noise=noise)
    ceiling = GaussianCeiling(prior, 30)
    outlook = opening(prior, rounds)._replace(pulls=np.array([pulls]), marks=np.array([[marks, 0]]))
    means, stds = ceiling.means(outlook)[0], prior.posterior_stds(np.array(pulls))
    optimum = rounds * 5 + two_gaussian_arms(prior, pulls, means[0] - means[1], rounds)
    spread = np.hypot(*stds)
    z = (means[0] - means[1]) / spread
    best = 5 + spread * (z * norm.cdf(z) + norm.pdf(z))
    assert best <= ceiling.best_means(outlook)[0] <= best + 0.005 * spread
    assert optimum <= ceiling.alone(outlook)[0] <= (optimum + rounds * best) / 2


def test_the_gaussian_ceiling_and_means_before_some_rewards_are_the_mean_of_those_after():
    prior, coming = GaussianPrior(3, mean=-1, std=0.5), np.array([[4, 0, 1]])
    ceiling = GaussianCeiling(prior, 100)
    after = Outlook(np.full(40_000, 50), *played(ceiling, prior, coming, 40_000))
    before = opening(prior, 50)._replace(coming=coming)
    assert ceiling.means(after).mean(axis=0) == pytest.approx([-1] * 3, abs=0.01)
    # The means have expectation -1, so regressing on them takes out most of the noise.
    fit = np.column_stack([np.ones(40_000), ceiling.means(after)[:, [0, 2]] + 1])
    (mean, *_), (squares,), *_ = np.linalg.lstsq(fit, ceiling.alone(after))
    assert ceiling.alone(before)[0] == pytest.approx(mean, abs=4 * np.sqrt(squares) / 40_000)


@seeded(15)
@given(games("caos"))
def test_being_told_the_instance_is_worth_no_more_than_the_range_allows(game):
    regret = game.settings.horizon * game.settings.prior.best_mean() - solo_value(game)
    assert regret <= dual_range(game.settings).worth_of_telling
