"""Every name that docs/paper.md links to is defined in the file that it links to."""

import ast
import re

import pytest

from theorems.programs import ROOT

DOCS = ROOT / "docs"
LINKS = re.findall(r"\[`([\w.]+)`\]\((\S+?\.py)\)", (DOCS / "paper.md").read_text())


def definitions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield prefix + child.name
            yield from definitions(child, f"{prefix}{child.name}.")


@pytest.mark.parametrize(("name", "file"), sorted(set(LINKS)))
def test_the_map_names_what_exists(name, file):
    assert name in set(definitions(ast.parse((DOCS / file).read_text())))


def test_every_row_of_the_map_has_its_code_and_a_test():
    text = (DOCS / "paper.md").read_text().partition("## What the paper allows")[0]
    rows = [line for line in text.splitlines() if re.match(r"\| (?!in the paper)", line)]
    assert len(rows) > 15
    for row in rows:
        *_, code, test, _ = row.split("|")
        assert re.search(r"\]\(\.\./(agents|caos_env|scripts)/", code), row
        assert re.search(r"\[`test_\w+`\]\(\.\./tests/", test), row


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
    firsts = re.findall(r"^\| ([^|]+) \|", (DOCS / "paper.md").read_text(), re.MULTILINE)
    mapped = set(re.findall(r"([A-Z][a-z]+) ([\w.]+)", " | ".join(firsts)))
    assert {(kind, each) for kind in NUMBERED for each in NUMBERED[kind].split()} <= mapped
