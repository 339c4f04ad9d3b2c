"""The example scripts run. The other scripts are tested beside the code that they show."""

import json
import runpy
import sys
from pathlib import Path

import pytest

import forked

SCRIPTS = Path(__file__).parents[1] / "scripts"


def script(name, *arguments, cwd=None):
    done = forked.python(SCRIPTS / name, *arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "game.toml").write_text('horizon = 3\nmechanism = "rewards-first"\n')
    return tmp_path


def test_the_deviation_search_finds_the_cheat(folder):
    output = script("deviation_search.py", "game.toml", "--steps", "2000", cwd=folder)
    assert "verdict: exploitable" in output
    assert "learned" in output


def test_the_comparison_includes_the_saved_learner(folder):
    output = script("compare_payoffs.py", "game.toml", "--steps", "2000", cwd=folder)
    assert "deviator.safetensors" in output.splitlines()[-1]


def test_the_benchmark_prints_a_table(monkeypatch, capsys):
    main = runpy.run_path(str(SCRIPTS / "benchmark.py"))["main"]
    jobs = runpy.run_path(str(SCRIPTS / "benchmark_jobs.py"))
    # The tests below start processes, as the benchmark does to read their memory.
    main.__globals__["job"] = lambda name, **arguments: (jobs[name](**arguments), "0")
    monkeypatch.setattr(sys, "argv", ["benchmark.py", "--only", "stepping", "--turns", "1"])
    main()
    rows = capsys.readouterr().out.split("\n")
    assert "rps_v2" in rows[0]
    assert [row.count("|") for row in rows[:7]] == [7] * 7


def test_the_benchmark_checks_each_exact_gain_against_the_known_one():
    benchmark = runpy.run_path(str(SCRIPTS / "benchmark.py"))
    game = {"agents": 2, "horizon": 2, "team": "ucb", "mechanism": "caos"}
    case = {"game": game | {"prior": {"kind": "needle", "arms": 2}}, "gain": 0.5}
    with pytest.raises(SystemExit, match=r"2x2x2 `needle`.* the known one is 0\.5"):
        benchmark["exact_row"](case)


def test_the_benchmark_times_the_right_value():
    game = {"quantity": "caos", "episodes": 100}
    figures = json.loads(script("benchmark_jobs.py", "value", json.dumps(game)))
    assert figures["value"] == pytest.approx(4.509579430160369)
