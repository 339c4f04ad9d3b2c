"""B gives what the literal model gives, on and off the path."""

import numpy as np
from hypothesis import given

from caos_agents.planning import Pool, solve
from planning.games import (
    LUCK,
    any_pool,
    any_prior,
    close,
    counts_of,
    examples,
    literal_for,
    planner_for,
)
from planning.literal import first_best


@examples(25)
@given(LUCK)
def test_b_is_the_literal_optimum_at_any_state(luck):
    arms, horizon = [(2, 13), (3, 6), (4, 4)][luck.integers(3)]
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
