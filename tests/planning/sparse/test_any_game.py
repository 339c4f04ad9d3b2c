"""The hash-table solvers take any prior, and games of any length."""

import pytest

from caos_agents.planning import solve
from caos_env.priors.kinds import UniformPrior
from planning.games import (
    close,
    planner_for,
)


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


def test_a_coalition_of_hundreds_of_rounds_does_not_overflow_the_stack():
    """Doubt lasts for as long as the first arm pays nothing. The size estimate can't see that."""
    laws = [[[0.99, 0, 0.01], [0, 1, 0]], [[1, 0, 0], [0, 1, 0]]]
    prior = {"kind": "categorical", "values": [0, 2e-3, 1], "instances": laws}
    planner = planner_for("greedy", agents=2, horizon=220, prior=prior, memory_limit=100)
    values = solve(planner, ["solo", "caos"])
    assert values["solo"] < values["caos"][0] < 220 * 0.006
