"""The good-news bandit has cut-offs in closed form: alone, in lock-step, and at first-best."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from caos_agents import Game, load_game
from caos_agents.audit import solve
from caos_env import CategoricalPrior

ROOT = Path(__file__).parents[1]


def good_news(safe, rate, belief):
    good, bad = [1 - rate, 0, rate], [1, 0, 0]
    sure = [0, 1, 0]
    return CategoricalPrior([0, safe, 1], [[sure, good], [sure, bad]], [belief, 1 - belief])


def cut_off(safe, rate, left, learners=1):
    """Where one last try breaks even, if so many gain from good news."""
    return safe / (rate * (1 + learners * (left - 1) * (rate - safe)))


@pytest.mark.parametrize(("safe", "rate"), [(0.3, 0.5), (0.05, 0.2), (0.6, 0.95)])
def test_b_tries_the_risky_arm_just_above_the_cut_off(safe, rate):
    for left in (1, 2, 7):
        for margin, arm in ((1e-6, 1), (0, 0), (-1e-6, 0)):
            prior = good_news(safe, rate, cut_off(safe, rate, left) + margin)
            planner = Game(prior=prior, agents=1, horizon=left).planner
            assert planner.solo_arms(1, *prior.tally.blank(1)) == arm


def test_b_keeps_to_the_cut_off_after_any_run_of_bad_luck():
    game = load_game("good-news-v0")
    failures = np.arange(8, dtype=np.int32)
    pulls, totals = np.stack([0 * failures, failures], axis=1), np.zeros((8, 4))
    beliefs = 2 * 0.5**failures / (2 * 0.5**failures + 1)
    for round in range(1, 9):
        arms = game.planner.solo_arms(round, pulls[:round], totals[:round])
        assert arms.tolist() == (beliefs[:round] > cut_off(0.3, 0.5, 9 - round) + 1e-9).tolist()


def test_the_named_game_leaves_room_on_both_sides_of_caos():
    values = solve(load_game("good-news-v0"), ["solo", "caos", "first_best"])
    assert values["solo"] + 0.1 < values["caos"][0] < values["first_best"] - 0.001


def test_the_figures_cut_offs_are_those_of_one_last_try():
    explores = runpy.run_path(str(ROOT / "scripts/good_news.py"))["explores"]
    table = np.loadtxt(ROOT / "docs/figures/good-news.csv", delimiter=",", skiprows=1)
    agents, lock_step, _, first_best = table.T
    assert first_best == pytest.approx(cut_off(0.3, 0.5, 8, agents), abs=1e-4)
    assert lock_step == pytest.approx(0.3 / (0.5 + (1 - 0.5**agents) * 7 * 0.2), abs=1e-4)
    for belief, how in ((lock_step[1], ("optimal", True)), (first_best[1], ("first-best", False))):
        assert [explores(belief + step, 2, *how) for step in (-1e-3, 1e-3)] == [False, True]
