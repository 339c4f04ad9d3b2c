import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from caos_agents import Game
from caos_agents.audit import audit
from caos_agents.cli import app
from caos_agents.comparing import score
from caos_agents.experiments import load_results, report, save_audit, save_score
from caos_env import CaosError

TINY = "--agents 2 --horizon 3"
STORED = Path(__file__).parents[1] / "data" / "comparisons-v1"


def caos(line):
    return CliRunner().invoke(app, line.split())


def document(line):
    result = caos(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_scores_and_a_tournament_join_an_audit_in_one_report(tmp_path):
    game = Game(agents=2, horizon=3)
    scored = document(f"score {TINY} --policy solo --out {tmp_path}")
    assert {row["score"] for row in scored["rows"] if row["background"] == "loners"} == {None}
    save_score(tmp_path, score(game, "leave-early", name="=<b>1"))
    played = document(f"tournament {TINY} --policy caos --policy solo --out {tmp_path}")
    save_audit(tmp_path, audit(game, probes=["exact"]))

    page = report(tmp_path).read_text()
    for said in ("Verdict: equilibrium", "Leaderboard", ". solo", ". =&lt;b&gt;1", "all caos"):
        assert said in page
    assert imread(tmp_path / "score" / "score.png").std() > 0
    assert set(pd.read_csv(tmp_path / "score" / "results.csv")["scored"]) == {"solo", "'=<b>1"}
    payoffs = [each["payoffs"] for each in played["profiles"]]
    assert (
        load_results(tmp_path / "tournament")[["payoff_0", "payoff_1"]].values.tolist() == payoffs
    )
    with np.load(tmp_path / "tournament" / "tournament.npz", allow_pickle=False) as arrays:
        assert arrays["policies"].tolist() == ["caos", "solo"]
        assert pytest.approx(np.array(payoffs)) == arrays["payoffs"].reshape(2, 4).T
    assert (tmp_path / "tournament" / "tournament.nfg").read_text().startswith("NFG 1 R")


def test_results_of_version_1_make_a_report_without_an_audit(tmp_path):
    shutil.copytree(STORED, folder := tmp_path / "stored")
    page = report(folder).read_text()
    for said in ("score of exploit-once", "Nobody would switch from: all caos", "self-play"):
        assert said in page
    assert "Incomplete" not in page
    with pytest.raises(CaosError, match=r"holds no results; try .*score"):
        load_results(folder)


def test_the_commands_take_a_function_from_a_module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("stubborn.py").write_text(
        "def act(seen):\n    return seen['action_mask'].argmax(axis=1)\n"
    )
    options = "--agents 2 --horizon 2 --policy stubborn:act --batched --episodes 2000"
    row = document(f"score {options}")["rows"][0]
    assert row["policy"] == "act"
    assert row["payoff_low"] < 2 * 1.1 / 3 < row["payoff_high"]
    printed = caos(f"tournament {options} --policy solo").stdout
    assert "Nobody would switch from: all solo." in printed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("score --policy solo --policy solo", "2 policies for 3 agents"),
        ("tournament --policy solo", "from 2 to 30"),
        ("tournament --agents 8", "raise --max-lineups"),
        ("baselines small --out unused", "did you mean 'small-v0'"),
        ("baselines --seeds 0 --out unused", "seeds must be at least 1"),
    ],
)
def test_bad_input_is_one_error_and_writes_nothing(line, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = caos(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())
