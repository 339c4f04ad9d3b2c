import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from caos_agents.audit import audit, audit_seats, solve
from caos_agents.experiments import check_folder, load_results, report, save_audit, sweep
from caos_agents.experiments.figures import playing
from caos_agents.experiments.grid import read_grid
from caos_agents.experiments.store import Store
from caos_agents.experiments.study import Study
from caos_agents.game import Game
from caos_agents.learned import learn_installed, load_policy
from caos_env import CaosError, load_plugin

ROOT = Path(__file__).parents[2]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cells_in(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("cells/*.json"))]


def test_there_is_a_row_for_each_cell_and_probe_with_the_audits_own_figures(tmp_path, tiny):
    options = {"probes": ["scripted", "exact"], "scoring": "simulation", "episodes": 500}
    table = tiny(options, mechanism=["caos", "no-stopping"], seed=[0, 1], horizon=3)
    assert sweep(table, tmp_path, workers=1).ran == 4
    results = load_results(tmp_path)
    for (mechanism, seed), rows in results.groupby(["mechanism", "seed"]):
        found = audit(Game(agents=2, arms=2, horizon=3, mechanism=mechanism), seed=seed, **options)
        expected = [(p.name, p.gain, p.low, p.high, found.verdict) for p in found.probes]
        columns = ["probe", "gain", "low", "high", "verdict"]
        assert list(rows[columns].itertuples(index=False)) == expected
    assert results.cell.nunique() == 4
    written = pd.read_csv(tmp_path / "results.csv")
    assert list(written.columns) == list(results.columns)
    assert written.gain.tolist() == pytest.approx(results.gain.tolist(), abs=1e-12)


def test_a_cell_records_its_settings_seed_and_packages(tmp_path, tiny):
    sweep(tiny(seed=7), tmp_path, workers=0)
    (cell,) = cells_in(tmp_path)
    assert Game.from_dict(cell["game"]) == Game(agents=2, arms=2, horizon=2)
    assert (cell["version"], cell["seed"], cell["audit"]) == (1, 7, {"probes": ["exact"]})
    assert cell["packages"].keys() >= {"python", "caos", "numpy", "numba"}


def test_the_stored_curves_agree_with_the_exact_values(tmp_path):
    keys = {"agents": 4, "horizon": 5, "team": "elimination"}
    sweep(keys | {"audit": False}, tmp_path, workers=0)
    (cell,), exact = cells_in(tmp_path), solve(Game(**keys))
    curves = {(c["measure"], c["play"]): c for c in cell["by_round"]["curves"]}
    together, whole = curves["together", "complying"], curves["whole", "complying"]
    assert sum(together["low"]) < exact["rounds_together"] < sum(together["high"])
    assert sum(together["high"]) - sum(together["low"]) < 0.1
    assert sum(whole["high"]) < sum(together["low"])
    for play, payoff in (("solo", exact["solo"]), ("complying", exact["caos"][0])):
        regret = curves["regret", play]
        assert regret["value"][-1] == pytest.approx(5 * exact["best_mean"] - payoff, abs=0.03)
        assert 0 < regret["high"][-1] - regret["low"][-1] < 0.05
    (row,) = load_results(tmp_path).itertuples()
    assert (row.caos, row.first_best) == pytest.approx(
        (sum(exact["caos"]) / 4, exact["first_best"])
    )


def test_a_notebook_shows_a_sweep_as_a_table_in_which_text_stays_text(tmp_path, tiny):
    shown = sweep(tiny(name="<b>"), tmp_path, workers=0)._repr_html_()
    assert "<td>equilibrium</td>" in shown
    assert "<td>&lt;b&gt;</td>" in shown


def test_a_grown_grid_runs_only_its_new_cells(tmp_path, tiny):
    sweep(tiny(seed=[0, 1]), tmp_path, workers=0)
    before = contents(tmp_path / "cells")
    grown = sweep(tiny(seed=[1, 0], horizon=[2, 3]), tmp_path, workers=0)
    assert (grown.ran, grown.reused) == (2, 2)
    assert before.items() <= contents(tmp_path / "cells").items()


def test_a_shrunk_grid_lists_only_its_own_cells_and_keeps_the_rest(tmp_path, tiny):
    sweep(tiny(seed=[0, 1]), tmp_path, workers=0)
    assert sweep(tiny(seed=[1]), tmp_path, workers=0).set_aside == 1
    assert load_results(tmp_path).seed.tolist() == [1]
    assert sweep(tiny(seed=[0, 1]), tmp_path, workers=0).ran == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"horizon": 3}, "horizon was 2 and is 3"), ({"audit": {"probes": "scripted"}}, "probes was")],
)
def test_changed_settings_are_refused_and_damage_nothing(tmp_path, tiny, change, cause):
    sweep(tiny(), tmp_path, workers=0)
    before = contents(tmp_path)
    with pytest.raises(CaosError, match=cause):
        sweep(tiny() | change, tmp_path, workers=0)
    assert contents(tmp_path) == before


def test_spelling_and_spelled_out_defaults_make_no_new_cell(tmp_path, tiny):
    sweep(tiny(mechanism=["rewards-first"]), tmp_path, workers=0)
    respelled = tiny({"Probes": "exact", "seat": 0}, Mechanism=["Rewards_First", "rewards first"])
    again = sweep(respelled | {"horizon": "2", "team": "UCB", "seed": 0.0}, tmp_path, workers=0)
    assert (again.cells, again.ran) == (1, 0)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:100], lambda text: text.replace("equilibrium", "exploitable")]
)
def test_a_damaged_cell_is_run_again(tmp_path, tiny, damage):
    sweep(tiny(seed=[0, 1]), tmp_path, workers=0)
    path = next(tmp_path.glob("cells/*.json"))
    path.write_text(damage(path.read_text()))
    draft = tmp_path / "cells" / ".caos-00.tmp"
    draft.write_text("{")
    with pytest.warns(UserWarning, match=f"1 stored cell was damaged: .*{path.name}"):
        assert len(load_results(tmp_path)) == 1
    again = sweep(tiny(seed=[0, 1]), tmp_path, workers=0)
    assert again.ran == 1
    assert "was damaged" in again.notes[0]
    assert not draft.exists()


def test_results_of_version_1_still_load_resume_and_make_a_report(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/results-v1", tmp_path / "old")
    assert load_results(folder / "sweep").gain.tolist() == pytest.approx([0, 0.12043], abs=1e-4)
    assert sweep(folder / "sweep.toml", folder / "sweep", workers=0).reused == 2
    page = report(folder / "audit").read_text(encoding="utf-8")
    assert "Verdict: exploitable" in page
    assert 'id="episode"' in page


def test_results_of_a_later_version_are_refused_and_kept(tmp_path, tiny):
    sweep(tiny(), tmp_path, workers=0)
    path = next(tmp_path.glob("cells/*.json"))
    path.write_text(path.read_text().replace('"version": 1', '"version": 2', 1))
    before = contents(tmp_path)
    with pytest.raises(CaosError, match="version 2 result; upgrade"):
        sweep(tiny(), tmp_path, workers=0)
    assert contents(tmp_path) == before


def test_the_memory_limit_reaches_the_workers(bench):
    (bench.folder / "sweep.toml").write_text("audit = false\nprior = 'uniform'\nhorizon = 12")
    run = bench.run("--memory-limit", "0.0001")
    assert run.returncode == 2
    assert "every cell failed" in run.stderr
    assert "--memory-limit" in run.stderr


def test_a_game_too_large_fails_alone(tmp_path, tiny):
    done = sweep(tiny() | {"games": [{"arms": 20, "horizon": 500}, {}]}, tmp_path, workers=0)
    (failure,) = done.failures
    assert (done.ran, failure.label) == (1, "20 arms, 500 rounds")
    assert load_results(tmp_path).error[0] == failure.reason


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": {"agents": [2, 0]}}, "with agents = 0: agents must be at least 1"),
        ({"grid": {"agent": [2]}}, "did you mean 'agents'"),
        ({"grid": {"seed": []}}, "empty list"),
        ({"grid": {"seed": [-1]}}, "seed must be at least 0"),
        ({"grid": [1]}, "grid must be a table"),
        ({"grid": {"seed": range(1000), "horizon": range(1, 102)}}, "101,000 cells"),
        ({"grid": {"prior.hihg": [0.5]}}, "did you mean 'high'"),
        ({"grid": {"team": ["ucb"]}, "games": [{"team": "greedy"}]}, "both in"),
        ({"grid": {"mechanism": ["this:s"]}}, "pass it to --plugin"),
        ({"agents": [2, 3]}, r"belongs in the \[grid\]"),
        ({"probes": ["exact"]}, r"belongs in the \[audit\]"),
        ({"audit": {"seat": 2}}, "seat must be at most 1"),
        ({"audit": {"probes": ["exat"]}}, "did you mean 'exact'"),
        ({"audit": {"deviators": ["ride-fre"]}}, "ride-free"),
        ({"audit": {"horizon": 3}}, r"horizon is inside the \[audit\]"),
        ({"audit": {"seed": 1}, "seed": 2}, "twice"),
        ({"audit": False, "grid": {"seat": [0, 1]}}, "audit is false"),
        ({"version": 2, "novelty": 1}, "upgrade"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, tiny, change, cause):
    with pytest.raises(CaosError, match=cause):
        sweep(tiny() | change, tmp_path / "out", workers=0)
    assert not (tmp_path / "out").exists()


def test_a_grid_can_vary_a_field_of_the_prior_beside_its_arms(tmp_path):
    file = tmp_path / "sweep.toml"
    file.write_text(
        "horizon = 1\naudit = false\n[prior]\nkind = 'needle'\narms = 3\nlow = 0\n"
        "[grid]\nprior.high = [0.4, 0.8]\narms = [2, 4]\n",
        encoding="utf-16",
    )
    sweep(file, tmp_path / "out", workers=0)
    results = load_results(tmp_path / "out")
    assert sorted(results.solo) == pytest.approx([0.1, 0.2, 0.2, 0.4])
    assert results.solo.tolist() == pytest.approx(results["prior.high"] / results.arms)


def test_every_seat_can_be_audited(tmp_path, tiny):
    sweep(tiny({"probes": ["exact"], "seat": "all"}, agents=[2, 3]), tmp_path, workers=0)
    assert load_results(tmp_path).seat.tolist() == [0, 1, 0, 1, 2]


def test_approximate_figures_come_with_intervals(tmp_path, tiny):
    table = tiny({"probes": ["scripted"], "episodes": 200}, horizon=3)
    sweep(table, tmp_path, workers=0, approximate=True)
    row = load_results(tmp_path).iloc[0]
    assert row.approximate
    assert row.caos_low < row.caos < row.caos_high
    assert row.caos == pytest.approx(solve(Game(agents=2, arms=2, horizon=3))["caos"][0], abs=0.05)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", '=1,"a"\n=2'])
def test_a_name_that_looks_like_a_formula_stays_text(tmp_path, tiny, name):
    sweep(tiny(name=name), tmp_path, workers=0)
    with (tmp_path / "results.csv").open(newline="") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'" + name]
    assert load_results(tmp_path).name.tolist() == [name]


def test_sweeps_audits_and_strangers_files_do_not_share_a_folder(tmp_path, tiny):
    sweep(tiny(), tmp_path / "swept", workers=0)
    save_audit(tmp_path / "audited", audit_seats(Game(horizon=2), probes="exact"))
    assert load_results(tmp_path / "audited").seat.tolist() == [0, 1, 2]
    (tmp_path / "results.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(CaosError, match="results of `caos sweep`"):
        check_folder(tmp_path / "swept")
    with pytest.raises(CaosError, match="results of `caos audit`"):
        sweep(tiny(), tmp_path / "audited")
    with pytest.raises(CaosError, match="would be lost"):
        sweep(tiny(), tmp_path)
    with pytest.raises(CaosError, match="can't create the folder"):
        check_folder(tmp_path / "results.csv")
    with pytest.raises(CaosError, match="holds no results"):
        load_results(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.skipif(not learn_installed(), reason="needs the learn extra")
def test_a_stored_learner_earns_what_the_results_say(tmp_path, tiny):
    options = {"probes": ["learned"], "steps": 1000, "seeds": 1, "warm_start": False}
    sweep(tiny(options), tmp_path, workers=0)
    (row,) = load_results(tmp_path).itertuples()
    game = Game(agents=2, arms=2, horizon=2)
    policy = load_policy(tmp_path / row.policy, game)
    assert audit(game, probes="scripted", deviators=[policy]).probes[-1].payoff == row.payoff
    again = {"probes": ["exact"], "deviators": [saved := tmp_path / row.policy]}
    sweep(tiny(again), tmp_path / "again", workers=0)
    assert load_results(tmp_path / "again").set_index("probe").payoff[str(saved)] == row.payoff


@pytest.mark.parametrize("file", sorted(ROOT.glob("experiments/*.toml")), ids=lambda f: f.name)
def test_the_shipped_sweeps_are_valid(file, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    if file.with_suffix(".py").exists():
        load_plugin(f"experiments.{file.stem}")
    assert read_grid(file).cells


def test_a_sweep_of_the_second_release_opens_whole_and_runs_only_its_failed_cell(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/results-v1-frictions", tmp_path / "old")
    before = pd.read_csv(folder / "sweep/results.csv").drop(columns="error")
    again = sweep(folder / "sweep.toml", folder / "sweep", workers=0)
    assert (again.reused, len(again.failures)) == (5, 1)
    assert pd.read_csv(folder / "sweep/results.csv")[before.columns].equals(before)


def test_arms_with_many_values_are_swept_and_drawn(tmp_path):
    laws = [[[0.1, 0.2, 0.7], [0.5, 0.3, 0.2]], [[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]]
    prior = {"kind": "categorical", "values": [-1, 3, 5.5], "instances": laws}
    keys = {"agents": 2, "horizon": 3, "prior": prior, "mechanism": "always-share"}
    sweep(keys | {"audit": {"probes": ["exact"]}}, tmp_path, workers=0)
    assert load_results(tmp_path).gain[0] == audit(Game(**keys), probes="exact").best.gain > 0
    drawn = playing.episode(Study(Store(tmp_path))).data
    assert 5.5 in {row["reward"] for row in drawn} <= set(prior["values"])
