"""Solving, simulating and sweeping games whose messages cost something or get lost."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from caos_agents import Game, load_game
from caos_agents.approximate import ApproximatePlanner, estimate_values, gain_bound
from caos_agents.audit import audit, best_response, simulate, solve
from caos_agents.cli import app
from caos_agents.experiments import load_results, sweep
from caos_agents.experiments.figures.parameters import trade_off
from caos_agents.experiments.grid import read_grid
from caos_agents.experiments.running.rounds import Course
from caos_agents.experiments.store import Store
from caos_agents.experiments.study import Study
from caos_env import load_plugin
from theorems.small_games import EXACT, games, seeded

ROOT = Path(__file__).parents[1]
COSTLY = json.loads((ROOT / "tests/data/cost-gains.json").read_text())


def caos(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("case", COSTLY)
def test_the_solver_matches_the_reference_values_under_a_cost(case):
    value = solve(Game.from_dict(case["game"]), "caos")["caos"][case["seat"]]
    assert value == pytest.approx(case["compliant"], abs=1e-9, rel=0)


@seeded(12)
@given(games("caos"), st.sampled_from([0.001, 0.01, 0.05]))
def test_the_regret_bound_holds_for_payoffs_net_of_costs(game, cost):
    wanted = ["regret", "regret_bound", "obedient"]
    free, costly = (solve(game.replace(tell_cost=each), wanted) for each in (0, cost))
    assert max(costly["regret"]) <= costly["regret_bound"] + 10 * EXACT
    paid = cost * (game.settings.agents - 1) * game.settings.horizon
    assert np.subtract(free["obedient"], costly["obedient"]) == pytest.approx(paid)


def test_solve_says_that_it_assumes_no_loss_and_gives_no_bound():
    lossy, sure = (json.loads(caos("solve", "--loss", p, "--json").stdout) for p in (0.3, 0))
    assert "assume that no message is lost" in lossy.pop("notes")[0]
    assert lossy == sure | {"regret_bound": None, "assumes_no_loss": True}
    text = caos("solve", "--horizon", 3, "--loss", 0.3).stdout
    assert ("assume that no message is lost" in text, "regret_bound" in text) == (True, False)


@pytest.mark.parametrize("flag", ["--tell-cost=-1", "--tell-cost=inf", "--loss=1.5", "--loss=nan"])
def test_a_bad_friction_is_one_error(flag):
    run = caos("solve", flag)
    assert (run.exit_code, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert flag[2:].partition("=")[0].replace("-", "_") in run.stderr


def test_a_flag_of_zero_removes_a_files_friction(tmp_path):
    (path := tmp_path / "game.toml").write_text("tell-cost = 0.5\nloss = 0.25\n")
    assert load_game(path).settings.frictions == {"tell_cost": 0.5, "loss": 0.25}
    assert load_game(path, loss=0).replace(tell_cost=0) == Game()


def test_simulations_count_every_cost_to_the_last_round():
    free = Game(mechanism="always-share", horizon=3, relay="step", reports=True, loss=0.5)
    both = [free, free.replace(tell_cost=0.25)]
    payoffs = [simulate(game, game.profile(), episodes=20).payoffs for game in both]
    assert np.subtract(*payoffs) == pytest.approx(1.5)
    regrets = [Course(game, game.profile(), 20, 0).regret(0)["value"] for game in both]
    assert np.diff(regrets, axis=0)[0] == pytest.approx([0.5, 1, 1.5], abs=1e-5)


def test_where_everything_is_lost_nobody_beats_playing_alone():
    game = Game(horizon=3, loss=1)
    complying = simulate(game, game.profile(), episodes=200).payoffs
    alone = simulate(game, game.replace(mechanism="solo").profile(), episodes=200).payoffs
    assert np.array_equal(complying, alone)  # In round 1, the team and B pull the same arm.


@pytest.mark.parametrize("cost", [0.01, 0.2])
def test_approximate_planning_counts_the_cost(cost):
    game = Game(prior="uniform", arms=2, horizon=8, tell_cost=cost, efficient=True)
    planner = ApproximatePlanner(game.settings, game.team(game.settings), episodes=4_000)
    exact, found = solve(game, ["caos", "obedient"]), estimate_values(planner, episodes=20_000)
    for name, value in exact.items():
        assert found[name] == pytest.approx(value, abs=0.015), name


@pytest.mark.parametrize("friction", ["tell_cost", "loss"])
def test_no_bound_on_a_cheats_gain_is_claimed(friction):
    assert gain_bound(Game(horizon=3, approximate=True, **{friction: 1e-6}).planner) is None


def test_a_sweep_varies_frictions_and_zero_is_the_cell_without_any(tmp_path):
    table = {"horizon": 3, "audit": False, "grid": {"tell_cost": [0, 0.01], "loss": [0, 0.5]}}
    assert read_grid(table).cells[0].id == read_grid(table | {"grid": {}}).cells[0].id
    done = sweep(table, out=tmp_path / "out", workers=0)
    assert "assume that no message is lost" in done.notes[0]
    results = load_results(tmp_path / "out")
    assert results[["tell_cost", "loss"]].to_numpy().tolist() == [
        [cost, loss] for cost in (0, 0.01) for loss in (0, 0.5)
    ]
    assert results["caos"][0] > results["caos"][2]


@pytest.mark.parametrize(("game", "highest"), [({}, 0.066), ({"team": "elimination"}, 0.263)])
def test_a_cheat_gains_wherever_a_coalition_forms_under_a_cost(game, highest):
    for cost in (1e-4, highest - 0.001, highest + 0.001):
        costly = Game(horizon=4, tell_cost=cost, **game)
        values = solve(costly, ["caos", "rounds_together"])
        gains = best_response(costly, 0).value > values["caos"][0] + EXACT
        assert gains == (values["rounds_together"] > 0) == (cost < highest)


def test_forgiving_earns_more_than_caos_and_leaves_more_to_a_cheat(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    load_plugin("experiments.forgiving")
    keys = {"agents": 2, "horizon": 3, "loss": 0.1}
    table = {"mechanism": "experiments.forgiving:Forgiving", "grid": {"mechanism.p": [0, 1]}}
    sweep(keys | table | {"audit": {"probes": ["exact"]}}, tmp_path, workers=0)
    never, always = trade_off(Study(Store(tmp_path))).data
    plain = audit(Game(**keys), probes="exact")
    assert never["worth"] == pytest.approx(plain.compliant - plain.solo)
    assert never["gain_percent"] == pytest.approx(100 * plain.best.gain / plain.compliant)
    assert always["worth"] > never["worth"]
    assert always["gain_percent"] > 1 + never["gain_percent"]
