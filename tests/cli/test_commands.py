import json
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import forked
from caos_agents.cli import app

QUICK = "--horizon 4 --probes scripted,exact"


def caos(line):
    return CliRunner().invoke(app, line.split(), env={"CAOS_MEMORY_LIMIT": None})


def document(line):
    result = caos(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_solve_gives_the_default_games_values():
    values = document("solve")
    assert values["caos"] == pytest.approx([4.509579430160369] * 3, abs=1e-9)
    assert document("solve --only caos,solo").keys() == {"caos", "solo"}
    assert "4.2150" in caos("solve").stdout


def test_solve_lists_agents_who_differ():
    assert "agent 2: 2.8673" in caos("solve --horizon 4 --team elimination").stdout


def test_flags_override_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.toml").write_text('agents = 2\nhorizon = 9\nteam = "greedy"\n')
    game = document("play game.toml --horizon 2")["game"]
    assert (game["agents"], game["horizon"], game["team"]) == (2, 2, "greedy")


def test_an_audit_has_the_documented_keys():
    found = document(f"audit {QUICK} --mechanism rewards-first --seat 1")
    assert (found["seat"], found["verdict"]) == (1, "exploitable")
    for probe in found["probes"]:
        assert probe.keys() == {"kind", "name", "payoff", "gain", "low", "high", "exact"}
        assert probe["gain"] == pytest.approx(probe["payoff"] - found["compliant"])
        assert probe["low"] == probe["gain"] == probe["high"]


def test_an_audit_of_all_seats_leads_with_the_worst():
    found = document(
        f"audit {QUICK} --team explore-commit --arms 2 --mechanism always-share --seat all"
    )
    gains = [each["probes"][-1]["gain"] for each in found["seats"]]
    assert len(gains) == 3
    assert found["probes"][-1]["gain"] == max(gains) > min(gains)


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--fail-on-gain", 0),
        ("--mechanism no-stopping", 0),
        ("--mechanism no-stopping --fail-on-gain", 1),
    ],
)
def test_a_gain_fails_the_command_only_when_asked_to(flags, code):
    assert caos(f"audit {QUICK} {flags}").exit_code == code


def test_play_repeats_for_a_seed_and_shows_the_cheat():
    text = caos("play --deviator exploit-once --seed 3").stdout
    assert text == caos("play --deviator exploit-once --seed 3").stdout
    assert "agent 0 pulls arm 1" in text.split("Round 2")[0]


def test_compare_lists_the_policies_asked_for():
    rows = document("compare --policy solo --policy tell-some --episodes 500")["policies"]
    assert [(row["policy"], row["played_by"]) for row in rows] == [
        ("caos", "everyone"),
        ("solo", "everyone"),
        ("tell-some", "seat 0"),
    ]


def test_a_games_name_is_printed_as_text():
    assert "[bold]x[/bold]\\x1b[2J" in caos("solve --name [bold]x[/bold]\x1b[2J").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --agents 0", "agents must be at least 1"),
        ("solve --horizon 2.5", "horizon must be a whole number"),
        ("solve --team ubc", "did you mean 'ucb'"),
        ("solve --only soloo", "did you mean 'solo'"),
        ("solve missing.toml", "missing.toml"),
        ("solve --prior uniform --arms 10 --horizon 300", "--approximate"),
        ("audit --prior uniform --arms 10 --horizon 300", "--approximate"),
        ("play --prior gaussian", "--approximate"),
        ("solve --memory-limit -1", "memory"),
        ("audit --seat 7", "seat must be at most 2"),
        ("audit --among 1=solo --among caos", "give every --among a seat"),
        ("audit --seed -1", "seed must be at least 0"),
        ("play --deviator liar", "forgery"),
        ("play --team nowhere:Team", "can't import nowhere"),
        ("compare --episodes 1", "episodes must be at least 2"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(line, cause):
    result = caos(f"{line} --json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_file_never_imports_the_module_that_it_names(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from caos_agents.scripted import Caos\nopen('imported', 'w')\nclass Mine(Caos): pass\n"
    )
    (tmp_path / "game.toml").write_text('mechanism = "mine:Mine"\n')
    assert forked.caos("play", "game.toml", cwd=tmp_path).returncode == 2
    assert not (tmp_path / "imported").exists()
    assert forked.caos("play", "game.toml", "--plugin", "mine", cwd=tmp_path).returncode == 0


WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib", "safetensors"]))
from caos_agents.cli import main
main()
"""


def test_without_the_learn_extra_a_learner_says_what_to_install():
    asked = python(WITHOUT_TORCH, "audit", "--probes", "learned")
    assert asked.returncode == 2
    assert 'pip install ".[learn]"' in asked.stderr
    unasked = python(WITHOUT_TORCH, "audit", "--horizon", "3")
    assert unasked.returncode == 0
    assert "learned probe was left out" in unasked.stdout


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        ("caos_env", {"torch", "caos_agents", "matplotlib", "pandas"}),
        ("caos_agents.cli", {"torch", "numba", "matplotlib", "pandas"}),
        ("caos_agents.audit", {"torch", "ray"}),
    ],
)
def test_imports_stay_light(modules, unwanted):
    imported = python(f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert modules in imported
    assert not unwanted & set(imported)


def test_an_audit_prints_its_range_and_the_trick_that_play_then_shows():
    game = "--horizon 3 --among always-share"
    text = caos(f"audit {game} --probes exact").stdout
    assert "Best possible gain: " in text.split("Verdict: exploitable")[1].splitlines()[1]
    seed = re.search(r"one of seed (\d+)", text)[1]
    played = caos(f"play {game} --deviator best --seed {seed}").stdout
    assert "departure: agent 0 pulls arm 1 instead of arm 0" in played.split("Round 2")[0]
    assert "[agents 1 and 2: coalition 0, 1, 2; pool empty]" in played


def test_among_takes_a_policy_for_each_seat_or_for_some():
    lines = "--among caos --among solo --among caos", "--among 1=solo"
    each, some = (document(f"audit --horizon 3 --probes exact {line}") for line in lines)
    assert each == some
    assert each["among"] == ["caos", "solo", "caos"]


def test_ctrl_c_prints_what_the_finished_probes_found(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("caos_agents.audit.probing.best_response", interrupt)
    result = caos(f"audit {QUICK} --mechanism rewards-first")
    assert result.exit_code == 130
    assert all(words in result.stdout for words in ("exploit-once", "exploitable", "Interrupted"))


def test_audit_and_play_take_the_flags_that_a_misfit_function_is_told_to_use(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "on_vectors.py").write_text("def first(seen):\n    return int(0 * seen.sum())\n")
    small = "--agents 2 --arms 2 --horizon 2 --among 1=on_vectors:first"
    assert "--flat" in caos(f"audit {small} --probes exact").stderr
    assert document(f"audit {small} --probes exact --flat")["among"] == ["caos", "first"]
    rounds = document(f"play {small} --deviator on_vectors:first --flat")["rounds"]
    assert [each["arms"] for each in rounds] == [[0, 0]] * 2
