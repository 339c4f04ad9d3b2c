"""One page, and its figures, from a folder of results."""

from pathlib import Path

from caos_agents import files
from caos_agents.experiments.store import Store
from caos_agents.files import PathLike


def report(folder: PathLike) -> Path:
    """Write `report.html`, and each figure as PNG, PDF and CSV in `figures/`. Returns the page."""
    from caos_agents.experiments.figures.style import styled
    from caos_agents.experiments.reporting import audits, comparisons
    from caos_agents.experiments.reporting.page import render

    store = Store(folder)
    compared = store.comparisons()
    with styled():
        if not compared:
            page = audits.page(store)
        elif store.exists() and store not in compared.values():
            page = comparisons.added_to(audits.page(store), compared)
        else:
            page = comparisons.page(compared)
        text = render(page, files.make_folder(store.folder / "figures"))
    files.write_atomically(path := store.folder / "report.html", text)
    return path
