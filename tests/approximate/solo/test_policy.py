"""The approximate B, against the exact one and against published figures."""

import numpy as np
import pytest

from caos_agents import Game, audit
from caos_agents.approximate import estimate_values, reward_stacks
from caos_env import UniformPrior
from caos_env.chance import episode_seeds

SKEWED = {"kind": "beta", "alpha": [0.2, 3, 10], "beta": [0.3, 2, 8]}
STARS = {"kind": "dirichlet", "values": [-1, 0, 9], "alpha": [[1, 2, 0.3], [2, 0.5, 0.5]]}
SCATTERED = {"kind": "finite", "instances": np.random.default_rng(0).random((40, 3))}


@pytest.mark.parametrize(
    ("prior", "horizon"),
    [
        (UniformPrior(2), 42),
        ("uniform", 12),
        (SKEWED, 5),
        ("needle", 10),
        (SCATTERED, 8),
        (STARS, 7),
    ],
)
def test_b_is_within_a_thousandth_of_the_optimum(prior, horizon):
    exact = Game(agents=1, horizon=horizon, prior=prior, mechanism="solo")
    game = exact.replace(approximate=True)
    optimum = audit.solve(exact, ["solo"])["solo"]
    assert 0.999 * optimum <= audit.exact_payoff(game, game.profile()) <= optimum + 1e-9


def test_b_matches_the_published_regret_of_ten_arms():
    """Pilarski's simulation of the Whittle index gave 10.48."""
    planner = Game(agents=1, arms=10, horizon=300, prior="uniform", approximate=True).planner
    low, high = estimate_values(planner, ["solo"], episodes=40_000)["intervals"]["solo"]
    assert 300 * 10 / 11 - high <= 10.48
    assert high - low < 0.25


def test_b_beats_thompson_sampling_on_gaussian_arms():
    prior = {"kind": "gaussian", "arms": 5, "mean": -3, "std": 2, "noise": 4}
    game = Game(agents=1, horizon=50, prior=prior, team="thompson", approximate=True)
    found = estimate_values(game.planner, ["solo", "obedient"], episodes=5_000)["intervals"]
    assert found["solo"][0] > found["obedient"][0][1]


@pytest.mark.parametrize(
    ("prior", "horizon"),
    [("uniform", 60), (SKEWED, 25), ("gaussian", 60), ("needle", 15), (STARS, 30)],
)
def test_the_quick_simulation_of_b_pulls_what_the_agents_pull(prior, horizon):
    """The compliant payoff in the bound on a cheat's gain rests on this."""
    planner = Game(horizon=horizon, prior=prior, approximate=True).planner
    prior, seeds = planner.settings.prior, episode_seeds(0, 200)
    luck, evidence = reward_stacks.Luck.dealt(prior, seeds), prior.tally.blank(len(seeds))
    quick, means = planner.solo.regrets(1, *evidence, luck), luck.means
    for round in range(1, horizon + 1):
        arms = planner.solo_arms(round, *evidence)[:, None]
        evidence = reward_stacks.after_pulling(*evidence, arms, luck, prior.noise)
    assert quick == pytest.approx(horizon * means.max(axis=1) - (evidence[0] * means).sum(axis=1))
