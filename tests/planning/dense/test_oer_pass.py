"""The dense pass gives what the general rule gives, however it is run."""

import numba
import numpy as np
import pytest
from hypothesis import given

from caos_agents.planning import solve
from caos_agents.planning.dense import oer_pass
from caos_agents.planning.dense.oer import DenseOer
from caos_agents.planning.oer import Oer
from caos_agents.support import threads
from planning.games import (
    LUCK,
    any_cost,
    any_pool,
    any_prior,
    close,
    examples,
    planner_for,
)


@examples(16)
@given(LUCK)
def test_the_dense_pass_agrees_with_the_general_rule(luck):
    agents, arms, horizon = [(2, 2, 12), (3, 2, 16), (6, 2, 7), (3, 3, 6), (3, 4, 5)][
        luck.integers(5)
    ]
    prior, team = any_prior(luck, arms, ["uniform", "beta"]), str(luck.choice(["ucb", "greedy"]))
    planner = planner_for(
        team, agents=agents, horizon=horizon, prior=prior, tell_cost=any_cost(luck)
    )
    parts = planner.team, planner.oer(False).solo, luck.random() < 0.2, planner.ram
    dense, general = DenseOer(*parts), Oer(*parts)
    assert dense.opening_values() == close(general.opening_values())
    for round in range(max(1, horizon - 5), horizon + 1):
        pool, draws = any_pool(luck, planner, round, 100), np.zeros(100)
        assert (dense.plan(pool, draws).arms == general.plan(pool, draws).arms).all()


@examples(12)
@given(LUCK)
def test_a_widened_pass_decides_as_the_general_rule_in_pools_that_lack_any_rewards(luck):
    agents, arms, horizon = [(2, 2, 10), (3, 2, 9), (4, 2, 7), (3, 3, 5)][luck.integers(4)]
    prior, team = any_prior(luck, arms, ["uniform", "beta"]), str(luck.choice(["ucb", "greedy"]))
    planner = planner_for(
        team, agents=agents, horizon=horizon, prior=prior, tell_cost=any_cost(luck)
    )
    size, efficient = int(luck.integers(2, agents + 1)), luck.random() < 0.5
    wide = oer_pass.OerPass(planner.team, efficient, planner.ram)
    wide.widen(size)
    general = Oer(planner.team, planner.oer(False).solo, True, planner.ram)
    for round in range(1, horizon):
        pool = any_pool(luck, planner, round, 60, fewest=0)
        pool.coalition[:] = np.arange(agents) < size
        stays, seen = general.plan(pool, np.zeros(60)).arms[:, 0] >= 0, pool.pulls.sum(axis=1)
        for rows in (seen == total for total in set(seen)):
            found = wide.stays(size, round, pool.pulls[rows], pool.totals[rows])
            assert found.tolist() == stays[rows].tolist()


def test_the_pass_is_widened_once_and_only_when_many_such_pools_were_asked_about(monkeypatch):
    planner, sizes = planner_for(prior="uniform", arms=2, horizon=16, efficient=True), []
    widen = oer_pass.OerPass.widen
    monkeypatch.setattr(oer_pass.OerPass, "widen", lambda *a: (sizes.append(a[1]), widen(*a)))
    parts = planner.team, planner.oer(True).solo, True, planner.ram
    dense, general = DenseOer(*parts), Oer(*parts)
    for round, count, widened in ((15, 2, []), (3, 200, [3]), (8, 200, [3])):
        pool = any_pool(np.random.default_rng(0), planner, round, count, fewest=0)
        pool.coalition[:], draws = True, np.zeros(count)
        assert (dense.plan(pool, draws).arms == general.plan(pool, draws).arms).all()
        assert sizes == widened


@pytest.mark.parametrize(("agents", "horizon"), [(3, 16), (4, 12)])
def test_a_dense_pass_that_keeps_few_decisions_gives_the_same_answers(agents, horizon, monkeypatch):
    def answers():
        planner = planner_for(prior="uniform", arms=2, agents=agents, horizon=horizon)
        assert isinstance(planner.oer(False), DenseOer)
        pool = any_pool(np.random.default_rng(0), planner, 6, 300)
        return solve(planner, "caos"), planner.plan(pool, np.zeros(300)).arms.tolist()

    kept = answers()
    monkeypatch.setattr(oer_pass, "_SPARE_DECISIONS", 0)
    assert answers() == kept


def test_values_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 100)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        found.append(solve(planner_for(prior="uniform", arms=2, horizon=16), ["solo", "caos"]))
    assert found[0] == found[1]
