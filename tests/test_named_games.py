import json

import pettingzoo
import pytest
from typer.testing import CliRunner

import caos_env
from caos_agents import Game, load_game
from caos_agents.audit import solve
from caos_agents.cli import app
from caos_agents.experiments.grid import read_grid
from caos_agents.learned import SeatEnv
from caos_env import NAMED_GAMES, CaosError

NEEDLE = {"kind": "needle", "high": 0.9, "low": 0.1}
RULES = {"relay": "bundled", "reports": False, "forgery": False, "signed": True}
RULES |= {"team": "ucb", "mechanism": "caos", "efficient": False, "approximate": False}
#: A name is a promise. Add to this, and change nothing in it.
FROZEN = {
    "small-v0": {"agents": 3, "horizon": 4, "prior": NEEDLE | {"arms": 3}},
    "default-v0": {"agents": 3, "horizon": 6, "prior": NEEDLE | {"arms": 3}},
    "wide-v0": {"agents": 3, "horizon": 4, "prior": NEEDLE | {"arms": 6}},
    "noisy-v0": {"agents": 2, "horizon": 5, "prior": NEEDLE | {"arms": 3}}
    | {"tell_cost": 0.02, "loss": 0.1},
    "large-v0": {"agents": 5, "horizon": 50, "prior": {"kind": "uniform", "arms": 10}}
    | {"approximate": True},
    "good-news-v0": {"agents": 3, "horizon": 8, "team": "optimal"}
    | {
        "prior": {"kind": "categorical", "values": [0, 0.3, 1], "weights": [2, 1]}
        | {"instances": [[[0, 1, 0], [0.5, 0, 0.5]], [[0, 1, 0], [1, 0, 0]]]}
    },
}


@pytest.mark.parametrize("name", NAMED_GAMES)
def test_a_name_is_one_frozen_game_wherever_it_is_given(name):
    game = load_game(name)
    assert game.to_dict() == RULES | FROZEN[name] | {"name": name}
    assert load_game(name.upper().replace("-", "_")) == game
    made = [caos_env.parallel_env(name), caos_env.parallel_env(game=name, flat=True)]
    made += [caos_env.env(name).unwrapped, pettingzoo.make("parallel", caos_env.ENV_ID, game=name)]
    assert [env.unwrapped.settings for env in made] == [game.settings] * 4


def test_the_games_are_what_they_are_there_for():
    assert load_game("default-v0").replace(name="") == Game()
    assert SeatEnv("small-v0").core.game == load_game("small-v0")
    wide = solve(load_game("wide-v0"), ["solo", "caos", "first_best"])
    assert 0 < wide["caos"][0] - wide["solo"] < 0.2 * (wide["first_best"] - wide["solo"])
    with pytest.raises(caos_env.TooLargeError):
        solve(load_game("large-v0", approximate=False), ["caos"])


def test_a_changed_game_never_passes_for_the_named_one():
    assert load_game("small-v0", horizon="4").name == "small-v0"
    assert load_game("small-v0").replace(team="greedy").name == "small-v0 (changed)"
    printed = CliRunner().invoke(app, "play small-v0 --horizon 2 --json").stdout
    assert json.loads(printed)["game"]["name"] == "small-v0 (changed)"


def test_a_file_of_that_name_wins_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small-v0").write_text("horizon = 9")
    (tmp_path / "wide-v0").mkdir()
    assert load_game("small-v0").settings.horizon == 9
    assert load_game("wide-v0").settings.arms == 6


@pytest.mark.parametrize(
    ("sweep", "games"),
    [
        ("wide-v0", [("wide-v0", 4, 6)]),
        ({"games": ["small-v0", {"game": "wide-v0"}]}, [("small-v0", 4, 3), ("wide-v0", 4, 6)]),
        ({"grid": {"game": ["small-v0", "noisy-v0"]}}, [("small-v0", 4, 3), ("noisy-v0", 5, 3)]),
        ({"game": "wide-v0", "arms": 2, "grid": {"horizon": [3]}}, [("wide-v0 (changed)", 3, 2)]),
    ],
)
def test_a_sweep_takes_names(sweep, games):
    cells = [cell.settings for cell in read_grid(sweep).cells]
    assert [
        (each["game"]["name"], each["game"]["horizon"], each["arms"]) for each in cells
    ] == games


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: load_game("small-v1"), "no such file.*named games are small-v0"),
        (lambda: caos_env.parallel_env("small"), "did you mean 'small-v0'"),
        (lambda: caos_env.parallel_env("small-v0", horizon=9), "a named game or horizon, not both"),
        (lambda: read_grid({"game": "smal-v0"}), "did you mean 'small-v0'"),
        (lambda: read_grid({"game": {"horizon": 3}}), "go at the top of the file"),
    ],
)
def test_a_wrong_name_is_refused_with_the_right_ones(attempt, cause):
    with pytest.raises(CaosError, match=cause):
        attempt()
