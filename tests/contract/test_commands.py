"""What the commands make of a user's parts: notes, errors that name a line, and exit statuses."""

import sys

import pytest
from typer.testing import CliRunner

from caos_agents import Game
from caos_agents.audit import audit, compare
from caos_agents.cli import app
from caos_agents.plain import PlainCaos, PlainDeviator

PLUGIN = """
import sys
from caos_agents.scripted import Caos

class Divides(Caos):
    def tell_to(self, view, memory):
        return 1 / 0

class Quits(Caos):
    def tell_to(self, view, memory):
        sys.exit(1)

class Forgets(Caos):
    def tell_to(self, view, memory):
        memory.coalition

class Compares(Caos):
    def tell_to(self, view, memory):
        return memory.coalition & (view.phase == "tell")

class Misspelt(Caos):
    def tells_to(self, view, memory):
        return memory.coalition
"""


@pytest.fixture
def caos(tmp_path, monkeypatch):
    (tmp_path / "slips.py").write_text(PLUGIN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return lambda line: CliRunner().invoke(app, f"{line} --horizon 2".split())


@pytest.mark.parametrize("command", ["audit --probes exact --fail-on-gain", "compare", "play"])
@pytest.mark.parametrize(
    ("name", "status", "where"),
    [
        ("Divides", 3, "Divides.tell_to (slips.py, line 7) crashed: ZeroDivisionError"),
        ("Quits", 3, "Quits.tell_to (slips.py, line 11) crashed"),
        ("Forgets", 2, "Forgets.tell_to (slips.py, line 14) must return"),
        ("Compares", 2, "in Compares.tell_to (slips.py, line 19)"),
    ],
)
def test_a_failure_names_the_users_line_and_never_exits_with_1(caos, command, name, status, where):
    result = caos(f"{command} --mechanism slips:{name}")
    assert result.exit_code == status
    assert where in result.stderr.splitlines()[-1]


def test_a_crash_of_our_own_does_not_exit_with_1(caos, monkeypatch):
    monkeypatch.setattr(Game, "describe", None)
    result = caos("play")
    assert (result.exit_code, "caos crashed: TypeError" in result.stderr) == (3, True)


@pytest.mark.parametrize("command", ["audit --probes exact", "compare"])
def test_a_misspelt_rule_is_noted_beside_the_figures(caos, command):
    assert "Did you mean tell_to?" in caos(f"{command} --mechanism slips:Misspelt").stdout


class Until(PlainCaos):
    def __init__(self, planner, last=0):
        super().__init__(planner)
        self.last = last

    def tell(self, view, memory):
        return super().tell(view, memory) if view.round <= self.last else set()


def test_mechanisms_of_one_name_stay_apart_in_a_comparison():
    game = Game(horizon=4)
    namesake = type("Until", (Until,), {"__module__": Until.__module__})
    given = [Until, namesake, Until(game.planner, 9), {"kind": Until, "last": 9}, Until, "caos"]
    table = compare(game, given)
    names = [name.rpartition(":")[2] for name in table["policy"]]
    assert names == ["caos", "Until", "Until#2", "Until#3", "Until last=9"]
    assert (table["gain"] < 0).tolist() == [False, True, True, False, False]


def test_deviators_of_one_name_stay_apart_in_an_audit():
    def pulling(arm):
        return type("Stubborn", (PlainDeviator,), {"pull": lambda self, view, memory, due: arm})

    found = audit(Game(horizon=2), probes="exact", deviators=[pulling(0), pulling(1)])
    assert [probe.name for probe in found.probes][:2] == ["Stubborn", "Stubborn#2"]
