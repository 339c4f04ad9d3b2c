"""One page, and its figures, from a folder of results."""

from pathlib import Path

from caos_agents import files
from caos_agents.experiments.store import Store
from caos_agents.files import PathLike


def report(folder: PathLike) -> Path:
    """Write `report.html`, and each figure as PNG, PDF and CSV in `figures/`. Returns the page."""
    from caos_agents.experiments.figures.style import styled
    from caos_agents.experiments.reporting import audits
    from caos_agents.experiments.reporting.page import render

    page_of = {"audit": audits.page, "sweep": audits.page}
    store = Store(folder)
    with styled():
        page = page_of[store.index().kind](store)
        text = render(page, files.make_folder(store.folder / "figures"))
    files.write_atomically(path := store.folder / "report.html", text)
    return path
