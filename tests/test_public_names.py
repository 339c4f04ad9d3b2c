"""Scripts and docs are there to be copied, so they import only names that will keep working."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PATTERNS = "README.md", "docs/**/*.md", "scripts/**/*.md", "scripts/**/*.py", "examples/**/*.py"
FILES = sorted(file for pattern in PATTERNS for file in ROOT.glob(pattern))
OURS = r"caos_(?:env|agents)[\w.]*"
FROM = re.compile(rf"^[ \t]*from ({OURS}) import (\([^)]*\)|.*)", re.MULTILINE)
WHOLE = re.compile(rf"^[ \t]*import ({OURS})", re.MULTILINE)
RELEASED = {
    module: names
    for module, *names in map(str.split, (ROOT / "tests/data/imports.txt").read_text().splitlines())
}


def public_names(module):
    """What a package exports, and what the released docs and scripts took from a module."""
    try:
        exported = getattr(importlib.import_module(module), "__all__", ())
    except ModuleNotFoundError:
        return []
    return [*exported, *RELEASED.get(module, ())]


def private_imports(text):
    paths = WHOLE.findall(text)
    for module, listed in FROM.findall(text):
        names = re.findall(r"[\w*]+", re.sub(r"#.*|\bas \w+", "", listed))
        paths += [f"{module}.{name}" for name in names if name not in public_names(module)]
    return sorted(path for path in paths if not public_names(path))  # Or it is a public module.


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.relative_to(ROOT).as_posix())
def test_only_public_names_are_imported(file):
    assert private_imports(file.read_text("utf-8")) == []


def test_a_private_import_is_noticed_however_it_is_written():
    text = """
import caos_env.rules as rules
from caos_agents import Game as G, audit  # and no more
def later():
    from caos_agents.planning import (
        Team,
        oer,
    )
    from caos_env.arrays import Floats, Seeds
"""
    expected = ["caos_agents.planning.oer", "caos_env.arrays.Seeds", "caos_env.rules"]
    assert private_imports(text) == expected


def test_the_scripts_readme_lists_every_script_and_no_other():
    listed = re.findall(r"\]\(([\w/]+\.py)\)", (ROOT / "scripts/README.md").read_text("utf-8"))
    scripts = [file.relative_to(ROOT / "scripts") for file in ROOT.glob("scripts/**/*.py")]
    assert set(listed) == {script.as_posix() for script in scripts}
