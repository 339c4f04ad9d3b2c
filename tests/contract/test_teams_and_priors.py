"""A slip in a user's team or prior is named before any figure is given."""

import random

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import simulate, solve
from caos_agents.contract import notes_on
from caos_agents.planning import TEAMS, Plan, Team
from caos_env import PRIORS, BetaPrior, CaosError, FinitePrior, Prior, UniformPrior
from caos_env.chance import instance_uniforms


class RandomTies(Team):
    def assign(self, state):
        return random.choice([arm for arm, x in enumerate(state.means) if x == max(state.means)])


class TakesTurns(Team):
    turn = 0

    def assign(self, state):
        TakesTurns.turn += 1
        return TakesTurns.turn % len(state.means)


class ExploresOnce(Team):
    def assign(self, state, explored=[]):  # noqa: B006
        if state.round == 2 and not explored:
            explored.append(True)
            return 2
        return 0


class FollowsTheCrowd(TEAMS["greedy"]):
    def top_arms(self, pool):
        return np.full(len(pool.pulls), (pool.totals - pool.pulls / 2).sum(axis=0).argmax())


class SplitsUp(TEAMS["ucb"]):
    assign_all = TEAMS["explore-commit"].assign_all
    explore_rounds = 9


class PeeksAtTheDraw(TEAMS["greedy"]):
    def plan(self, pool, draws):
        arms, memory = super().plan(pool, draws)
        return Plan(np.where((draws > 0.99)[:, None] & pool.coalition, 2, arms), memory)


@pytest.mark.parametrize(
    ("team", "complaint"),
    [
        (RandomTies, r"assign .* at random.*lottery"),
        (TakesTurns, r"assign .*`TakesTurns.turn` has changed.*Choice"),
        (ExploresOnce, r"assign .*default argument"),
        (FollowsTheCrowd, r"top_arms .* other rows"),
        (SplitsUp, r"assign_all .*symmetric = False"),
        (PeeksAtTheDraw, r"plan .* no cut"),
    ],
)
def test_a_team_that_breaks_the_contract_is_refused(team, complaint):
    with pytest.raises(CaosError, match=rf"{team.__name__}\.{complaint}"):
        solve(Game(team=team, horizon=4))


@pytest.mark.parametrize("name", TEAMS)
def test_our_own_teams_pass_every_check(name):
    copy = type("Copy", (TEAMS[name],), {"assign_all": TEAMS[name].assign_all})
    ours, theirs = (solve(Game(team=each, horizon=3), ["caos"]) for each in (name, copy))
    assert theirs["caos"] == pytest.approx(ours["caos"], abs=1e-12)


def test_thompsons_quick_samples_give_way_to_a_subclasss_rule():
    class Timid(TEAMS["thompson"]):
        def assign_all(self, pool):
            lottery = super().assign_all(pool)
            return lottery._replace(cuts=np.ones_like(lottery.cuts))

    prior = {"kind": "beta", "alpha": [1, 900], "beta": [900, 1]}
    game = Game(team=Timid, mechanism="no-stopping", prior=prior, horizon=70, approximate=True)
    assert simulate(game, game.profile(), episodes=2).payoffs.max() < 1


def test_a_misspelt_rule_of_a_team_gets_a_note():
    game = Game(team=type("Mine", (TEAMS["ucb"],), {"asign": lambda self, state: 0}))
    assert "Did you mean assign?" in notes_on(game.planner)[0]


@pytest.mark.parametrize(
    ("key", "base", "name"),
    [("team", TEAMS["ucb"], "radius"), ("prior", PRIORS["needle"], "high")],
)
def test_a_class_attribute_that_our_constructor_overwrites_gets_a_note(key, base, name):
    game = Game(**{key: type("Mine", (base,), {name: 0.5})})
    assert f"Mine.{name} is never used, since" in notes_on(game.planner)[0]


def uniform_but(**methods):
    return type("Odd", (UniformPrior,), methods)(2)


def twins(self, seeds):
    return instance_uniforms(seeds, 1).repeat(2, axis=1)


@pytest.mark.parametrize(
    ("methods", "complaint"),
    [
        ({"sample": lambda self, seeds: np.tile([0.1, 0.9], (len(seeds), 1))}, "doesn't fit"),
        ({"sample": lambda self, seeds: np.full((len(seeds), 2), 0.5)}, "doesn't fit"),
        ({"sample": lambda self, seeds: instance_uniforms(seeds, 2) ** 1.1}, "doesn't fit"),
        ({"sample": twins}, "doesn't fit"),
        ({"sample": lambda self, seeds: np.random.rand(len(seeds), 2)}, "not repeatable"),
        ({"sample": lambda s, seeds: np.random.default_rng(0).random((len(seeds), 2))}, "alone"),
        ({"posterior_means": lambda self, n, x: (x + 1) / (n + 2 + n / 1000)}, "Bayes' rule"),
        ({"posterior_means": lambda self, n, x: (x + 1) / (n + 2) + (len(n) == 1)}, "alone"),
        ({"best_mean": lambda self: 0.7}, "best arm of its samples"),
        ({"best_arm_odds": lambda self, n, x: np.eye(2)[x.argmax(axis=1)]}, "how often"),
    ],
)
def test_a_prior_that_does_not_fit_itself_is_refused(methods, complaint):
    with pytest.raises(CaosError, match=rf"Odd\.\w+ .*{complaint}"):
        solve(Game(prior=uniform_but(**methods), horizon=4, team="thompson"))


class InPercent(FinitePrior):
    def __init__(self, safe=60):
        self.safe = safe / 100
        super().__init__([[self.safe, 0.9], [self.safe, 0.1]])


class Unweighted(FinitePrior):
    def __init__(self, weights=(3, 1)):
        super().__init__([[0.9, 0.1], [0.1, 0.9]])
        self.weights = weights


@pytest.mark.parametrize(
    ("prior", "note"), [(InPercent, "makes another prior"), (Unweighted, "never used")]
)
def test_a_prior_whose_attributes_are_not_what_is_played_gets_a_note(prior, note):
    (found,) = notes_on(Game(prior=prior).planner)
    assert note in found


def test_a_parameter_that_overwrites_beta_priors_own_is_refused():
    class Skewed(BetaPrior):
        def __init__(self, alpha=2.0):
            super().__init__([alpha, alpha], [1, 1])
            self.alpha = alpha

    with pytest.raises(CaosError, match=r"Skewed\.__init__ .* another name"):
        solve(Game(prior=Skewed))


class TwoCoins(Prior):
    """Written from scratch: each arm pays 0.2 or 0.8."""

    arms = 2

    def sample(self, seeds):
        return np.where(instance_uniforms(seeds, 2) < 0.5, 0.2, 0.8)

    def posterior_means(self, pulls, totals):
        return 0.2 + 0.6 / (1 + 4.0 ** (pulls - 2 * totals))

    def best_mean(self):
        return 0.65


def test_a_sound_prior_has_the_values_of_its_built_in_twin():
    listed = FinitePrior([[a, b] for a in (0.2, 0.8) for b in (0.2, 0.8)])
    own, known = (solve(Game(prior=each, horizon=4), ["caos"]) for each in (TwoCoins, listed))
    assert own["caos"] == pytest.approx(known["caos"], abs=1e-9)


@pytest.mark.parametrize(
    ("base", "arguments"),
    [
        (BetaPrior, ([0.01, 30], [5, 0.2])),
        (FinitePrior, ([[0, 1], [1, 1], [0.5, 0.5]], [1, 1e-4, 2])),
        (PRIORS["needle"], (40,)),
        (PRIORS["gaussian"], (3, 5.0, 2.0, 0.1)),
    ],
)
def test_our_own_priors_pass_every_check(base, arguments):
    prior = type("Copy", (base,), {"sample": base.sample})(*arguments)
    assert Game(prior=prior, team="thompson", horizon=2, approximate=True).planner.settings
