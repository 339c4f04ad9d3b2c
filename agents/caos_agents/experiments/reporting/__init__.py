"""One page, and its figures, from a folder of results."""

from pathlib import Path

from caos_agents import files
from caos_agents.experiments.store import Store
from caos_agents.files import PathLike


def report(folder: PathLike) -> Path:
    """Write `report.html`, and each figure as PNG, PDF and CSV in `figures/`. Returns the page."""
    from caos_agents.experiments.figures import draw_all
    from caos_agents.experiments.reporting.page import render
    from caos_agents.experiments.study import Study

    store = Store(folder)
    study = Study(store)
    pictures = draw_all(study, files.make_folder(store.folder / "figures"))
    page = store.folder / "report.html"
    files.write_atomically(page, render(study, pictures))
    return page
