import json
from pathlib import Path

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import InexactError, best_response, estimate, exact_payoff, explain, simulate
from caos_agents.scripted import Caos, Deviator, Table
from caos_env import CaosError, Move, Phase, TooLargeError

GAINS = json.loads((Path(__file__).parents[1] / "data" / "gains.json").read_text())


@pytest.mark.parametrize("known", GAINS, ids=lambda known: Game(**known["game"]).describe())
def test_exact_gains_match_the_reference(known):
    game, seat = Game(**known["game"]), known["seat"]
    compliant, best = exact_payoff(game, game.profile(), seat), best_response(game, seat)
    assert compliant == pytest.approx(known["compliant"], abs=1e-9)
    assert best.value - compliant == pytest.approx(known["gain"], abs=1e-9)
    worths = [departure.worth for departure in explain(game, best.policy, seat)]
    assert sum(worths) == pytest.approx(known["gain"], abs=1e-9)
    assert bool(worths) == (known["gain"] > 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"mechanism": "rewards-first"},
        {"mechanism": "no-stopping", "team": "thompson", "horizon": 4},
        {"forgery": True, "signed": False, "horizon": 4, "agents": 2},
    ],
)
def test_a_best_response_earns_its_value_in_the_real_environment(keys):
    game = Game(**keys)
    best = best_response(game, 1)
    payoffs = simulate(game, game.profile({1: best.policy}), episodes=100_000).payoffs[:, 1]
    _, low, high = estimate(payoffs, among=10)
    assert exact_payoff(game, game.profile(), 1) < low < best.value < high


def test_a_best_response_falls_back_on_the_mechanism_among_strangers():
    game = Game(horizon=4)
    cheat = game.deviator("exploit-once")
    profiles = [
        game.profile({0: p, 1: cheat}) for p in (best_response(game).policy, game.compliant)
    ]
    np.testing.assert_array_equal(*(Table(game.settings, p, range(50)).play() for p in profiles))


@pytest.mark.parametrize(
    "keys", [{"agents": 14}, {"arms": 10, "horizon": 300, "approximate": True}, {"agents": 1000}]
)
def test_a_hopeless_tree_is_refused_before_any_planning(keys):
    with pytest.raises(TooLargeError, match="exact best response would visit"):
        best_response(Game(**keys))


def test_a_tree_that_outgrows_the_limit_is_refused():
    with pytest.raises(TooLargeError, match="limit is 30,000"):
        best_response(Game(mechanism="always-share"), max_worlds=30_000)


def test_a_policy_that_hides_its_use_of_the_draw_is_not_scored_exactly():
    class Gambler(Deviator):
        def deviate(self, view, memory, move):
            return Move.pull((view.draws > 0.7) * 1) if view.phase is Phase.ACT else move

    class HonestGambler(Gambler):
        def cuts(self, view, memory):
            return np.full((view.episodes, 1), 0.7)

    game = Game(agents=1, horizon=1, prior={"kind": "finite", "instances": [[0, 1]]})
    with pytest.raises(InexactError, match="Gambler"):
        exact_payoff(game, [Gambler(game.compliant)])
    assert exact_payoff(game, [HonestGambler(game.compliant)]) == pytest.approx(0.3)


def test_a_variant_whose_leavers_still_speak_is_searched_in_full():
    class Chatty(Caos):
        def act(self, view, memory):
            move = super().act(view, memory)
            return Move.send(True) if view.phase is Phase.TELL else move

    class Perjured(Chatty):
        retire = Caos.retire

    game = Game(mechanism=Chatty, horizon=3)
    assert best_response(game).value > best_response(Game(horizon=3)).value + 0.1
    with pytest.raises(CaosError, match="promised silence"):
        best_response(game.replace(mechanism=Perjured))
