"""Several seats who act as one."""

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff, solve
from caos_env import CaosError, TooLargeError
from theorems.small_games import games, seeded


def payoffs(game, seats, policy):
    profile = game.profile(dict.fromkeys(seats, policy))
    return np.array([exact_payoff(game, profile, seat) for seat in range(game.settings.agents)])


@pytest.mark.parametrize("keys", [{}, {"mechanism": "sp-caos", "prior": "uniform", "horizon": 4}])
def test_when_all_join_they_earn_first_best(keys):
    game = Game(**keys)
    best = best_response(game, [0, 1, 2])
    assert best.value == pytest.approx(solve(game, ["first_best"])["first_best"], abs=1e-10)
    assert payoffs(game, range(3), best.policy).mean() == pytest.approx(best.value, abs=1e-10)


@seeded(5)
@given(games("caos", "rewards-first", "informal", sizes=[(3, 2, 3)]))
def test_a_pair_earns_its_value_and_no_less_than_listing_every_history_finds(game):
    game = game.replace(relay="off") if game.settings.relay == "step" else game
    best = best_response(game, [0, 2])
    assert best.value == pytest.approx(
        best_response(game, [0, 2], shortcuts=False).value, abs=1e-10
    )
    assert payoffs(game, [0, 2], best.policy)[[0, 2]].mean() == pytest.approx(best.value, abs=1e-10)
    assert best.value > payoffs(game, [], None)[[0, 2]].mean() - 1e-10


def test_a_pact_needs_different_seats_and_a_small_game():
    with pytest.raises(CaosError, match="none twice"):
        best_response(Game(), [1, 1])
    with pytest.raises(TooLargeError):
        best_response(Game(agents=6), [0, 1, 2])
