"""Regret as the paper states it, and as `caos solve` prints it."""

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game
from caos_agents.audit import exact_payoff, solve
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
