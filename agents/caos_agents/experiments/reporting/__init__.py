"""One page, and its figures, from a folder of results."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from caos_agents import files
from caos_agents.experiments.store import Store
from caos_agents.files import PathLike, shown
from caos_env import CaosError

if TYPE_CHECKING:
    from caos_agents.experiments.reporting.page import Page


def report(folder: PathLike) -> Path:
    """Write `report.html`, and each figure as PNG, PDF and CSV in `figures/`. Returns the page.

    What is damaged is left out, and named in the page and in a warning.
    """
    from caos_agents.experiments.figures.style import styled
    from caos_agents.experiments.reporting.page import render

    store = Store(folder)
    compared = store.comparisons()
    with styled():
        page = _page(store, compared)
        damage = sorted({told for each in (store, *compared.values()) for told in each.damage()})
        if not page.sections:
            nothing = f"nothing in {shown(store.folder)} has finished and is intact"
            raise CaosError(". ".join([nothing, *damage]))
        page = page._replace(warnings=[*page.warnings, *damage])
        text = render(page, files.make_folder(store.folder / "figures"))
    files.write_atomically(path := store.folder / "report.html", text)
    for told in damage:
        warnings.warn(told, stacklevel=2)
    return path


def _page(store: Store, compared: Mapping[str, Store]) -> "Page":
    from caos_agents.experiments.reporting import audits, comparisons

    if not compared:
        return audits.page(store)
    if not store.exists() or store in compared.values():
        return comparisons.page(compared)
    try:
        audited = audits.page(store)
    except CaosError as error:  # It must not take the other results down with it.
        page = comparisons.page(compared)
        return page._replace(warnings=[f"Left out: {error}", *page.warnings])
    return comparisons.added_to(audited, compared)
