"""Parameters of mechanisms and teams: in games, files, flags, sweeps, figures and transcripts."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from caos_agents import Game, load_game
from caos_agents.audit import audit
from caos_agents.cli import app
from caos_agents.experiments import load_results, report, sweep
from caos_agents.scripted import MECHANISMS, Caos, play_episode
from caos_agents.transcripts import save_transcript, verify
from caos_env import CaosError


class Trusting(Caos):
    """Checks no arm in the first `rounds` rounds: CAOS with 0, and `rewards-first` with all."""

    def __init__(self, planner, rounds: int = 0, p=0.5, tags=("a",), loud=False):
        super().__init__(planner)
        self.rounds, self.p, self.tags, self.loud = rounds, p, tags, loud

    def tell_to(self, view, memory):
        return memory.coalition if view.round <= self.rounds else super().tell_to(view, memory)


class Quiet(Caos):
    def __init__(self, planner, after):
        super().__init__(planner)
        self.after = after

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) & (view.round <= self.after)


class PassesOn(Trusting):
    def __init__(self, planner, **more):
        super().__init__(planner, **{"rounds": 2, **more})


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(MECHANISMS._parts, "trusting", Trusting)
    monkeypatch.setitem(MECHANISMS._parts, "quiet", Quiet)


def exact_gain(mechanism):
    return audit(Game(mechanism=mechanism, horizon=4), probes="exact").best.gain


def test_a_parameter_changes_the_game_that_is_audited():
    assert exact_gain({"kind": Trusting, "rounds": 0}) == pytest.approx(0, abs=1e-9)
    assert exact_gain({"kind": Trusting, "rounds": 4}) == pytest.approx(0.1204, abs=1e-4)


def test_a_game_with_parameters_survives_being_written_down_and_keeps_its_classes():
    game = Game(
        mechanism={"Kind": "trusting", "P": np.float32(0.9), "rounds": "2", "loud": "yes"},
        team={"kind": "explore-commit", "explore-rounds": 2},
    )
    assert game.mechanism is Trusting
    assert game.mechanism_parameters == {"rounds": 2, "p": 0.9, "tags": ["a"], "loud": True}
    assert (game.compliant.tags, game.planner.team.explore_rounds) == (("a",), 2)
    assert Game.from_dict(json.loads(json.dumps(game.to_dict()))) == game
    assert "team explore-commit (explore_rounds = 2), mechanism trusting (rounds" in game.describe()


def test_games_differ_by_their_parameters_and_not_by_spelled_out_defaults():
    plain, stated = Game(mechanism="trusting"), Game(mechanism={"kind": Trusting, "p": 0.5})
    other = plain.replace(mechanism={"p": 1})
    assert len({plain, stated, other, pickle.loads(pickle.dumps(plain))}) == 2
    assert (plain.to_dict()["mechanism"], stated.to_dict()["mechanism"]["p"]) == ("trusting", 0.5)
    assert other.planner is plain.planner
    assert other.replace(horizon=3).compliant.p == 1
    assert other.replace(mechanism="caos").mechanism_parameters == {}


def test_a_keyword_that_is_passed_on_is_a_parameter_whose_default_is_not_guessed():
    assert Game(mechanism=PassesOn).mechanism_parameters == {}
    assert Game(mechanism={"kind": PassesOn, "rounds": 0}).compliant.rounds == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mechanism": {"p": 1}}, "the mechanism needs a kind"),
        ({"mechanism": {"kind": "caos", "p": 1}}, "caos has no parameters, so no 'p'"),
        ({"mechanism": {"kind": Trusting, "round": 1}}, "did you mean 'rounds'"),
        ({"mechanism": {"kind": Trusting, "rounds": 1.5}}, "mechanism.rounds must be a whole"),
        ({"mechanism": {"kind": Trusting, "p": float("nan")}}, "mechanism.p must be a finite"),
        ({"mechanism": {"kind": Quiet, "after": print}}, "so that a file can record it"),
        ({"mechanism": Quiet}, "needs after: .* --set mechanism.after=VALUE"),
        ({"team": {"kind": "explore-commit", "explore_rounds": 7}}, "past the horizon"),
        (
            {"team": {"kind": "explore-commit", "explore_rounds": 2}, "explore_rounds": 3},
            "explore_rounds is 3, but the team's is 2",
        ),
    ],
)
def test_a_bad_parameter_is_refused(keys, cause):
    with pytest.raises(CaosError, match=cause):
        Game(**keys)


def test_flags_win_over_a_files_parameters(tmp_path):
    file = tmp_path / "game.toml"
    file.write_text('horizon = 2\n[mechanism]\nkind = "trusting"\nrounds = 1\np = 0.1\n')
    flags = "--mechanism trusting --set mechanism.p=.3 --set mechanism.tags=[1,2] --json"
    run = CliRunner().invoke(app, ["play", str(file), *flags.split(), "--set", "prior.high=0.7"])
    game = json.loads(run.stdout)["game"]
    assert list(game["mechanism"].values()) == ["trusting", 1, 0.3, [1, 2], False]
    assert game["prior"]["high"] == 0.7
    assert load_game(file, mechanism="caos") == Game(horizon=2)
    assert "--set takes mechanism.NAME=VALUE" in CliRunner().invoke(app, "play --set p=1").stderr
    file.write_text(file.read_text() + "agents = 2\n")
    with pytest.raises(CaosError, match=r"agents is inside the \[mechanism\] table"):
        load_game(file)


def test_a_transcript_is_replayed_with_the_parameters_that_it_records(tmp_path):
    played = Game(mechanism={"kind": "quiet", "after": 1}, horizon=3, team="greedy")
    history = play_episode(played.settings, played.profile(), 0)
    for after, departed in ((1, False), (0, True)):
        save_transcript(tmp_path / "t", played.replace(mechanism={"after": after}), history)
        checked = verify(tmp_path / "t")
        assert (checked.game["mechanism"]["after"], bool(checked.departures)) == (after, departed)


def test_a_swept_parameter_is_a_column_and_an_axis_beside_a_baseline(tmp_path):
    file, out = tmp_path / "sweep.toml", tmp_path / "out"
    text = "horizon = 4\naudit.probes = 'exact'\n[grid.mechanism]\nkind = ['caos', 'trusting']\n"
    file.write_text(text + "rounds = [0, 4]\n")
    assert sweep(file, out, workers=0).cells == 3
    results = load_results(out)
    assert results["mechanism.rounds"].fillna(-1).tolist() == [-1, 0, 4]
    assert results.verdict.tolist() == ["equilibrium", "equilibrium", "exploitable"]
    assert "Gain by mechanism.rounds" in report(out).read_text(encoding="utf-8")
    drawn = pd.read_csv(out / "figures/gain-by-parameter.csv")
    assert drawn.value.tolist() == pytest.approx([0, 0, 0.1204], abs=1e-4)

    games = [{"mechanism": "trusting"}, {"mechanism": "trusting", "mechanism.rounds": 4.0}]
    again = {"horizon": 4, "audit": {"probes": "exact"}, "games": games}
    assert sweep(again, out, workers=0).reused == 2
    with pytest.raises(CaosError, match="caos has no parameters"):
        sweep({"grid": {"mechanism.p": [1]}}, out)


@pytest.mark.parametrize("wrong", [3, object()])
def test_a_profile_refuses_what_is_not_a_policy_and_names_the_cure(wrong):
    with pytest.raises(CaosError, match=r"unknown policy .*: give a name, a class"):
        Game().profile({1: wrong})


class Scheduled(Caos):
    def __init__(
        self,
        planner,
        rounds=(1, 2),
        odds: list[float] | None = None,
        grid: "tuple[list[int], ...]" = (),
        p: float = 0.5,
    ):
        super().__init__(planner)


def test_a_lists_entries_are_read_as_its_annotation_or_its_default_says():
    table = {"kind": Scheduled, "rounds": ["3", 4.0], "odds": ["0.5", 1], "grid": [["7"]]}
    read = Game(mechanism=table).mechanism_parameters
    assert repr(read) == repr({"rounds": [3, 4], "odds": [0.5, 1.0], "grid": [[7]], "p": 0.5})


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [({"rounds": [1, "two"]}, r"mechanism\.rounds\[1\] must"), ({"p": None}, r"mechanism\.p must")],
)
def test_an_entry_or_a_null_of_the_wrong_type_is_refused(fields, complaint):
    with pytest.raises(CaosError, match=complaint):
        Game(mechanism={"kind": Scheduled} | fields)
