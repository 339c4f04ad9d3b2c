"""Exact payoffs and best responses where messages cost something, or get lost."""

import json
from pathlib import Path

import pytest

from caos_agents import Game
from caos_agents.audit import audit, best_response, estimate, exact_payoff, simulate, solve
from caos_env import TooLargeError

KNOWN = json.loads((Path(__file__).parents[1] / "data" / "cost-gains.json").read_text())


@pytest.mark.parametrize("known", KNOWN, ids=lambda known: Game(**known["game"]).describe())
def test_gains_under_a_cost_match_the_reference(known):
    found = audit(Game(**known["game"]), seat=known["seat"], probes="exact")
    assert found.compliant == pytest.approx(known["compliant"], abs=1e-9)
    assert found.best.gain == pytest.approx(known["gain"], abs=1e-9)


def test_the_last_rounds_tells_are_paid_for():
    free = Game(mechanism="always-share", horizon=3)
    dear = free.replace(tell_cost=0.25)
    assert exact_payoff(dear, dear.profile()) == pytest.approx(
        exact_payoff(free, free.profile()) - 0.25 * 2 * 3
    )


def test_a_long_game_with_a_cost_fits():
    game = Game(horizon=20, arms=2, prior="uniform", efficient=True, tell_cost=0.001)
    best = best_response(game, max_worlds=2_000_000)
    assert best.value > solve(game, ["caos_efficient"])["caos_efficient"][0] + 1e-4
    played = exact_payoff(game, game.profile({0: best.policy}))
    assert played == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize("mechanism", ["caos", "informal", "sp-caos"])
def test_an_exact_payoff_under_loss_is_what_play_earns(mechanism):
    game = Game(mechanism=mechanism, horizon=4, loss=0.15, tell_cost=0.01)
    regrets = simulate(game, game.profile(), episodes=60_000).regrets[:, 0]
    _, low, high = estimate(4 * game.settings.prior.best_mean() - regrets, among=30)
    lossless = game.replace(loss=0)
    assert low < exact_payoff(game, game.profile()) < high
    assert high < exact_payoff(lossless, lossless.profile())


def test_if_every_message_is_lost_her_best_is_to_play_alone():
    game = Game(horizon=5, loss=1)
    assert best_response(game).value == pytest.approx(solve(game, ["solo"])["solo"], abs=1e-12)


def test_too_many_ways_to_lose_messages_are_refused():
    game = Game(agents=7, horizon=4, loss=0.1, mechanism="always-share")
    with pytest.raises(TooLargeError):
        best_response(game)
    with pytest.raises(TooLargeError):
        exact_payoff(game, game.profile())
