"""The docs' examples run and print what the pages show, and their links lead somewhere.

`python tests/test_docs.py PAGE` runs a tutorial, and rewrites its output and its pictures.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import forked

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
#: A tutorial's code, and then what it prints. A comment between them says that the digits vary.
CELL = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n(?P<varies><!--[^\n]*\n)?```text\n(?P<shown>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
PICTURE = re.compile(r"^!\[.*\]\((.+)\)$", re.MULTILINE)


def run(command, folder):
    """A plain `caos` or `python` command skips the shell, and the import of libraries."""
    program, *arguments = shlex.split(command, comments=True)
    if program in ("caos", "python") and not re.search(r"[|&;<>$*`]", command):
        done = getattr(forked, program)(*arguments, cwd=folder)
    else:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
        done = subprocess.run(command, shell=True, text=True, check=False, **options)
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
        code, output = run("python page_example.py", tmp_path)
        assert code == 0, output
    for session in sessions:
        command, *shown = session.splitlines()
        code, output = run(command, tmp_path)
        assert "Traceback" not in output
        assert code == 0 or shown, output
        for line in shown:
            for part in line.split("..."):
                assert words(part) in words(output), f"{command} no longer prints {line!r}"


def printed_by_each_cell(tutorial, folder):
    cells = [cell["code"] for cell in CELL.finditer(tutorial.read_text())]
    (folder / "tutorial.py").write_text("print(end='\\f')\n".join(cells))
    done = forked.python("tutorial.py", cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split("\f")


def without_digits(text):
    return re.sub(r"[-+]?\d+(\.\d+)?", "#", text)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_and_draws_what_it_shows(page, tmp_path):
    text = page.read_text()
    for cell, printed in zip(
        CELL.finditer(text), printed_by_each_cell(page, tmp_path), strict=True
    ):
        blur = without_digits if cell["varies"] else str
        assert words(blur(printed)) == words(blur(cell["shown"] or ""))
    pictures = {Path(target).name for target in PICTURE.findall(text)}
    assert pictures
    assert pictures == {path.name for path in tmp_path.glob("*.png")}


def rewrite(tutorial):
    text = tutorial.read_text()
    with TemporaryDirectory() as folder:
        outputs = zip(
            CELL.finditer(text), printed_by_each_cell(tutorial, Path(folder)), strict=True
        )
        for cell, printed in reversed(list(outputs)):
            if cell["shown"] is not None:
                text = text[: cell.start("shown")] + printed + text[cell.end("shown") :]
        for target in PICTURE.findall(text):
            shutil.copy(Path(folder, Path(target).name), tutorial.parent / target)
    tutorial.write_text(re.sub(r" +$", "", text, flags=re.MULTILINE))


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


if __name__ == "__main__":
    rewrite(Path(sys.argv[1]))
