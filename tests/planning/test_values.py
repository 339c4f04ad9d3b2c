"""What the paper proves about values, over generated games."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from caos_agents import Game
from caos_agents.planning import OUT, QUANTITIES, Listener, Pool, solve
from caos_agents.planning.states import opening
from caos_env import CaosError, Settings
from planning.games import LUCK, SYMMETRIC, any_planner, any_pool, examples, planner_for

#: Each round may give up a gain that is within the tolerance for ties.
SLACK = 1e-8


@examples(40)
@given(LUCK)
def test_oer_is_at_least_solo_for_every_agent_at_every_state(luck):
    planner = any_planner(luck, efficient=luck.random() < 0.3)
    for round in range(1, planner.settings.horizon + 1):
        pool = any_pool(luck, planner, round, 5)
        gains = planner.oer_values(pool) - planner.solo_values(*pool[:3])[:, None]
        assert gains.min() > -1e-12
        assert np.abs(gains[~pool.coalition]).max(initial=0) < 1e-12


@examples(40)
@given(LUCK)
def test_with_a_symmetric_team_caos_is_at_least_obedience(luck):
    values = solve(any_planner(luck, SYMMETRIC), ["caos", "caos_efficient", "obedient"])
    assert min(values["caos"] + values["caos_efficient"]) >= max(values["obedient"]) - SLACK


@examples(40)
@given(LUCK)
def test_with_any_team_caos_is_at_least_v_min_and_at_most_first_best_on_average(luck):
    values = solve(any_planner(luck), ["caos", "v_min", "first_best"])
    assert min(values["caos"]) >= values["v_min"] - SLACK
    assert np.mean(values["caos"]) <= values["first_best"] + SLACK


def test_each_victim_walks_out_although_obedience_beats_solo():
    text = (Path(__file__).parents[2] / "examples" / "victim.toml").read_text()
    planner = planner_for(**tomllib.loads(text))
    values = solve(planner)
    assert min(values["obedient"]) > values["solo"] + 0.05
    assert values["caos"] == pytest.approx([values["solo"]] * 4)
    assert values["rounds_together"] == 0
    for draw in np.arange(0.01, 1, 1 / 12):
        assert (planner.plan(planner.opening, np.array([draw])).arms == OUT).all()


def test_a_listener_gains_on_solo_but_not_as_much_as_a_pair_could():
    values = solve(planner_for(agents=2), ["solo", "first_best"])
    listener = Listener(Settings(agents=2)).value()
    assert values["solo"] + 0.1 < listener < 2 * values["first_best"] - values["solo"] + SLACK


def test_solve_returns_what_is_asked_for():
    assert tuple(solve(planner_for())) == QUANTITIES
    assert list(solve(planner_for(), ["caos", "Solo"])) == ["solo", "caos"]
    with pytest.raises(CaosError, match="v_min"):
        solve(planner_for(), ["vmin"])


def test_first_best_is_left_out_where_it_would_take_long():
    assert solve(planner_for(agents=40, horizon=3))["first_best"] is None


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"totals": np.array([[2.0, 0, 0]])}, "whole counts"),
        ({"pulls": np.int32([[1, 0]])}, r"pulls must be \[episodes, 3\]"),
        ({"coalition": np.ones((1, 4), bool)}, "must have 3 columns"),
        ({"round": 0}, "count from 1"),
        ({"round": 1.5}, "count from 1"),
        ({"pulls": np.array([[-1, 0, 0]])}, "whole counts"),
        ({"pulls": np.array([[2**32, 0, 0]])}, "whole counts"),
        ({"totals": np.full((1, 3), np.nan)}, "whole counts"),
        ({"totals": np.zeros((2, 3))}, "one row for each episode"),
        ({"memory": np.zeros((2, 1), np.int32)}, "one row for each episode"),
        ({"memory": np.int32([[9]])}, "the arm that it has chosen plus 1"),
        ({"draws": np.zeros(2)}, "one number for each episode"),
        ({"draws": np.array([np.nan])}, "within 0..1"),
    ],
)
@pytest.mark.parametrize("approximate", [False, True])
def test_a_state_that_cannot_be_is_refused(fields, complaint, approximate):
    planner = Game(team="explore-commit", approximate=approximate).planner
    asked = opening(planner.settings, 1)._asdict() | {"draws": np.zeros(1)} | fields
    draws = asked.pop("draws")
    with pytest.raises(CaosError, match=complaint):
        planner.plan(Pool(**asked), draws)


def test_the_counts_of_an_arms_values_cannot_add_up_to_more_than_its_pulls():
    planner = planner_for(prior={"kind": "dirichlet", "values": [0, 1, 2], "alpha": [[1] * 3] * 2})
    with pytest.raises(CaosError, match="whole counts"):
        planner.solo_values(3, np.int32([[2, 0]]), np.array([[2.0, 2, 0, 0]]))


def test_an_empty_batch_gets_empty_answers():
    for prior in ("uniform", "needle"):
        planner = planner_for("thompson", prior=prior)
        pool = any_pool(np.random.default_rng(0), planner, 2, 0)
        assert planner.plan(pool, np.empty(0)).arms.shape == (0, 3)
        assert planner.solo_arms(*pool[:3]).shape == (0,)
