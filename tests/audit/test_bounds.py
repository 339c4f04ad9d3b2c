import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from audit.forgiving import TitForTat
from caos_agents import Game
from caos_agents.audit import audit, best_response, exact_payoff
from caos_agents.scenarios import mixture
from caos_agents.scripted import Caos, Deviator
from caos_agents.valuing.exact import bounds
from caos_env import CaosError, FinitePrior, Move, Phase
from theorems.small_games import EXACT, lively_game, seeded

DATA = Path(__file__).parents[1] / "data"
KNOWN = json.loads((DATA / "forgiving-gains.json").read_text())
MECHANISMS = ("caos", "sp-caos", "informal", "rewards-first", "always-share", "broadcast")
SIZES = ((2, 2, 4), (2, 2, 5), (2, 3, 4), (3, 2, 3))
STARS = {"kind": "dirichlet", "values": [-1, 0, 3], "alpha": [[1, 1, 1], [2, 0.5, 1]]}


class Clumsy(Deviator):
    """Now and then, unseen, she pulls arm 0."""

    def coin_cuts(self, view, memory):
        return np.full((view.episodes, int(view.phase is Phase.ACT)), 2e-4)

    def deviate(self, view, memory, move):
        return Move.pull(0).where(view.coins < 2e-4, move) if view.phase is Phase.ACT else move


def varied(seed):
    """A game with any of the things that a range must cover, its seats, and the others' play."""
    luck, game = np.random.default_rng(seed), lively_game(seed, MECHANISMS, SIZES, 0)
    twists = [
        {"mechanism": TitForTat},
        {"mechanism": TitForTat, "loss": 0.02, "agents": 2, "horizon": 4, "explore_rounds": 1},
        {"loss": 0.01, "agents": 2, "horizon": 4, "explore_rounds": 1},
        {"tell_cost": 0.02},
        {"forgery": True, "signed": False, "agents": 2, "relay": "bundled"},
        {"prior": STARS, "agents": 2, "horizon": 4, "explore_rounds": 1},
        {},
    ]
    twist = twists[luck.integers(len(twists))]
    game = game.replace(**twist)
    last = game.settings.agents - 1
    if last == 2 and luck.random() < 0.5:
        return game, (0, 2), {}
    return game, (last,), {0: Clumsy(game.compliant)} if luck.random() < 0.25 else {}


def check_range(game, seats, others, budgets):
    lineup = game.profile(others)
    best = best_response(game, seats, policies=lineup).value
    usual = np.mean([exact_payoff(game, lineup, seat) for seat in seats])
    ranges = [bounds.best_range(game, seats, policies=lineup, max_worlds=n) for n in budgets]
    for wide, found in zip(ranges[:1] + ranges, ranges, strict=False):
        assert wide.low - EXACT <= found.low <= best + EXACT
        assert best - EXACT <= found.high <= wide.high + EXACT
        assert found.usual_low - EXACT <= usual <= found.usual_high + EXACT
        cheating = game.profile(others | dict.fromkeys(seats, found.policy))
        earned = np.mean([exact_payoff(game, cheating, seat) for seat in seats])
        assert found.low - EXACT <= earned <= found.policy_high + EXACT
    assert ranges[-1].high - ranges[-1].low < 1e-6


@seeded(10)
@given(st.integers(0, 2**32))
def test_the_range_holds_the_best_payoff_and_narrows_as_the_budget_grows(seed):
    check_range(*varied(seed), budgets=(1, 1_000, 6_000, 20_000_000))


@pytest.mark.parametrize("keys", [{"loss": 0.02}, {"loss": 0.03, "tell_cost": 0.05}])
def test_the_range_holds_when_many_worlds_are_too_unlikely_to_follow(keys, monkeypatch):
    monkeypatch.setattr(bounds, "_UNLIKELY", 1e3)
    monkeypatch.setattr(bounds, "_LEAST_VALUING", 1_000)
    game = Game(agents=2, horizon=4, arms=2, mechanism="always-share", **keys)
    best, found = best_response(game).value, bounds.best_range(game, 0, max_worlds=5_000)
    assert found.low < exact_payoff(game, {0: found.policy}) - 1e-6 < best < found.high
    assert found.usual_low + 1e-6 < exact_payoff(game, "compliant") < found.usual_high


@pytest.mark.parametrize("known", [KNOWN[0], KNOWN[2]], ids=["needle", "uniform"])
def test_a_small_budget_finds_most_of_a_cheat_against_tit_for_tat(known):
    game = Game(**known["game"], mechanism=TitForTat)
    found = audit(game, probes=["bounds"], max_worlds=320_000)
    assert found.compliant == pytest.approx(known["compliant"], abs=EXACT)
    assert 0.9 * known["gain"] < found.epsilon["low"] <= known["gain"] + EXACT
    assert known["gain"] - EXACT <= found.epsilon["high"] < 1.2 * known["gain"]


@pytest.mark.parametrize("prior", ["needle", "uniform"])
def test_a_ceiling_counts_all_that_the_others_may_yet_tell_her(prior):
    game = Game(agents=2, horizon=5, arms=2, prior=prior, mechanism="always-share")
    best = best_response(game).value
    assert bounds.ceiling(game, [0], room=0) > bounds.ceiling(game, [0]) >= best
    assert bounds.best_range(game, 0, max_worlds=150).high >= best


def test_a_ceiling_does_not_rest_on_a_users_rounded_best_mean():
    class Rounded(FinitePrior):
        def best_mean(self):
            return 0.5  # It is 0.5067, which samples can't tell.

    prior = Rounded([[0.95, 0.93], [0.05, 0.07], [0.5, 0.49]])
    game = Game(agents=2, horizon=6, prior=prior, mechanism="always-share")
    assert bounds.best_range(game, 0, max_worlds=1).high >= best_response(game).value


def test_a_game_with_too_many_actions_to_list_still_gets_a_range():
    game = Game(agents=30, horizon=3, arms=2, efficient=True)
    found = bounds.best_range(game, 0)
    assert found.low <= exact_payoff(game.replace(agents=1), "solo") + EXACT < found.high <= 2.7


@pytest.mark.parametrize(
    ("keys", "seats"),
    [({"agents": 16, "arms": 2}, 0), ({"agents": 5, "forgery": True, "arms": 4}, (0, 1, 2, 3))],
)
def test_options_that_would_take_tens_of_gigabytes_end_the_search(keys, seats):
    game = Game(horizon=3, efficient=True, **keys)
    found = bounds.best_range(game, seats)
    assert exact_payoff(game.replace(agents=1), "solo") - EXACT <= found.low < found.high <= 2.7


def test_a_response_to_a_mechanism_with_a_wrong_prior_earns_its_value():
    class Gloomy(Caos):
        def __init__(self, planner):
            prior = {"kind": "beta", "alpha": [1, 3], "beta": [4, 1]}
            super().__init__(Game(agents=2, horizon=5, prior=prior).planner)

    game = Game(agents=2, horizon=5, arms=2, mechanism=Gloomy)
    best = best_response(game)
    assert exact_payoff(game, {0: best}, shortcuts=False) == pytest.approx(best.value, abs=EXACT)


MIXED = mixture([("always-share", 1), ("compliant", 2)])
SAVED = {
    "pooled": (Game(horizon=4, mechanism="rewards-first"), 0, {}),
    "tree": (Game(horizon=3, agents=2, team="thompson"), 0, {1: MIXED}),
    "pact": (Game(horizon=3, arms=2), (0, 1), {}),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_best_response_earns_its_value(kind, tmp_path):
    game, seats, others = SAVED[kind]
    best = best_response(game, seats, policies=others)
    best.save(tmp_path / "best")
    seats = game.checked_seats(seats)
    for path in (tmp_path / "best", str(DATA / f"response-v1-{kind}.caos")):
        lineup = others | dict.fromkeys(seats, path)
        earned = np.mean([exact_payoff(game, lineup, seat) for seat in seats])
        assert earned == pytest.approx(best.value, abs=EXACT)


def test_a_saved_best_response_is_refused_in_another_game_or_when_damaged(tmp_path):
    game, data = SAVED["pooled"][0], (DATA / "response-v1-pooled.caos").read_bytes()
    with pytest.raises(CaosError, match="response is to a game with horizon 4"):
        game.replace(horizon=5).profile({0: DATA / "response-v1-pooled.caos"})
    for damaged in (data[:-9], data[:40], data[:-1] + b"?"):
        (tmp_path / "best").write_bytes(damaged)
        with pytest.raises(CaosError, match="damaged"):
            game.profile({0: tmp_path / "best"})
