"""What has been released keeps working. `python tests/test_released.py` adds today's API."""

import importlib
import inspect
import json
import tomllib
from pathlib import Path

import pytest
import typer

from caos_agents import Game, load_game
from caos_agents.audit import audit
from caos_agents.cli import app

DATA = Path(__file__).parent / "data"
PARTS = """approximate audit comparing contract experiments learned plain planning scenarios
scripted text transcripts"""
PACKAGES = ["caos_env", "caos_agents", *(f"caos_agents.{part}" for part in PARTS.split())]


def parameters(thing):
    """Their names in order, with `*` before a keyword-only one and `=` after an optional one."""
    thing = getattr(thing, "__func__", thing)
    code = thing.__init__ if isinstance(thing, type) else thing
    if not (inspect.isfunction(code) and code.__module__.startswith("caos_")):
        return list(getattr(thing, "_fields", ()))
    return [
        "*" * (each.kind >= each.KEYWORD_ONLY)
        + each.name
        + "="
        * (each.default is not each.empty or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
        for each in inspect.signature(thing).parameters.values()
    ]


def current_api():
    api = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            api[path] = parameters(thing)
            bases = [b for b in getattr(thing, "__mro__", ()) if b.__module__.startswith("caos_")]
            for member in {key for base in bases for key in vars(base) if key[0] != "_"}:
                api[f"{path}.{member}"] = parameters(inspect.getattr_static(thing, member))
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts + each.secondary_opts]
        api[f"caos {name}"] = [f"*{flag}=" for flag in flags]
    return api


def still_accepts(now, then):
    """Whether every call that fitted the old parameters fits the new ones."""
    names = [each.strip("*=") for each in now]
    positional = [each.rstrip("=") for each in then if each[0] != "*"]
    required = {each.lstrip("*") for each in now if each[-1] != "="}
    return (
        {each.strip("*=") for each in then} <= set(names)
        and [each.rstrip("=") for each in now[: len(positional)]] == positional
        and required <= {each.lstrip("*") for each in then}
    )


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b= *c= *d=", True),
        ("a b c=", False),
        ("b= a *c=", False),
        ("a b=", False),
        ("a b= *c= *d", False),
    ],
)
def test_a_breaking_change_of_parameters_is_noticed(now, fits):
    assert still_accepts(now.split(), ["a", "b=", "*c="]) == fits


def test_every_released_name_parameter_and_flag_still_works():
    api = current_api()
    released = [line.split("\t") for line in (DATA / "api.tsv").read_text().splitlines()]
    broken = [
        name for name, *then in released if name not in api or not still_accepts(api[name], then)
    ]
    assert broken == []


@pytest.mark.parametrize("line", (DATA / "imports.txt").read_text().splitlines())
def test_every_import_of_the_released_docs_and_scripts_still_works(line):
    module, *names = line.split()
    imported = __import__(module, fromlist=names)  # As `from` does, it loads submodules too.
    assert [name for name in names if not hasattr(imported, name)] == []


def test_a_game_file_of_version_1_opens_whole():
    stored = tomllib.loads((DATA / "game-v1.toml").read_text())
    game = load_game(DATA / "game-v1.toml")
    opened = {"version": 1, "arms": game.settings.arms} | game.to_dict()
    assert {key: opened[key] for key in stored} == stored


def test_an_audit_still_has_every_key_of_version_1():
    stored = json.loads((DATA / "audit-v1.json").read_text())
    fresh = audit(Game.from_dict(stored["game"]), probes="scripted,exact").to_dict()
    assert stored.keys() <= fresh.keys()
    assert fresh["verdict"] == stored["verdict"]
    assert fresh["probes"][-1] == pytest.approx(stored["probes"][-1])


if __name__ == "__main__":
    lines = {"\t".join([name, *each]) for name, each in current_api().items()}
    lines |= set((DATA / "api.tsv").read_text().splitlines())
    (DATA / "api.tsv").write_text("\n".join(sorted(lines)) + "\n")
