"""No seat gains by deviating alone, over every arm, message, alarm and signed lie."""

import pytest
from hypothesis import example, given

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from theorems.small_games import EXACT, SURE, TINY, games, seeded


def assert_is_nash(game):
    for seat in range(game.settings.agents):
        # A shortcut would take the planner's word for what B earns.
        compliant = exact_payoff(game, game.profile(), seat, shortcuts=False)
        assert best_response(game, seat).value == pytest.approx(compliant, abs=EXACT), seat


@seeded(30)
@given(games("caos"))
@example(Game(agents=2, horizon=4))
@example(Game(agents=4, horizon=3, team="elimination", prior=SURE))
@example(Game(agents=2, horizon=5, prior={"kind": "beta", "alpha": [3, 0.4], "beta": [3, 0.5]}))
def test_caos_is_a_nash_equilibrium(game):
    assert_is_nash(game)


@seeded(15)
@given(games("sp-caos"))
def test_sp_caos_is_a_nash_equilibrium(game):
    assert_is_nash(game)


@seeded(8)
@given(games("caos", "sp-caos", sizes=TINY, forgery=1))
def test_forgery_gains_nothing_while_receipts_are_signed(game):
    assert_is_nash(game)


@seeded(16)
@given(games("solo", "broadcast", sizes=TINY))
@example(Game(agents=2, horizon=4, mechanism="broadcast"))
def test_solo_and_broadcast_are_nash_equilibria(game):
    assert_is_nash(game)
