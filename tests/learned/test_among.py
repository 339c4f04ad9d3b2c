"""Learning among others who don't play the game's mechanism."""

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import best_response, exact_payoff
from caos_agents.learned import SeatEnv, SeatVecEnv, load_policy, search
from caos_agents.scenarios import mixture
from caos_agents.scripted.pact import BreakAway
from caos_env import CaosError


def test_she_finds_the_best_response_to_sharers_and_her_curve_is_over_her_own_entry(tmp_path):
    game, among = Game(horizon=3), ["solo", "always-share", "always-share"]
    (found,) = search(game, among=among, steps=12_000, warm_start=False)
    found.policy.save(tmp_path / "cheat")
    loaded = load_policy(tmp_path / "cheat", game)
    usual = exact_payoff(game, game.checked_profile(among))
    gain = exact_payoff(game, game.checked_profile([loaded, *among[1:]])) - usual
    best = best_response(game.replace(mechanism="always-share")).value - usual
    assert gain > 0.9 * best > 0
    assert found.curve[-1][1] == pytest.approx(gain, abs=2 * found.margins[-1] + 0.01)


def test_a_pact_learns_among_others():
    among = ["solo", "solo", "always-share"]
    (found,) = search("small-v0", together=[0, 1], among=among, steps=8000, warm_start=False)
    assert found.curve[-1][1] - found.margins[-1] > max(0, found.curve[0][1])


def test_a_mixture_is_drawn_anew_for_each_episodes_partners():
    partners = mixture([("solo", 1), ("always-share", 3)])
    seats = SeatVecEnv(episodes=2000, among={1: partners, 2: "solo"})
    seats.seed(0)
    seats.reset()
    for _ in range(3):
        seats.step(np.full(2000, seats.action_masks()[0].argmax()))
    assert seats.core.view.told.mean(axis=0)[1:] == pytest.approx([0.75, 0], abs=0.04)


def test_a_learner_cannot_sit_where_a_pact_would_see_her_secrets():
    game = Game()
    pact = BreakAway(game.planner, (0, 1))
    with pytest.raises(CaosError, match="part of the pact"):
        SeatEnv(game, among=[pact, pact, "caos"])
