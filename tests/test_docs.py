"""The docs' examples run, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
    done = subprocess.run(
        command, shell=isinstance(command, str), text=True, check=False, **options
    )
    return done.returncode, done.stdout + done.stderr


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    program, sessions = [], []
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# file: (\S+)\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language == "python":
            program.append(text)
        elif language == "console":
            sessions += re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]
    if program:
        (tmp_path / "page_example.py").write_text("\n".join(program))
        code, output = run([sys.executable, "page_example.py"], tmp_path)
        assert code == 0, output
    for session in sessions:
        command, *shown = session.splitlines()
        code, output = run(command, tmp_path)
        assert "Traceback" not in output
        assert code == 0 or shown, output
        for line in shown:
            for part in line.split("..."):
                assert words(part) in words(output), f"{command} no longer prints {line!r}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []
