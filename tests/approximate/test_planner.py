"""The approximate planner against the exact one, and as the agents use it."""

import numpy as np
import pytest

from caos_agents import Game, audit
from caos_agents.approximate import ApproximatePlanner, estimate_values, reward_stacks
from caos_agents.planning import OUT, TEAMS, Pool, Team
from caos_env import CaosError, TooLargeError, UniformPrior
from caos_env.chance import episode_seeds

PAPERS_TEAMS = "ucb", "thompson", "elimination", "explore-commit"
SKEWED = {"kind": "beta", "alpha": [0.2, 3, 10], "beta": [0.3, 2, 8]}
SCATTERED = {"kind": "finite", "instances": np.random.default_rng(0).random((40, 3))}


def roughly_planned(game):
    """A quick fit, for tests of what holds however good the rule is."""
    return ApproximatePlanner(game.settings, game.team(game.settings), episodes=300)


def profile(game, planner):
    return [game.mechanism(planner)] * game.settings.agents


@pytest.mark.parametrize(
    ("prior", "horizon"),
    [(UniformPrior(2), 42), ("uniform", 12), (SKEWED, 5), ("needle", 10), (SCATTERED, 8)],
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
    ("prior", "horizon"), [("uniform", 60), (SKEWED, 25), ("gaussian", 60), ("needle", 15)]
)
def test_the_quick_simulation_of_b_pulls_what_the_agents_pull(prior, horizon):
    """The compliant payoff in the bound on a cheat's gain rests on this."""
    planner = Game(horizon=horizon, prior=prior, approximate=True).planner
    prior, seeds = planner.settings.prior, episode_seeds(0, 200)
    means = prior.sample(seeds)
    evidence = np.zeros(means.shape, np.int32), np.zeros(means.shape)
    quick = planner.solo.regrets(1, *evidence, means, seeds)
    for round in range(1, horizon + 1):
        arms = planner.solo_arms(round, *evidence)[:, None]
        evidence = reward_stacks.after_pulling(*evidence, arms, means, seeds, prior.noise)
    assert quick == pytest.approx(horizon * means.max(axis=1) - (evidence[0] * means).sum(axis=1))


@pytest.mark.parametrize("team", PAPERS_TEAMS)
@pytest.mark.parametrize("prior", ["needle", UniformPrior(2)])
def test_the_stopping_rule_is_within_three_thousandths_of_eoer(prior, team):
    exact = Game(agents=3, horizon=6, prior=prior, team=team)
    game = exact.replace(approximate=True)
    eoer = audit.solve(exact, ["caos_efficient"])["caos_efficient"][0]
    assert audit.exact_payoff(game, game.profile()) == pytest.approx(eoer, rel=0.003)


@pytest.mark.parametrize("team", PAPERS_TEAMS)
@pytest.mark.parametrize("prior", ["uniform", "gaussian"])
def test_agents_in_the_environment_earn_what_is_estimated(prior, team):
    """They would fall short if they ever disagreed about the plan."""
    game = Game(agents=6, arms=4, horizon=40, prior=prior, team=team, approximate=True)
    planner = roughly_planned(game)
    values = estimate_values(planner, ["solo", "caos", "best_mean"], episodes=4_000)
    regrets = audit.simulate(game, profile(game, planner), episodes=800).regrets[:, 0]
    played = audit.estimate(40 * values["best_mean"] - regrets, among=20)
    low, high = values["intervals"]["caos"][0]
    assert played.low < high
    assert played.high > low > values["intervals"]["solo"][1]


@pytest.mark.parametrize("team", PAPERS_TEAMS)
def test_a_plan_depends_on_its_own_row_alone_and_planners_agree(team):
    game, luck = Game(agents=8, horizon=30, prior="gaussian", team=team), np.random.default_rng(0)
    first, second = roughly_planned(game), roughly_planned(game)
    pulls, draws = luck.integers(0, 9, (60, 3), np.int32), luck.random(60)
    members, memory = luck.random((60, 8)) < 0.8, np.zeros((60, first.memory_size), np.int32)
    pool = Pool(3, pulls, luck.normal(size=(60, 3)) * pulls / 2, members, memory)
    arms = first.plan(pool, draws).arms
    for row in range(60):
        own = Pool(3, *(field[[row]] for field in pool[1:]))
        assert (second.plan(own, draws[[row]]).arms == arms[row]).all()
    stays = (arms != OUT).any(axis=1)
    assert 0 < stays.sum() < 60
    assert ((arms != OUT) == members & stays[:, None]).all()


def test_a_team_written_for_one_state_is_planned_like_its_batched_twin():
    class Greedy(Team):
        symmetric, uses_draw = True, False

        def assign(self, state):
            return int(np.argmax(state.means))

    games = [Game(prior="uniform", team=team) for team in (Greedy, TEAMS["greedy"])]
    own, twin = (estimate_values(roughly_planned(game), episodes=500) for game in games)
    assert own == twin


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": 10_001},
        {"agents": 1_000, "horizon": 5_000},
        {"arms": 500, "horizon": 1_000},
        {"arms": 10, "horizon": 300, "prior": "uniform", "team": "optimal"},
    ],
)
def test_a_game_too_large_even_for_this_is_refused_before_any_planning(keys):
    with pytest.raises(TooLargeError, match="too large even for approximate planning"):
        Game(**keys, approximate=True).profile()


def test_a_prior_of_unknown_form_is_refused():
    class Squared(UniformPrior):
        def sample(self, seeds):
            return super().sample(seeds) ** 2

    with pytest.raises(CaosError, match="doesn't know the form of Squared"):
        audit.solve(Game(prior=Squared, approximate=True))
