"""The example scripts run. The other scripts are tested beside the code that they show."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"


def script(name, *arguments, cwd=None):
    command = [sys.executable, SCRIPTS / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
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


def test_the_benchmark_prints_a_table():
    rows = script("benchmark.py", "--only", "stepping", "--turns", "1").split("\n")
    assert "rps_v2" in rows[0]
    assert [row.count("|") for row in rows[:7]] == [7] * 7


def test_the_benchmark_times_the_right_value():
    game = {"quantity": "caos", "episodes": 100}
    figures = json.loads(script("benchmark_jobs.py", "value", json.dumps(game)))
    assert figures["value"] == pytest.approx(4.509579430160369)
