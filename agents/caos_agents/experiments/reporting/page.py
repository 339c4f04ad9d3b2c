"""A report as plain records, and as HTML. The template escapes all that it is given."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from caos_agents.experiments.figures import saving
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.store import Record


class Section(NamedTuple):
    """A part of a page, in this order. One with nothing under its title is left out."""

    #: Its id in the page, and the name of its chart's files.
    name: str
    #: By default the chart's. With "" the section carries on from the one before.
    title: str | None = None
    text: str = ""
    items: Sequence[str] = ()
    #: A table, whose first `left` columns are words, and the rest numbers.
    rows: Sequence[Mapping[str, str]] = ()
    left: int = 1
    chart: Chart | None = None
    small_print: str = ""


class Page(NamedTuple):
    """All that a report says."""

    title: str
    headline: str
    #: The game, in a line.
    setting: str
    sections: Sequence[Section]
    #: The cells that it is made from, whose packages it lists.
    records: Iterable[Record]
    warnings: Sequence[str] = ()
    #: An audit's, which colours the header.
    verdict: str = ""


def render(page: Page, figures: Path) -> str:
    """The page as one file. Its charts are also saved in `figures`, and older ones removed."""
    pictures = {}
    for section in page.sections:
        if section.chart:
            pictures[section.name] = saving.save(section.chart, figures / section.name)
        else:
            saving.remove(figures / section.name)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    used = dict.fromkeys(each for record in page.records for each in record["packages"].items())
    packages = ", ".join(f"{package} {version}" for package, version in used)
    text = environment.from_string(template).render(page=page, pictures=pictures, packages=packages)
    return text.encode(errors="backslashreplace").decode()
