"""Every function, class and test that docs/paper.md names is where it says."""

import ast
import re

import pytest

from theorems.programs import ROOT

PAGE = (ROOT / "docs/paper.md").read_text()
#: As in "`Solo` and `Broadcast` in `scripted/trivial.py`".
CODE = re.compile(r"((?:`[\w.]+`(?:, | and )?)+) in `(\S+?\.py)`")


def definitions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield prefix + child.name
            yield from definitions(child, f"{prefix}{child.name}.")


@pytest.mark.parametrize(("names", "file"), sorted(set(CODE.findall(PAGE))))
def test_the_map_names_code_that_exists(names, file):
    folder = "" if file.startswith(("caos_env/", "scripts/", "tests/")) else "agents/caos_agents"
    defined = definitions(ast.parse((ROOT / folder / file).read_text()))
    assert set(re.findall(r"`(.+?)`", names)) <= set(defined)


def test_the_map_names_tests_that_exist():
    suite = "".join(file.read_text("utf-8") for file in ROOT.glob("tests/**/test_*.py"))
    assert set(re.findall(r"`(test_\w+)`", PAGE)) <= set(re.findall(r"def (test_\w+)", suite))


def test_every_row_of_the_map_has_its_code_and_a_test():
    text = PAGE.partition("## What the paper allows")[0]
    rows = [line for line in text.splitlines() if re.match(r"\| (?!in the paper)", line)]
    assert len(rows) > 15
    for row in rows:
        *_, code, test, _ = row.split("|")
        assert CODE.search(code), row
        assert re.search(r"`test_\w+`", test), row


#: Every numbered item of arXiv 2605.13145, but for the appendix's restatements.
NUMBERED = {
    "Protocol": "1",
    "Algorithm": "2 3 4 5 6 7 8 9 10 11",
    "Definition": "3.1 A.2 A.9",
    "Property": "A.4 A.5 A.6",
    "Lemma": "3.3 A.10 B.1 D.1",
    "Theorem": "3.4 4.1 4.2 4.4 4.5 A.11 C.3 C.4",
    "Remark": "3.2 3.5 4.3 A.3",
}


def test_every_numbered_item_of_the_paper_has_a_row():
    firsts = re.findall(r"^\| ([^|]+) \|", PAGE, re.MULTILINE)
    mapped = set(re.findall(r"([A-Z][a-z]+) ([\w.]+)", " | ".join(firsts)))
    assert {(kind, each) for kind in NUMBERED for each in NUMBERED[kind].split()} <= mapped
