"""OpenSpiel's best responses, on the whole unmerged tree, agree with ours."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents import Game
from caos_agents.audit import audit_subgame, best_response, exact_payoff
from caos_agents.gamefile import load_game
from theorems.programs import script
from theorems.small_games import EXACT, SURE, games, seeded

pytest.importorskip("pyspiel", reason="OpenSpiel is not installed")

from audit.openspiel_game import openspiel_best_response

PAIR = {"agents": 2, "horizon": 3}
SPREAD = {"horizon": 3, "team": "elimination", "prior": SURE}
UNIFORM = PAIR | {"prior": "uniform", "arms": 2}
#: Keys, seat, and whether she can gain.
CASES = [
    (PAIR, 0, False),
    (PAIR | {"mechanism": "rewards-first"}, 0, True),
    (PAIR | {"mechanism": "broadcast"}, 1, False),
    (PAIR | {"mechanism": "sp-caos", "arms": 2}, 1, False),
    (PAIR | {"mechanism": "always-share", "team": "victim", "arms": 2}, 1, True),
    (UNIFORM | {"team": "elimination"}, 1, False),
    (UNIFORM | {"mechanism": "no-stopping"}, 1, True),
    (SPREAD | {"mechanism": "exclude"}, 1, False),
    (SPREAD | {"relay": "off"}, 2, False),
    (SPREAD | {"horizon": 2, "agents": 4}, 0, False),
    (SPREAD | {"horizon": 2, "relay": "step", "mechanism": "rewards-first"}, 0, True),
    (SPREAD | {"horizon": 2, "agents": 2, "forgery": True}, 0, False),
    (SPREAD | {"horizon": 2, "agents": 2, "forgery": True, "signed": False}, 0, True),
    (SPREAD | {"agents": 2, "loss": 0.3, "mechanism": "rewards-first"}, 0, True),
    (SPREAD | {"horizon": 2, "agents": 2, "loss": 0.2, "mechanism": "sp-caos"}, 1, False),
    (SPREAD | {"horizon": 2, "loss": 0.25, "mechanism": "informal"}, 2, False),
    (SPREAD | {"horizon": 2, "agents": 2, "loss": 0.1, "tell_cost": 0.01}, 0, True),
    (SPREAD | {"horizon": 2, "agents": 2, "tell_cost": 0.1, "mechanism": "no-stopping"}, 0, True),
]


def second_opinion(game, seat, **options):
    # The victim is one of so many members, so that many evenly spaced draws are exact.
    draws = game.settings.agents if game.to_dict()["team"] == "victim" else 1
    return openspiel_best_response(game, seat, draws=draws, **options)


@pytest.mark.parametrize(
    ("keys", "seat", "exploitable"), CASES, ids=[Game(**case[0]).describe() for case in CASES]
)
def test_openspiel_finds_the_same_gain(keys, seat, exploitable):
    game = Game(**keys)
    theirs = second_opinion(game, seat)
    assert best_response(game, seat).value == pytest.approx(theirs, abs=EXACT)
    assert (theirs > exact_payoff(game, game.profile(), seat) + EXACT) == exploitable


@seeded(15)
@given(
    games("caos", "rewards-first", "no-stopping", "always-share", sizes=[(2, 2, 3)]).filter(
        lambda game: game.to_dict()["team"] != "thompson"  # Its odds aren't evenly spaced.
    ),
    st.integers(0, 1),
)
def test_openspiel_agrees_on_generated_games(game, seat):
    theirs = second_opinion(game, seat)
    assert best_response(game, seat).value == pytest.approx(theirs, abs=EXACT)


def test_openspiel_agrees_that_a_late_leak_can_be_exploited_under_sp_caos():
    leaks = script("subgame_leak")
    game = load_game(leaks.EXAMPLE, mechanism="sp-caos")
    beliefs = {2: leaks.Leak(game.compliant, 0, leaks.CASES["sp-caos, round 2"])}
    ours = audit_subgame(game, beliefs, from_round=3)
    theirs = second_opinion(game, 0, policies=game.profile(beliefs), from_round=3)
    assert ours.gain > 0.001
    assert ours.compliant + ours.gain == pytest.approx(theirs, abs=EXACT)
