"""The approximate planner against the exact one, and as the agents use it."""

import numpy as np
import pytest

from caos_agents import Game, audit
from caos_agents.approximate import ApproximatePlanner, estimate_values
from caos_agents.planning import OUT, TEAMS, Pool, Team
from caos_env import CaosError, TooLargeError, UniformPrior

PAPERS_TEAMS = "ucb", "thompson", "elimination", "explore-commit"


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
