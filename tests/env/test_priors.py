"""Priors and luck, against closed forms, SciPy and the samples themselves."""

import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from caos_env import (
    Batch,
    BetaPrior,
    CategoricalPrior,
    DirichletPrior,
    FinitePrior,
    GaussianPrior,
    Move,
    NeedlePrior,
    Settings,
    UniformPrior,
    VectorEnv,
)
from env.plays import MANY_VALUED, SEEDS, examples

EPISODES = np.arange(40_000, dtype=np.uint64)
STARS, DUD, SAFE = [0.7, 0.1, 0.2], [0.2, 0.5, 0.3], [0, 0, 1]
PRIORS = [
    UniformPrior(3),
    BetaPrior([0.3, 2, 40], [0.5, 5, 30]),
    NeedlePrior(3, 0.8, 0.3),
    FinitePrior([[1, 0, 0.5], [0.2, 0.7, 0.7], [0, 0, 1], [0.5, 0.5, 0.5]], [3, 2, 1, 0]),
    GaussianPrior(3, mean=1, std=2, noise=0.5),
    GaussianPrior(mean=[0, 0.4, -1], std=[1, 0, 3]),
    CategoricalPrior(
        [5, 1, 3], [[STARS, DUD, SAFE], [DUD, DUD, SAFE], [DUD, STARS, DUD]], [3, 2, 1]
    ),
    DirichletPrior([-1, 0.5, 2], [[1, 1, 1], [0.3, 2, 0.5], [4, 1, 5]]),
]


def evidence(pulls, totals):
    return np.array([pulls], np.int32), np.array([totals], float)


def averages_zero(errors):
    """Whether each column's mean is within 4.5 standard errors of zero."""
    return (abs(errors.mean(axis=0)) <= 4.5 * stats.sem(errors) + 1e-12).all()


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
def test_posteriors_and_the_best_mean_agree_with_what_the_environment_draws(prior):
    batch = Batch(Settings(prior=prior), EPISODES)
    assert averages_zero(batch.means.max(axis=1) - prior.best_mean())
    batch.step([Move.pull(0), Move.pull(0), Move.pull(1)])
    for _ in range(2):
        batch.step([Move.send(True)] * 3)
    view = batch.view(0)
    # A posterior's error is uncorrelated with anything in the evidence.
    for weight in (1, view.totals[:, :1], view.totals[:, 1:2]):
        assert averages_zero(weight * (batch.means - view.posterior_means))
    some = slice(3000)
    is_best = batch.means[some].argmax(axis=1)[:, None] == np.arange(3)
    assert averages_zero(is_best - prior.best_arm_odds(view.pulls[some], view.totals[some]))


@examples(60)
@given(SEEDS, st.integers(1, 5), st.integers(2, 4))
def test_a_finite_posterior_is_bayes_rule(seed, rows, arms):
    random = np.random.default_rng(seed)
    instances = random.choice([0, 0.1, 0.5, 0.75, 1], (rows, arms))
    weights, pulls = random.integers(1, 9, rows), random.integers(6, size=arms)
    wins = random.binomial(pulls, instances[0])
    joint = weights * (instances**wins * (1 - instances) ** (pulls - wins)).prod(axis=1)
    posterior, prior = joint / joint.sum(), FinitePrior(instances, weights)
    assert prior.posterior_means(*evidence(pulls, wins))[0] == pytest.approx(posterior @ instances)
    lowest_best = [row.index(max(row)) for row in instances.tolist()]
    odds = np.bincount(lowest_best, posterior, arms)
    assert prior.best_arm_odds(*evidence(pulls, wins))[0] == pytest.approx(odds)


def test_long_or_impossible_evidence_still_gives_a_posterior():
    long = evidence([10**6, 10**6], [900_000, 100_000])
    assert NeedlePrior(2).posterior_means(*long)[0] == pytest.approx([0.9, 0.1])
    lies = evidence([3, 1], [3, 1])
    assert NeedlePrior(2, 1, 0).posterior_means(*lies)[0] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("prior", "laws"),
    [
        (BetaPrior([0.5, 2], [1, 3]), [stats.beta(3.5, 2), stats.beta(2, 5)]),
        (UniformPrior(2), [stats.beta(4, 2), stats.beta(1, 3)]),
        (
            GaussianPrior(2, 1, 1, 2),
            [stats.norm(7 / 8, 0.5**0.5), stats.norm(2 / 3, (2 / 3) ** 0.5)],
        ),
    ],
)
def test_conjugate_posteriors_match_scipy(prior, laws):
    seen = evidence([4, 2], [3, 0])
    assert prior.posterior_means(*seen)[0] == pytest.approx([law.mean() for law in laws])
    first, _ = integrate.quad(lambda x: laws[0].pdf(x) * laws[1].cdf(x), *laws[0].support())
    assert prior.best_arm_odds(*seen)[0] == pytest.approx([first, 1 - first], abs=1e-8)


@pytest.mark.parametrize(
    ("prior", "best"),
    [
        (BetaPrior([1] * 4, [1] * 4), 0.8),
        (BetaPrior([1e-9] * 2, [1e-9] * 2), 0.75),
        (BetaPrior([3e6, 1], [1e6, 1]), 0.75**2 + (1 - 0.75**2) / 2),
        (GaussianPrior(2), np.pi**-0.5),
        (GaussianPrior(mean=0, std=[3, 4]), 5 / (2 * np.pi) ** 0.5),
        (GaussianPrior(mean=7, std=[0, 1e-6, 100]), 7 + (100 + 1e-6 / 2) / (2 * np.pi) ** 0.5),
        (GaussianPrior(mean=[1, 2], std=0), 2),
        (GaussianPrior(1000), 3.2414357691),
        (DirichletPrior([2, 6], [[1, 1]] * 3), 5),
        # Each mean is triangular on 0..2.
        (DirichletPrior([0, 1, 2], [[1, 1, 1]] * 2), 37 / 30),
        (DirichletPrior([0, 1, 2], [[1, 1, 1], [1e-3, 1e6, 1e-3]]), 7 / 6),
    ],
)
def test_the_best_mean_has_its_closed_form(prior, best):
    assert prior.best_mean() == pytest.approx(best, abs=1e-7)


def test_agents_rounds_and_public_draws_have_independent_luck():
    batch, columns = Batch(Settings(prior=FinitePrior([[0.3, 0.3]]), horizon=2), EPISODES), []
    for _ in range(2):
        draws = batch.view(0).draws
        assert stats.kstest(draws, "uniform").pvalue > 1e-4
        rewards = batch.step([Move.pull(0)] * 3)
        assert averages_zero(rewards - 0.3)
        columns += [draws, *rewards.T]
        for _ in range(2):
            batch.step([Move()] * 3)
    assert abs(np.corrcoef(columns) - np.eye(8)).max() < 4.5 / len(EPISODES) ** 0.5


@pytest.mark.parametrize("prior", MANY_VALUED)
def test_each_value_is_paid_as_often_as_the_posterior_says(prior):
    batch = Batch(Settings(prior=prior, agents=1, horizon=4), EPISODES)
    for arm in (0, 1, 1, 0):
        view = batch.view(0)
        odds, counts = prior.reward_odds(view.pulls, view.totals), view.counts
        assert np.allclose(odds @ prior.values, view.posterior_means)
        assert np.allclose(counts @ prior.values, view.sums)
        paid = batch.step([Move.pull(arm)]) == prior.values
        assert paid.any(axis=1).all()
        assert not paid[odds[:, arm] == 0].any()
        for weight in (1, counts[:, 1, :1]):
            assert averages_zero(weight * (paid - odds[:, arm]))
        batch.step([Move()]), batch.step([Move()])


def played(prior):
    """All observations and rewards of some episodes, with lies that are believed."""
    env, steps = VectorEnv(Settings(prior=prior, forgery=True, signed=False), 50), []
    env.reset(0)
    for step in range(1, 19):
        legal = np.flatnonzero(env.action_mask())
        actions = legal[np.arange(150).reshape(50, 3) ** 2 * step % 101 % len(legal)]
        steps.append(np.dstack(env.step(actions)[:2]))
    return np.array(steps)


@pytest.mark.parametrize(
    ("prior", "digest"),
    [
        ("needle", "4ba9fcaa6230"),
        ("uniform", "380561ae912f"),
        (BetaPrior([0.5, 2], [1, 3]), "8ac004982aa0"),
        (GaussianPrior(mean=1, std=2), "2af786b5ba67"),
    ],
)
def test_the_released_priors_play_as_they_did(prior, digest):
    assert hashlib.sha256(played(prior).round(3).tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize(
    ("general", "special"),
    [
        (
            CategoricalPrior([1, 0], [[[0.75, 0.25], [0, 1]], [[0.5, 0.5], [0.25, 0.75]]], [1, 2]),
            FinitePrior([[0.75, 0], [0.5, 0.25]], [1, 2]),
        ),
        (DirichletPrior([0, 1], [[1, 0.5], [3, 2]]), BetaPrior([0.5, 2], [1, 3])),
        (GaussianPrior(mean=[1, 1, 1], std=[2, 2, 2]), GaussianPrior(mean=1, std=2)),
    ],
)
def test_a_special_case_plays_the_same_episodes_in_the_general_form(general, special):
    assert np.allclose(played(general), played(special), rtol=0, atol=1e-6)
    assert general.best_mean() == pytest.approx(special.best_mean(), abs=1e-9)


@pytest.mark.parametrize(
    "alpha", [[[0.1, 2], [3, 4]], [[1, 1e6], [2, 1e6]], [[5e5, 5e5], [5.01e5, 5e5]]]
)
def test_dirichlet_odds_are_betas_however_sure_an_arm_is(alpha):
    (losses, wins), nothing = np.transpose(alpha), evidence([0, 0], [0, 0])
    odds = BetaPrior(wins, losses).best_arm_odds(*nothing)
    assert DirichletPrior([-2, 7], alpha).best_arm_odds(*nothing) == pytest.approx(odds, abs=1e-8)


def test_no_evidence_moves_a_known_arm_and_the_lowest_of_equal_ones_is_the_best():
    prior = GaussianPrior(mean=[0, 0, -1], std=[0, 0, 2])
    seen = evidence([5, 9, 0], [40, 90, 0])
    assert prior.posterior_means(*seen).tolist() == [[0, 0, -1]]
    assert prior.posterior_stds(seen[0]).tolist() == [[0, 0, 2]]
    below = stats.norm.cdf(0.5)
    assert prior.best_arm_odds(*seen)[0] == pytest.approx([below, 0, 1 - below], abs=1e-12)


def test_the_public_draw_says_nothing_of_the_instance():
    batch = Batch(Settings(prior="uniform"), EPISODES)
    assert averages_zero((batch.means - 0.5) * (batch.view(0).draws[:, None] - 0.5))


def test_means_of_zero_and_one_are_kept_and_a_weight_of_zero_is_never_drawn():
    prior = FinitePrior([[0.5, 0.5], [0, 1], [0.5, 0.5]], [0, 1, 0])
    rewards = Batch(Settings(prior=prior, agents=2), EPISODES).step([Move.pull(0), Move.pull(1)])
    assert (rewards == [0, 1]).all()


def test_gaussian_rewards_are_normal_about_the_arms_mean():
    batch = Batch(Settings(prior=GaussianPrior(noise=0.5), agents=1), EPISODES)
    noise = batch.step([Move.pull(2)])[:, 0] - batch.means[:, 2]
    assert stats.kstest(noise / 0.5, "norm").pvalue > 1e-4
