"""Threads that share a planner get the answers that each would get alone."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from caos_agents.planning import solve
from planning.games import any_pool, close, planner_for


def answers(planner, seed):
    luck, found = np.random.default_rng(seed), []
    for round in luck.permutation(np.arange(1, planner.settings.horizon + 1))[:4].tolist():
        pool = any_pool(luck, planner, round, 30)
        found += [planner.solo_values(*pool[:3]), planner.solo_arms(*pool[:3])]
        found += [planner.plan(pool, luck.random(30)).arms.ravel()]
    return np.concatenate([*found, solve(planner, "caos")["caos"]])


@pytest.mark.parametrize(
    "game",
    [
        {"team": "ucb", "prior": "uniform", "arms": 2, "horizon": 9},
        {"team": "thompson", "prior": "needle", "horizon": 5},
        {"team": "optimal", "prior": "needle", "arms": 2, "horizon": 13},
    ],
    ids=str,
)
def test_threads_get_the_serial_values(game):
    alone, shared = planner_for(**game), planner_for(**game)
    expected = [answers(alone, seed) for seed in range(6)]
    limit, interval = sys.getrecursionlimit(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as threads:
            found = list(threads.map(answers, [shared] * 6, range(6)))
    finally:
        sys.setswitchinterval(interval)
    assert np.array(found) == close(np.array(expected))
    assert sys.getrecursionlimit() == limit


def test_a_planner_can_be_pickled_in_spite_of_its_lock():
    planner = planner_for(horizon=3)
    values = solve(planner)
    assert solve(pickle.loads(pickle.dumps(planner))) == values
