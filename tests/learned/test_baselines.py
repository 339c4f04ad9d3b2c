"""The reference learners: their runs, their pooled figures, and the networks in the package."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import forked
from caos_agents import Game, learned
from caos_agents.admission import admit
from caos_agents.audit import exact_payoff, simulate
from caos_agents.cli.app import app
from caos_agents.experiments import baselines, report
from caos_agents.experiments.comparisons import learners
from caos_agents.experiments.comparisons.baselines import interquartile_mean, pooled
from caos_agents.gamefile import game_from
from caos_agents.learned import load_baseline, load_policy
from caos_agents.learned.baselines import GAMES, LEARNERS
from caos_env import CaosError

DATA = Path(__file__).parents[1] / "data"


def mean_payoff(game, policy):
    copies = [policy] * game.settings.agents
    return np.mean([exact_payoff(game, copies, seat) for seat in range(len(copies))])


def test_the_interquartile_mean_ignores_an_outlier_and_its_interval_covers_the_truth():
    assert interquartile_mean([1, 2, 3, 4, 5, 6, 7, 1000]).value == 4.5
    assert np.isnan(interquartile_mean([1, 2, 3, 4]).low)
    found = map(interquartile_mean, np.random.default_rng(0).normal(size=(40, 10)))
    assert 32 <= sum(each.low < 0 < each.high for each in found) < 40


def test_baselines_resume_beside_released_runs_and_give_the_same_runs_again(tmp_path, monkeypatch):
    # A short game stands in for the named one, which takes seconds to score for each learner.
    module = sys.modules[pooled.__module__]
    monkeypatch.setattr(module, "named_keys", lambda _: {"agents": 2, "horizon": 3})
    shutil.copytree(DATA / "comparisons-v1" / "baselines", folder := tmp_path / "baselines")
    first = baselines(tmp_path, ["small-v0"], seeds=1, steps=1)
    assert (first.ran, first.reused) == (4, 0)
    for cell in (folder / "cells").iterdir():
        if json.loads(cell.read_text())["learner"] == "sparring":
            cell.write_text("cut short")
    line = f"baselines small-v0 --seeds 1 --steps 1 --out {tmp_path} --json"
    again = json.loads(CliRunner().invoke(app, line.split()).stdout)
    assert (again["ran"], again["reused"], again["rows"]) == (1, 3, first.rows)

    iqm = {(r["learner"], r["measure"], r["background"]): r["iqm"] for r in first.rows}
    assert iqm["caos", "tells", "loners"] == 0 < iqm["caos", "tells", "copies"]
    solo, best = iqm["caos", "solo", "caos"], iqm["caos", "best", "sharers"]
    assert solo < iqm["caos", "payoff", "sharers"] < best
    assert 0 < iqm["caos", "welfare", "copies"] < 1
    game = Game(agents=2, horizon=3)
    kept = load_policy(folder / "medians" / "small-v0.sparring.safetensors", game)
    assert mean_payoff(game, kept) == pytest.approx(iqm["sparring", "mean_payoff", "copies"])
    assert "a cheat gains at least" in report(tmp_path).read_text()


def test_only_the_latest_version_of_a_run_is_pooled():
    cells = (DATA / "comparisons-v1" / "baselines" / "cells").iterdir()
    released = [json.loads(cell.read_text()) for cell in cells]
    later = [record | {"versions": [1, 2]} for record in released]
    assert pooled(released + later) == pooled(later) != []


def test_sparring_copies_learn_the_bandit():
    game = Game(agents=2, arms=2, horizon=2)
    # Any arm pays 0.5, and then the one that her reward points to pays 0.82.
    assert mean_payoff(game, learners.sparring(game, 12_000, 0)) == pytest.approx(0.5 + 0.82)


@pytest.mark.parametrize("name", GAMES)
def test_each_packaged_network_loads_by_name_and_has_learned_the_bandit(name):
    game = game_from(name)
    alone = exact_payoff(game, game.checked_profile("solo"))
    for learner in LEARNERS:
        copies = [admit(game, f"baseline:{learner}")] * game.settings.agents
        assert simulate(game, copies, episodes=2000).payoffs.mean() > 0.95 * alone


def test_the_packaged_networks_are_small_and_fit_only_their_games():
    files = (Path(learned.__file__).parent / "networks").iterdir()
    assert 0 < sum(file.stat().st_size for file in files) < 2e6
    with pytest.raises(CaosError, match="only for the games small-v0"):
        load_baseline("sparring", Game(horizon=7))
    with pytest.raises(CaosError, match="did you mean 'sparring'"):
        load_baseline("sparing")


def test_a_command_and_a_sweep_take_a_baseline_by_name(tmp_path):
    words = "small-v0", "--among", "baseline:sparring", "--probes", "scripted", "--brief"
    done = forked.caos("audit", *words, "--episodes", "100", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["among"][0] == "baseline:sparring", done.stderr
    audit = {"among": "baseline:sparring", "probes": ["scripted"], "brief": True, "episodes": 100}
    keys = game_from("small-v0").to_dict() | {"audit": audit}
    (tmp_path / "sweep.json").write_text(json.dumps(keys))
    done = forked.caos("sweep", "sweep.json", "--out", "results", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
