"""A user's prior over many values is checked value by value."""

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import solve
from caos_env import CaosError, CategoricalPrior, DirichletPrior, DiscretePrior
from caos_env.chance import instance_uniforms

GOOD, BAD = np.array([0.1, 0.2, 0.7]), np.array([0.5, 0.3, 0.2])


class TwoGrades(DiscretePrior):
    """Written from scratch: each arm is good or bad, independently."""

    def __init__(self):
        super().__init__([1, 3, 5], arms=2)

    def sample_laws(self, seeds):
        return np.where(instance_uniforms(seeds, 2)[..., None] < 0.5, GOOD, BAD)

    def reward_odds(self, pulls, totals):
        good = 1 / (1 + ((BAD / GOOD) ** self.tally.counts(pulls, totals)).prod(axis=2))
        return BAD + good[..., None] * (GOOD - BAD)

    def best_mean(self):
        return 0.75 * 4.2 + 0.25 * 2.4


def test_a_sound_prior_has_the_values_of_its_built_in_twin():
    listed = CategoricalPrior([1, 3, 5], [[a, b] for a in (GOOD, BAD) for b in (GOOD, BAD)])
    games = (Game(prior=each, agents=2, horizon=3) for each in (TwoGrades, listed))
    own, known = (solve(game, ["solo", "caos", "regret"]) for game in games)
    assert own["caos"][0] > own["solo"]
    for key in ("solo", "caos", "regret"):
        assert own[key] == pytest.approx(known[key], abs=1e-9)


def laws_but(change):
    return {"sample_laws": lambda self, seeds: change(TwoGrades.sample_laws(self, seeds))}


def odds_but(change):
    return {"reward_odds": lambda self, n, x: change(TwoGrades.reward_odds(self, n, x), n)}


#: It changes no mean.
SPREAD = np.array([0.05, -0.1, 0.05])


@pytest.mark.parametrize(
    ("methods", "complaint"),
    [
        (laws_but(lambda laws: laws + SPREAD), "arm 0's sampled chance of paying 1"),
        (laws_but(lambda laws: laws[:, [0, 0]]), "doesn't fit"),
        (laws_but(lambda laws: laws * 1.01), "sum to 1"),
        (laws_but(lambda laws: laws[..., 0]), r"shape \[rows, 2, 3\]"),
        (laws_but(np.random.permutation), "not repeatable"),
        (odds_but(lambda odds, n: odds + 1e-3 * n[..., None] * SPREAD), "Bayes' rule"),
        (odds_but(lambda odds, n: odds + 5 * SPREAD), "negative"),
        ({"posterior_means": lambda self, n, x: 3.3 + 0 * n}, "differs by .* from the means"),
        ({"sample": lambda self, seeds: np.full((len(seeds), 2), 3.3)}, "from the means"),
        ({"best_mean": lambda self: 3.9}, "best arm of its samples"),
    ],
)
def test_a_prior_that_does_not_fit_itself_is_refused(methods, complaint):
    with pytest.raises(CaosError, match=rf"Odd\.\w+ .*{complaint}"):
        solve(Game(prior=type("Odd", (TwoGrades,), methods), horizon=2))


@pytest.mark.parametrize(
    ("base", "arguments"),
    [
        (CategoricalPrior, ([1e4, -3, 0.1], [[GOOD, [0, 1, 0]], [BAD, BAD]], [1, 1e-3])),
        (DirichletPrior, ([0, 1, 9], [[0.05, 30, 1], [1, 1, 0.2]])),
    ],
)
def test_our_own_priors_pass_every_check(base, arguments):
    prior = type("Copy", (base,), {"sample_laws": base.sample_laws})(*arguments)
    assert Game(prior=prior, team="thompson", agents=2, horizon=2).planner.settings


def test_a_parameter_that_overwrites_dirichlet_priors_own_is_refused():
    class Even(DirichletPrior):
        def __init__(self, alpha=2.0):
            super().__init__([1, 2, 3], np.full((2, 3), alpha))
            self.alpha = alpha

    with pytest.raises(CaosError, match=r"Even\.__init__ .* another name"):
        solve(Game(prior=Even))
