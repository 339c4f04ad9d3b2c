"""The approximate planner against the exact one, and as the agents use it."""

import numpy as np
import pytest

from caos_agents import Game, audit
from caos_agents.approximate import ApproximatePlanner, estimate_values, gain_bound, stopping
from caos_agents.planning import OUT, TEAMS, Pool, Team
from caos_env import BetaPrior, CaosError, TooLargeError, UniformPrior

PAPERS_TEAMS = "ucb", "thompson", "elimination", "explore-commit"
RATINGS = {"kind": "dirichlet", "values": [1, 3, 5], "alpha": [[0.4, 0.2, 0.4], [0.3, 0.6, 0.2]]}
LOSSES = {
    "kind": "categorical",
    "values": [-3, -2, -1],
    "instances": [[[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]], [[0.1, 0.3, 0.6], [0.5, 0.4, 0.1]]],
}


def roughly_planned(game):
    """A quick fit, for tests of what holds however good the rule is."""
    return ApproximatePlanner(game.settings, game.team(game.settings), episodes=300)


def profile(game, planner):
    return [game.mechanism(planner)] * game.settings.agents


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


def test_the_stopping_rule_holds_up_when_rewards_are_rare():
    game = Game(horizon=60, prior=BetaPrior([1, 1], [200, 200]), efficient=True)
    exact = audit.solve(game, ["solo", "caos"])
    planner = ApproximatePlanner(game.settings, game.planner.team, episodes=8_000)
    found = estimate_values(planner, ["caos"], episodes=10_000)
    assert found["caos"][0] - exact["solo"] > 0.7 * (exact["caos"][0] - exact["solo"]) > 0
    assert "notes" not in found


def test_a_rule_that_earns_less_than_playing_alone_is_dropped_with_a_warning(monkeypatch):
    monkeypatch.setattr(stopping, "_all_gain", lambda edges, *_: np.ones(len(edges), bool))
    planner = roughly_planned(Game())  # Obeying to the end earns 3.54, and playing alone 4.22.
    with pytest.warns(UserWarning, match="less than playing alone"):
        values = estimate_values(planner, ["solo", "caos", "rounds_together"], episodes=500)
    assert values["rounds_together"] == 0
    assert values["caos"] == pytest.approx([values["solo"]] * 3)
    assert "no coalition forms" in values["notes"][0]


@pytest.mark.parametrize("prior", [RATINGS, LOSSES], ids=["dirichlet", "categorical"])
def test_arms_of_three_values_are_planned_close_to_the_exact_values(prior):
    exact = Game(agents=2, horizon=4, prior=prior, efficient=True)
    game, values = exact.replace(approximate=True), audit.solve(exact, ["solo", "caos"])
    earned = audit.exact_payoff(game, game.profile())
    assert earned - values["solo"] == pytest.approx(values["caos"][0] - values["solo"], rel=0.05)
    low, high = estimate_values(game.planner, ["caos"], episodes=5_000)["intervals"]["caos"][0]
    assert low < earned < high
    assert gain_bound(game.planner) >= audit.best_response(game).value - earned


def test_a_categorical_prior_on_0_and_1_is_planned_as_the_same_finite_one():
    means = np.array([[0.75, 0.25], [0.125, 0.5]])
    laws = {"kind": "categorical", "values": [0, 1], "instances": np.dstack([1 - means, means])}
    first, second = (
        estimate_values(roughly_planned(Game(prior=prior)), ["caos"], episodes=500)["caos"]
        for prior in (laws, {"kind": "finite", "instances": means})
    )
    assert first == pytest.approx(second, abs=1e-9)


def test_beside_a_known_gaussian_arm_b_explores_only_while_it_can_pay():
    prior = {"kind": "gaussian", "mean": [0.3, 0], "std": [0, 1]}
    planner = roughly_planned(Game(horizon=20, prior=prior))
    nothing = planner.settings.tally.blank(1)
    assert [planner.solo_arms(round, *nothing)[0] for round in (1, 20)] == [1, 0]
    found = estimate_values(planner, ["solo", "caos"], episodes=5_000)["intervals"]
    assert 20 * 0.3 < found["solo"][0] < found["caos"][0][0]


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
