"""Every short cut gives what the literal model gives, on and off the path."""

import numba
import numpy as np
import pytest
from hypothesis import given

from caos_agents.planning import OUT, Pool, solve
from caos_agents.planning.dense import index_oer
from caos_agents.planning.oer import Oer
from caos_agents.planning.sparse.lockstep import SweptOer
from caos_agents.support import threads
from caos_env.priors.kinds import UniformPrior
from planning.games import (
    ALL_TEAMS,
    LUCK,
    any_cost,
    any_planner,
    any_pool,
    any_prior,
    counts_of,
    examples,
    literal_for,
    planner_for,
)
from planning.literal import first_best


def close(expected):
    return pytest.approx(expected, abs=1e-11, rel=0)


@examples(25)
@given(LUCK)
def test_b_is_the_literal_optimum_at_any_state(luck):
    arms, horizon = [(2, 13), (3, 7), (4, 5)][luck.integers(3)]
    planner = planner_for(horizon=horizon, prior=any_prior(luck, arms))
    literal = literal_for(planner)
    assert solve(planner, "solo")["solo"] == close(literal.solo(1, ((0, 0),) * arms))
    for round in range(1, horizon + 1):
        pool = any_pool(luck, planner, round, 2)
        worths = [literal.worth(round, counts) for counts in counts_of(pool)]
        assert planner.solo_arms(*pool[:3]).tolist() == [first_best(each) for each in worths]
        assert planner.solo_values(*pool[:3]) == close([max(each) for each in worths])


def test_arms_that_b_worked_out_in_advance_are_the_literal_ones():
    planner = planner_for(horizon=22, prior={"kind": "beta", "alpha": [1, 2], "beta": [1, 2]})
    literal, luck = literal_for(planner), np.random.default_rng(0)
    for round in range(1, 8):
        pulls = luck.multinomial(round - 1, [0.5, 0.5], 200).astype(np.int32)
        pool = Pool(round, pulls, luck.binomial(pulls, 0.5) * 1.0, None, None)
        expected = [first_best(literal.worth(round, counts)) for counts in counts_of(pool)]
        assert planner.solo_arms(*pool[:3]).tolist() == expected


@pytest.mark.parametrize("team", ALL_TEAMS)
@examples(9)
@given(luck=LUCK)
def test_oer_is_the_literal_rule_at_any_state(team, luck):
    sizes = (2, 2, 5), (3, 2, 4), (3, 3, 3)
    planner = any_planner(
        luck, [team], sizes, efficient=luck.random() < 0.3, tell_cost=any_cost(luck)
    )
    literal = literal_for(planner)
    for pool in (planner.opening, any_pool(luck, planner, 2, 4)):
        draws = luck.random(len(pool.pulls))
        plan, values = planner.plan(pool, draws), planner.oer_values(pool)
        for row, counts in enumerate(counts_of(pool)):
            members = np.flatnonzero(pool.coalition[row]).tolist()
            state = pool.round, counts, tuple(members), (0,) * planner.memory_size
            arms = {i: arm for i, arm in enumerate(plan.arms[row].tolist()) if arm != OUT}
            assert arms == literal.decide(*state, draws[row])[0]
            assert values[row, members] == close(list(literal.oer(*state).values()))


def test_two_may_stay_where_three_would_not():
    planner = planner_for(prior="uniform", arms=2, horizon=16)
    pool = planner.opening._replace(
        round=13, pulls=np.int32([[18, 18]]), totals=np.array([[3.0, 4]])
    )
    literal = literal_for(planner).decide(13, *counts_of(pool), (0, 1, 2), (), 0.5)
    assert literal[0] == {0: 1, 1: 1}
    assert planner.plan(pool, np.array([0.5])).arms.tolist() == [[1, 1, OUT]]
    values = solve(planner, ["caos", "caos_efficient"])
    assert values["caos"][0] == values["caos"][1] > values["caos"][2] + 1e-7
    assert values["caos"][2] == close(values["caos_efficient"][0])


@examples(16)
@given(LUCK)
def test_the_dense_sweep_agrees_with_the_general_rule(luck):
    agents, arms, horizon = [(2, 2, 12), (3, 2, 16), (6, 2, 10), (3, 3, 7), (3, 4, 6)][
        luck.integers(5)
    ]
    prior, team = any_prior(luck, arms, ["uniform", "beta"]), str(luck.choice(["ucb", "greedy"]))
    planner = planner_for(
        team, agents=agents, horizon=horizon, prior=prior, tell_cost=any_cost(luck)
    )
    parts = planner.team, planner.oer(False).solo, luck.random() < 0.2, planner.budget
    swept, general = SweptOer(*parts), Oer(*parts)
    assert swept.opening_values() == close(general.opening_values())
    for round in range(max(1, horizon - 5), horizon + 1):
        pool, draws = any_pool(luck, planner, round, 100), np.zeros(100)
        assert (swept.plan(pool, draws).arms == general.plan(pool, draws).arms).all()


@pytest.mark.parametrize(("agents", "horizon"), [(3, 16), (4, 12)])
def test_a_sweep_that_keeps_few_decisions_gives_the_same_answers(agents, horizon, monkeypatch):
    def answers():
        planner = planner_for(prior="uniform", arms=2, agents=agents, horizon=horizon)
        assert isinstance(planner.oer(False), SweptOer)
        pool = any_pool(np.random.default_rng(0), planner, 6, 300)
        return solve(planner, "caos"), planner.plan(pool, np.zeros(300)).arms.tolist()

    kept = answers()
    monkeypatch.setattr(index_oer, "_SPARE_DECISIONS", 0)
    assert answers() == kept


def test_values_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 100)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        found.append(solve(planner_for(prior="uniform", arms=2, horizon=16), ["solo", "caos"]))
    assert found[0] == found[1]


class Unfamiliar(UniformPrior):
    """The solvers can't tell that this is a Beta prior."""

    def posterior_means(self, pulls, totals):
        return (totals + 1) / (pulls + 2)


@pytest.mark.parametrize("team", ["ucb", "elimination"])
def test_a_prior_of_ones_own_gets_the_same_values_without_the_short_cuts(team):
    known, own = (solve(planner_for(team, prior=prior(2))) for prior in (UniformPrior, Unfamiliar))
    for name, value in known.items():
        assert own[name] == close(value), name


def test_a_long_game_does_not_overflow_the_stack():
    planner = planner_for(agents=1, arms=2, horizon=400)
    # Her first pull is a guess, which costs 0.4 on average, and she is soon sure.
    assert 0.9 * 400 - 1 < solve(planner, "solo")["solo"] < 0.9 * 400 - 0.4
