"""The solver agrees with figures that were computed elsewhere."""

import json
from pathlib import Path

import pytest

from caos_agents.planning import solve
from planning.games import planner_for

DATA = Path(__file__).parents[1] / "data"
REFERENCE = [
    case
    for name in ("values", "law-values")
    for case in json.loads((DATA / f"{name}.json").read_text())
]


def uniform(quantity, arms=2, **keys):
    return solve(planner_for(prior="uniform", arms=arms, **keys), quantity)[quantity]


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["game"]["team"])
def test_values_match_rational_arithmetic(case):
    expected = {name: value for name, value in case.items() if name != "game" and value is not None}
    found = solve(planner_for(**case["game"]), only=expected)
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, abs=1e-9, rel=0), name


@pytest.mark.parametrize(
    ("horizon", "value"),
    # The value for 60 rounds is also published with Jacko's BinaryBandit.
    [(20, 12.431264905858743), (60, 38.562343246635564), (200, 131.0940810131155)],
)
def test_long_solo_games_match_a_dense_solver(horizon, value):
    assert uniform("solo", horizon=horizon) == pytest.approx(value, abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("arms", "horizon", "a_pull"), [(3, 30, 0.688629), (3, 50, 0.704347), (5, 20, 0.714367)]
)
def test_more_arms_match_pilarskis_optpol(arms, horizon, a_pull):
    assert uniform("solo", arms, horizon=horizon) / horizon == pytest.approx(a_pull, abs=5e-7)


@pytest.mark.parametrize(
    ("quantity", "team", "agents", "horizon", "value"),
    [
        ("caos", "ucb", 3, 30, 19.24572059525017),
        ("caos", "ucb", 3, 60, 39.03453416588047),
        ("caos", "optimal", 3, 30, 19.342686475771465),
        # That solver tries only the whole coalition. With 8 agents, smaller ones matter to OER.
        ("caos_efficient", "ucb", 8, 20, 12.882913123703853),
    ],
)
def test_long_team_games_match_a_dense_solver(quantity, team, agents, horizon, value):
    found = uniform(quantity, team=team, agents=agents, horizon=horizon)
    assert found == pytest.approx([value] * agents, abs=1e-9, rel=0)


def test_a_smaller_coalition_can_outlast_the_whole_even_under_ucb():
    # From a literal OER over every subset, in rational arithmetic.
    expected = [5.5757948946636455] * 3 + [5.575794838956307]
    found = uniform("caos", team="ucb", agents=4, horizon=9)
    assert found == pytest.approx(expected, abs=1e-12, rel=0)
