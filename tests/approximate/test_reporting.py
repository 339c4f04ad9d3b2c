"""What a user is shown: estimates, their intervals, epsilon, and the scripts' tables."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from caos_agents import Game, audit
from caos_agents.approximate import estimate_values
from caos_agents.cli.app import app
from caos_env import CaosError

SCRIPTS = Path(__file__).parents[2] / "scripts"
SMALL = "--approximate --prior uniform --arms 2 --agents 2 --horizon 4"


def caos(command):
    done = CliRunner().invoke(app, command.split())
    assert done.exit_code == 0, done.output
    return done.stdout


def test_solve_gives_the_usual_keys_with_intervals_that_cover_the_exact_values():
    found = json.loads(caos(f"solve {SMALL} --team elimination --json"))
    exact = audit.solve(Game(prior="uniform", arms=2, agents=2, horizon=4, team="elimination"))
    assert found.keys() == exact.keys() | {"approximate", "intervals", "epsilon", "notes"}
    assert found["approximate"] is True
    for key in (
        "solo",
        "caos_efficient",
        "obedient",
        "v_min",
        "best_mean",
        "regret",
        "regret_bound",
    ):
        low, high = np.transpose(found["intervals"][key])
        assert np.all((low <= high) & (high - low < 0.01))
        assert np.all(np.abs(np.subtract(found[key], exact[key])) <= high - low)
    assert 0 <= found["epsilon"]["low"] <= found["epsilon"]["high"] < 0.1


@pytest.mark.parametrize(
    ("command", "marks"),
    [
        ("solve", ["±", "EOER", "The best cheat gains at least +0.0000, and at most"]),
        ("play", []),
        ("compare --episodes 100", ["±"]),
        ("audit --probes scripted", ["none-found", "at most"]),
        ("audit --probes scripted --mechanism always-share", ["no upper bound is proved"]),
    ],
)
def test_each_command_says_that_it_is_approximate(command, marks):
    output = caos(f"{command} {SMALL}")
    assert [mark for mark in ["approximate", *marks] if mark not in output] == []


@pytest.mark.parametrize(
    ("game", "warns"),
    [
        (f"{SMALL} --team elimination", True),
        (f"{SMALL} --team ucb", False),
        (f"{SMALL} --team elimination --horizon 21", False),
        ("--horizon 3 --team elimination", False),
    ],
)
def test_solve_warns_where_approximate_planning_can_be_far_off(game, warns):
    assert ("4.5%" in caos(f"solve {game} --only best_mean")) == warns


def test_a_seed_gives_one_answer_and_another_seed_another():
    planner = Game(prior="uniform", horizon=3, approximate=True).planner
    first, again, other = (estimate_values(planner, seed=seed, episodes=50) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("options", [{"only": ["sollo"]}, {"episodes": 1}, {"seed": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(CaosError, match=r"sollo|episodes|seed"):
        estimate_values(Game(approximate=True).planner, **options)


@pytest.mark.parametrize("team", ["thompson", "explore-commit"])
def test_the_accuracy_script_scores_agents_as_the_real_game_does(team):
    payoffs = runpy.run_path(SCRIPTS / "approximate_accuracy.py")["payoffs"]
    game = Game(prior="uniform", arms=2, horizon=5, team=team, approximate=True)
    played = [audit.exact_payoff(game, game.profile(), seat) for seat in range(3)]
    assert payoffs(game.planner) == pytest.approx(played, abs=1e-9)


def test_the_accuracy_script_prints_every_table(capsys):
    script = runpy.run_path(SCRIPTS / "approximate_accuracy.py")
    script["main"](list(script["Table"]), quick=True)
    assert [table.count("\n|") for table in capsys.readouterr().out.split("\n\n")] == [3] + [2] * 5


def test_the_regret_script_draws_both_figures_from_data_that_it_saves(tmp_path):
    runpy.run_path(SCRIPTS / "regret_rates.py")["main"](tmp_path, quick=True)
    for across in ("rounds", "agents"):
        data = pd.read_csv(tmp_path / f"regret-{across}.csv")
        assert data.groupby(["team", "play"])[across].nunique().tolist() == [2] * 12
        assert ((data.low < data.regret) & (data.regret < data.high)).all()
        assert (tmp_path / f"regret-{across}.png").read_bytes().startswith(b"\x89PNG")


def test_under_a_prior_with_a_gap_the_regret_script_plots_the_rates_that_need_one(tmp_path):
    script = runpy.run_path(SCRIPTS / "regret_rates.py")
    script["main"](tmp_path, quick=True, prior=script["PriorName"].NEEDLE)
    assert set(pd.read_csv(tmp_path / "regret-needle-agents.csv").team) == {"ucb", "elimination"}
