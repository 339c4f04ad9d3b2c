"""The exact search against real play, and against itself without its shortcut."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents.audit import best_response, exact_payoff, simulate
from caos_agents.scripted import Policy
from theorems.small_games import EXACT, TINY, games, seeded

MECHANISMS = ("caos", "sp-caos", "exclude", "rewards-first", "no-stopping", "always-share")
ANY_GAME = games(*MECHANISMS, "informal", "solo", "broadcast", sizes=TINY)


def without_retiring(mechanism):
    return type("NeverRetires", (mechanism,), {"retire": Policy.retire})


@seeded(20)
@given(ANY_GAME, st.integers(0, 5))
def test_the_best_response_earns_its_stated_value(game, seat):
    seat %= game.settings.agents
    value, policy = best_response(game, seat)
    profile = game.profile({seat: policy})
    assert exact_payoff(game, profile, seat) == pytest.approx(value, abs=EXACT)
    played = simulate(game, profile, episodes=10_000).payoffs[:, seat]
    assert played.mean() == pytest.approx(value, abs=5 * played.std() / 100 + EXACT)


@seeded(15)
@given(ANY_GAME, st.integers(0, 5))
def test_no_hand_written_cheat_beats_the_best_response(game, seat):
    seat %= game.settings.agents
    value = best_response(game, seat).value
    for name in ("ride-free", "exploit-once", "tell-some", "leave-early", "stay-too-long"):
        assert exact_payoff(game, game.profile({seat: game.deviator(name)}), seat) <= value + EXACT


@seeded(12)
@given(ANY_GAME, st.integers(0, 5), st.sampled_from(["ride-free", "tell-some", "stay-too-long"]))
def test_retiring_those_who_have_left_changes_no_value(game, seat, cheat):
    seat %= game.settings.agents

    def values(game):
        cheating = game.profile({seat: game.deviator(cheat)})
        return best_response(game, seat).value, exact_payoff(game, cheating, seat)

    in_full = game.replace(mechanism=without_retiring(game.mechanism))
    assert values(game) == pytest.approx(values(in_full), abs=EXACT)
