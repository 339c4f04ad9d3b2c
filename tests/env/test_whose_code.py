"""Which code is the user's, and what it reaches, on every Python and wherever it is installed."""

import importlib
import sys

import numpy as np
import pytest

from caos_agents import Game
from caos_agents.audit import audit
from caos_agents.contract import Watch
from caos_agents.experiments import sweep
from caos_env.support.blame import is_users
from caos_env.support.identity import identify

#: From Python 3.14 on, an annotation may name what only a type checker imports.
UNKNOWN = "Planner" if sys.version_info >= (3, 14) else '"Planner"'
ANNOTATED = f"""
import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from caos_agents.scripted import Caos, Memory
from caos_env import View

if TYPE_CHECKING:
    from caos_agents.planning import Planner

@dataclass(frozen=True)
class Dials:
    last: int = 9
    more: tuple[int, ...] = field(default_factory=tuple)

class Pair(NamedTuple):
    low: int = 0

@functools.cache
def is_early(round: int) -> bool:
    return Pair().low <= round <= Dials().last

class Annotated(Caos):
    dials: Dials = Dials()

    def __init__(self, planner: {UNKNOWN}, spare: int = 1) -> None:
        super().__init__(planner)

    def tell_to(self, view: View, memory: {UNKNOWN}) -> {UNKNOWN}:
        def usual(view: View) -> Memory:
            return Caos.tell_to(self, view, memory)[:]

        return usual(view) & is_early(view.round) & (view.round <= self.dials.last)
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module, and imports it afresh."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def make(name, text, folder="work"):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        names.add(name)
        sys.modules.pop(name, None)
        return importlib.import_module(name)

    yield make
    for name in names:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("folder", "hers"),
    [
        ("home/.local/lib/python3.12/site-packages", False),
        ("usr/lib/python3/dist-packages", False),
        ("project", True),
        ("site-packages-of-mine", True),
    ],
)
def test_what_is_installed_is_a_librarys_to_the_digest_and_the_watch_alike(module, folder, hers):
    counting = module("counting", "calls = []\ndef count():\n    calls.append(1)\n", folder)
    watch = Watch(lambda: counting.count()).begin()
    counting.count()
    assert is_users("counting") == hers
    assert bool(watch.changed()) == hers
    assert ("counting" in identify(counting.count).modules) == hers


def test_python_and_its_libraries_are_not_the_users_but_a_notebook_is():
    theirs = ["sys", "os.path", "_json", "importlib._bootstrap", np.random.rand.__module__, "numba"]
    assert list(filter(is_users, map(str, [*filter(None, theirs), "caos_env.rules"]))) == []
    assert all(map(is_users, ["__main__", "made_up_in_a_notebook"]))


@pytest.mark.parametrize(
    "body",
    [
        "import tally; tally.seen.append(1)",
        "from tally import seen; seen.append(1)",
        "getattr(known, 'se' + 'en').append(1)",
    ],
)
def test_the_digest_and_the_watch_follow_the_same_ways_to_another_module(module, body):
    module("tally", "seen = []")
    rule = module("rule", f"import tally as known\ndef rule():\n    {body}\n").rule
    before, watch = identify(rule), Watch(rule).begin()
    rule()
    assert watch.changed() == "`seen`"
    assert identify(rule).digest != before.digest


def test_annotations_are_no_part_of_a_mechanism(module, tmp_path):
    annotated = module("annotated", ANNOTATED)
    before = identify(annotated.Annotated)
    assert before.complete
    game = {"agents": 2, "horizon": 3, "mechanism": annotated.Annotated}
    found = audit(Game(**game), probes="exact")
    assert (found.verdict, list(found.notes)) == ("equilibrium", [])
    assert annotated.Annotated.__annotations__ == {"dials": annotated.Dials}
    assert identify(annotated.Annotated) == before

    table = game | {"audit": False}
    runs = [sweep(table, tmp_path / "out", workers=workers) for workers in (1, 0)]
    assert [(each.ran, each.notes) for each in runs] == [(1, []), (0, [])]
    edited = module("annotated", ANNOTATED.replace("= 9", "= 8"))
    assert identify(edited.Annotated).digest != before.digest
