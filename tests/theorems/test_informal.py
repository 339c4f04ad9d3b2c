"""The paper's Algorithm 2, and what Remark 3.5 says its relays are for."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from caos_agents.gamefile import load_game
from caos_agents.planning import Team
from caos_agents.scripted import Deviator, Table
from caos_env import Move, Phase
from theorems.programs import ROOT
from theorems.small_games import EXACT, Slip, games, oer_values, seeded, slips

REFERENCE = json.loads((ROOT / "tests/data/informal-gains.json").read_text())
CROWDS = (3, 2, 3), (3, 2, 4), (3, 3, 3), (4, 2, 3)


class Crowd(Team):
    """A team built for an eviction: from round 3, OER keeps only a pair of its three members."""

    def assign(self, state):
        best = sorted(range(len(state.means)), key=lambda arm: -round(state.means[arm], 9))
        if len(state.members) > 2 and state.round > 2:
            return best[0]
        return [best[k % 2] for k in reversed(range(len(state.members)))]


def gain(game, seat):
    return best_response(game, seat).value - exact_payoff(game, game.profile(), seat)


@pytest.mark.parametrize("case", REFERENCE)
def test_informal_has_the_reference_gains(case):
    game, seat = Game(**case["game"]), case["seat"]
    assert exact_payoff(game, game.profile(), seat) == pytest.approx(case["compliant"], abs=EXACT)
    assert gain(game, seat) == pytest.approx(case["gain"], abs=EXACT)


@pytest.mark.parametrize(
    ("game", "seat"),
    [
        (load_game(ROOT / "examples/eviction.toml"), 0),
        (load_game(ROOT / "examples/veto.toml"), 0),
        (Game(horizon=4, prior={"kind": "needle", "arms": 8, "high": 1, "low": 0}, team=Crowd), 2),
    ],
)
def test_each_known_eviction_fails_with_relays_and_works_without(game, seat):
    game = game.replace(mechanism="informal")
    assert gain(game, seat) == pytest.approx(0, abs=EXACT)
    evicting = gain(game.replace(mechanism="exclude"), seat)
    assert evicting > 1e-4
    assert gain(game.replace(relay="off"), seat) == pytest.approx(evicting, abs=EXACT)


class Evict(Deviator):
    def deviate(self, view, memory, move):
        if (view.round, view.phase) == (1, Phase.TELL):
            return Move.send(move.recipients & (np.arange(3) != 0))
        return move


@pytest.mark.parametrize("rounds", [3, 4, 5])
def test_what_an_eviction_gains_grows_with_the_horizon(rounds):
    prior = {"kind": "needle", "arms": 2 * rounds, "high": 1, "low": 0}
    game = Game(horizon=rounds, prior=prior, team=Crowd, mechanism="exclude")
    complying = exact_payoff(game, game.profile(), seat=2)
    evicting = exact_payoff(game, game.profile({2: Evict(game.compliant)}), seat=2)
    assert evicting == pytest.approx(rounds / 2)
    assert evicting - complying == pytest.approx((rounds - 2) * (rounds - 3) / (4 * rounds))


def with_relays(game):
    return game.replace(relay="bundled") if game.settings.relay == "off" else game


@seeded(10)
@given(games("informal", sizes=CROWDS).map(with_relays), st.integers(0, 2))
def test_with_relays_no_seat_beats_her_oer_value(game, seat):
    assert best_response(game, seat).value == pytest.approx(oer_values(game)[seat], abs=EXACT)


def views_split(game, cheat, slip):
    """Whether two honest agents who are both still in ever hold different pools or coalitions."""
    table = Table(game.settings, game.profile({cheat: Slip(game.compliant, *slip)}), range(16))
    first, *rest = (seat for seat in range(game.settings.agents) if seat != cheat)
    split = np.zeros(16, bool)
    while not table.batch.done:
        table.play_round()
        hers = table.memories[first]
        for seat in rest:
            his = table.memories[seat]
            together = hers.coalition[:, seat] | his.coalition[:, first]
            for name in ("coalition", "pulls", "totals"):
                split |= together & (getattr(hers, name) != getattr(his, name)).any(axis=1)
    return split.any()


@seeded(40)
@given(games("informal", sizes=CROWDS, forgery=0.3).map(with_relays), st.data())
def test_relays_keep_the_honest_members_views_the_same(game, data):
    cheat = data.draw(st.integers(0, game.settings.agents - 1))
    assert not views_split(game, cheat, data.draw(slips(game, 1)))


def test_without_relays_one_withheld_reward_splits_their_views():
    game = Game(horizon=4, mechanism="informal", relay="off")
    assert views_split(game, 0, (1, Phase.TELL, 0, [False, True, False]))
