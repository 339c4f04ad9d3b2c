"""OER and EOER give what the literal model gives, on and off the path."""

import numpy as np
import pytest
from hypothesis import given

from caos_agents.planning import OUT, solve
from planning.games import (
    ALL_TEAMS,
    LUCK,
    any_cost,
    any_planner,
    any_pool,
    close,
    counts_of,
    examples,
    literal_for,
    planner_for,
)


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
