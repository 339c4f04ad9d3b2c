"""A stored result is reused only for the code that made it, wherever that code lives."""

import importlib
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from caos_agents import Game
from caos_agents.audit import audit
from caos_agents.experiments import load_results, sweep
from caos_agents.scenarios import mixture
from caos_agents.scripted import Caos, Deviator
from caos_env import FinitePrior, Move
from caos_env.support.identity import identify

SMALL = {"agents": 2, "horizon": 3, "audit": {"probes": ["exact"]}}
CELL = """
import functools
import numpy as np
from caos_agents.scripted import Caos

LAST = 2
WEIGHTS = np.array([1.0, 2.0])

@functools.cache
def is_late(round):
    return round > LAST

def scaled(by):
    return lambda x: by * x

class Base(Caos):
    names = {"a", "b", "c"}

    @functools.cached_property
    def slack(self):
        return 0.25

    def show_to(self, view, memory, limit=7):
        return [WEIGHTS[i] for i in range(limit)]

class Mine(Base):
    double = staticmethod(scaled(20))

    def tell_to(self, view, memory):
        return is_late(view.round) and self.slack
"""


def defined(text):
    scope = {"__name__": "notebook"}
    exec(text, scope)
    return scope["Mine"]


@pytest.mark.parametrize(
    "edit",
    [
        ("LAST = 2", "LAST = 3"),
        ("2.0]", "2.5]"),
        ("round > LAST", "round >= LAST"),
        ('"c"', '"d"'),
        ("0.25", "0.5"),
        ("limit=7", "limit=8"),
        ("scaled(20)", "scaled(21)"),
        ("def tell_to", "def relay_to"),
        ("Base(Caos)", "Base(Caos.__base__)"),
    ],
)
def test_any_edit_that_a_class_can_reach_changes_its_identity_and_no_other_does(edit):
    before = identify(defined(CELL))
    assert before.complete
    assert identify(defined(f"# A comment\nunused = 1\n{CELL}")) == before
    assert identify(defined(CELL.replace(*edit))).digest != before.digest


def sharing_until(last):
    class Until(Caos):
        def tell_to(self, view, memory):
            return super().tell_to(view, memory) & (view.round <= last)

    return Until


class Lopsided(FinitePrior):
    def __init__(self):
        super().__init__([[0.9, 0.1], [0.1, 0.9]], [2, 1])


class Mute(Deviator):
    def deviate(self, view, memory, move):
        return move if view.opens_round else Move()


def test_workers_take_classes_of_every_sort_and_two_of_one_name_stay_two(tmp_path):
    grid = {"mechanism": [sharing_until(0), sharing_until(9)]}
    options = {"probes": ["exact"], "deviators": [Mute]}
    table = SMALL | {"prior": Lopsided, "grid": grid, "audit": options}
    done = sweep(table, tmp_path / "there", workers=1)
    assert (done.ran, done.notes) == (2, [])
    results = load_results(tmp_path / "there")
    first, second = results.mechanism.unique()
    assert (second, results.compliant.nunique()) == (first + "#2", 2)
    assert results.probe[0].endswith(":Mute")
    sweep(table, tmp_path / "here", workers=0)
    assert load_results(tmp_path / "here").equals(results)
    assert sweep(table, tmp_path / "there").reused == 2


def test_a_notebooks_classes_reach_workers_and_an_edited_cell_runs_again(tmp_path):
    program = (Path(__file__).parent / "programs/notebook.py").read_text()
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, input="", capture_output=True, text=True
    )
    assert run.stdout.splitlines() == [
        "ran 1, elsewhere True, equilibrium",
        "ran 0, elsewhere False, equilibrium",
        "ran 1, elsewhere True, exploitable",
    ], run.stderr


def test_a_module_counts_as_it_is_loaded_and_not_as_its_file_now_reads(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "my_dials.py").write_text("CHECKS = True\n")
    (tmp_path / "my_rules.py").write_text(
        "import my_dials\n"
        "from caos_agents.scripted import Caos\n"
        "class Mine(Caos):\n"
        "    def tell_to(self, view, memory):\n"
        "        return super().tell_to(view, memory) if my_dials.CHECKS else memory.coalition\n"
    )
    rules = importlib.import_module("my_rules")

    def verdict(workers):
        table = SMALL | {"mechanism": rules.Mine, "agents": 3, "horizon": 4}
        done = sweep(table, tmp_path / "out", workers=workers)
        assert (done.ran, done.notes) == (1, [])
        return load_results(tmp_path / "out").verdict[0]

    (tmp_path / "my_dials.py").write_text("CHECKS = False\n")
    assert verdict(workers=1) == "equilibrium"
    importlib.reload(rules.my_dials)
    assert verdict(workers=0) == "exploitable"


def test_code_that_cannot_be_compared_or_sent_runs_here_every_time(tmp_path):
    class Locked(Caos):
        lock = threading.Lock()

    first = sweep(SMALL | {"mechanism": Locked}, tmp_path, workers=1)
    assert "ran in this process, since your code can't be sent" in first.notes[1]
    again = sweep(SMALL | {"mechanism": Locked}, tmp_path, workers=0)
    assert (first.ran, again.ran, again.set_aside) == (1, 1, 0)
    assert "run again every time" in again.notes[0]


def test_a_sweep_repeats_the_notes_on_a_users_parts_also_from_stored_cells(tmp_path):
    misspelt = type("Misspelt", (Caos,), {"tells_to": Caos.show_to})
    grid = SMALL | {"mechanism": misspelt, "grid": {"seed": [0, 1]}}
    for ran in (2, 0):
        done = sweep(grid, tmp_path, workers=0)
        assert done.ran == ran
        assert sum("Did you mean tell_to?" in note for note in done.notes) == 1


def pulling(arm):
    return lambda seen: arm if seen["action_mask"][arm] else int(seen["action_mask"].argmax())


def test_a_sweep_takes_policies_in_any_form_and_notices_when_one_changes(tmp_path):
    def options(arm):
        mixed = mixture([("solo", 1), (Mute, 3)])
        deviators = [pulling(arm), mixed, {"kind": "always-share"}]
        return {"probes": ["exact"], "among": {1: mixed}, "deviators": deviators}

    game = {"agents": 2, "horizon": 2, "prior": Lopsided}
    runs = [sweep(game | {"audit": options(0)}, tmp_path, workers=n) for n in (1, 0)]
    assert [(each.ran, each.failures, each.notes) for each in runs] == [(1, [], []), (0, [], [])]
    assert sweep(game | {"audit": options(1)}, tmp_path, workers=0).ran == 1
    direct = audit(Game(**game), **options(1))
    assert load_results(tmp_path).gain.tolist() == [probe.gain for probe in direct.probes]
