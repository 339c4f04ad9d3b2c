"""Regret as the paper states it, and as `caos solve` prints it."""

from math import cbrt, ceil, log, sqrt

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game
from caos_agents.approximate import estimate_values
from caos_agents.audit import exact_payoff, solve
from caos_agents.planning import Team
from theorems.small_games import EXACT, TINY, games, seeded


@seeded(25)
@given(games("caos"))
def test_no_agents_regret_is_above_the_obedient_teams_max_regret(game):
    values = solve(game, ["regret", "regret_bound"])
    assert values.keys() == {"regret", "regret_bound"}
    assert -EXACT <= min(values["regret"]) <= max(values["regret"])
    assert max(values["regret"]) <= values["regret_bound"] + 10 * EXACT


@seeded(8)
@given(games("caos", sizes=TINY))
def test_regret_and_payoff_add_up_to_what_the_best_arm_pays(game):
    values = solve(game, ["regret", "best_mean"])
    payoffs = [exact_payoff(game, game.profile(), seat) for seat in range(game.settings.agents)]
    best = game.settings.horizon * values["best_mean"]
    assert np.add(values["regret"], payoffs) == pytest.approx(best, abs=EXACT)


def test_the_bound_counts_the_worst_arm_of_each_round_whoever_pulls_it():
    """Arm 1 is known to pay 0.3 less, and agent 1 is kept on it for two rounds."""
    prior = {"kind": "finite", "instances": [[1.0, 0.7]]}
    game = Game(agents=2, horizon=3, prior=prior, team="explore-commit", explore_rounds=2)
    values = solve(game)
    assert values["regret_bound"] == pytest.approx(0.6)
    assert values["regret"] == pytest.approx([0, 0])


T, K, M, GAP = 3_000, 3, 6, 0.8
EXPLORING = ceil(cbrt(T**2 * K * log(T) / M))
#: With the constants of the proofs. That of Theorem C.4 gives none, so its constant is 1 here.
BOUNDS = {
    "elimination": 64 * K * log(T) / (M * GAP),
    "explore-commit": EXPLORING + 2 * T * sqrt(2 * K * log(T) / (M * EXPLORING)),
    "ucb": (K - 1) * 8 * log(T) / (M * GAP) + K,
    "thompson": sqrt(K * T * log(T) / M) + K,
}


@pytest.mark.parametrize("team", BOUNDS)
def test_obedient_max_regret_is_within_the_bound_of_the_papers_proof(team):
    planner = Game(agents=M, arms=K, horizon=T, team=team, approximate=True).planner
    episodes = ceil(6 * T / BOUNDS[team])  # The interval's room for a rare event must fit too.
    low, _ = estimate_values(planner, ["v_min"], episodes=max(30, episodes))["intervals"]["v_min"]
    never_learning = T * GAP * (K - 1) / K
    assert 0 < T * 0.9 - low <= BOUNDS[team] < never_learning


class BoldAsAPair(Team):
    symmetric = True

    def assign(self, state):
        return 0 if len(state.members) == 2 else 1


def test_a_symmetric_team_can_split():
    prior = {"kind": "finite", "instances": [[0.8, 0.45], [0.2, 0.45]]}
    values = solve(Game(agents=3, horizon=2, prior=prior, team=BoldAsAPair))
    assert np.allclose(values["caos"], [1.073, 1.073, 1.065])  # Agent 2 is left to play alone.
    assert np.allclose(values["obedient"], 0.9)
