"""Runs the cells of a sweep that aren't stored yet."""

import html
import pprint
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from caos_agents.experiments.cells import LOADED, Cell, Outcome, coordinates
from caos_agents.experiments.grid import Grid, read_grid
from caos_agents.experiments.labels import labels
from caos_agents.experiments.results import load_results, write_table
from caos_agents.experiments.running import cluster
from caos_agents.experiments.running.parcel import NOT_SENT, Parcel, packages
from caos_agents.experiments.running.runner import Runner, serving
from caos_agents.experiments.store import Index, Store, digest
from caos_agents.files import PathLike, shown
from caos_agents.support.machine import cores
from caos_agents.support.progress import progress
from caos_agents.support.workers import Pool, WorkerDiedError
from caos_env import CaosError
from caos_env.support import inputs

MAX_WORKERS = 1_024
_NEVER_REUSED = (
    "Your code uses something that can't be compared, such as a lock, an open file or eval, so its "
    "cells run again every time."
)


@dataclass(frozen=True)
class Failure:
    """A cell that didn't finish. The next run tries it again."""

    cell: str
    #: The settings that tell it from the other cells.
    label: str
    reason: str


@dataclass(frozen=True)
class Sweep:
    """What one run of a sweep did. `cells` = `ran` + `reused` + the number of `failures`."""

    folder: Path
    cells: int
    ran: int
    reused: int
    failures: list[Failure]
    #: Finished cells that the last run had and this grid hasn't. They are kept, but not listed.
    set_aside: int
    #: What else the caller should know, as sentences, the notes on her own parts among them.
    notes: list[str] = field(default_factory=list)

    def _repr_html_(self) -> str:
        """In a notebook: this summary, over the folder's results as a table."""
        table = load_results(self.folder).to_html(max_rows=30)
        return f"<pre>{html.escape(pprint.pformat(self))}</pre>{table}"


def sweep(
    file: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    ray: str | None = None,
    approximate: bool = False,
) -> Sweep:
    """Run a sweep file, or the table that one would hold, and store each cell in `out` at once.

    A table may have a class wherever a file has a name. It uses `workers` processes (one a core by
    default, and 0 for just this one), or else the Ray cluster at the address `ray`. Called again,
    it runs only the cells that haven't finished.
    """
    if workers is not None and ray is not None:
        raise CaosError("workers is for this machine's cores; a Ray cluster uses all of its own")
    count = cores() if workers is None else inputs.whole("workers", workers, 0, MAX_WORKERS)
    grid, store = read_grid(file, approximate), Store(out)
    if ray is not None:
        cluster.check_cluster(ray)
    ids = [cell.id for cell in grid.cells]
    with store.locked("sweep") as earlier:
        done = {cell for cell in {*ids, *earlier} if store.is_done(cell)}
        if done and done.isdisjoint(ids):
            _check_same_sweep(store, sorted(done), grid.cells)
        store.write_index(Index("sweep", ids))
        waiting = [cell for cell in grid.cells if not (cell.id in done and cell.reusable)]
        notes = [*store.damage(), *grid.notes]
        if not all(cell.reusable for cell in waiting):
            notes.append(_NEVER_REUSED)
        reasons = _store_all(store, _outcomes(waiting, grid, count, ray, notes), len(waiting))
        for record in store.records(cell.id for cell in grid.cells if cell.settings["code"]):
            notes += record.get("notes", ())
    return Sweep(
        folder=store.folder,
        cells=len(ids),
        ran=len(waiting) - len(reasons),
        reused=len(ids) - len(waiting),
        failures=_failures(grid.cells, reasons) if reasons else [],
        set_aside=len(done - set(ids)),
        notes=list(dict.fromkeys(notes)),
    )


def _failures(cells: Sequence[Cell], reasons: Mapping[str, str]) -> list[Failure]:
    named = zip(cells, labels([cell.settings for cell in cells]), strict=True)
    return [Failure(c.id, label, reasons[c.id]) for c, label in named if c.id in reasons]


def _outcomes(
    cells: Sequence[Cell], grid: Grid, workers: int, ray: str | None, notes: list[str]
) -> Generator[Outcome, None, None]:
    here = Runner(lambda: grid.code)
    if not cells or (ray is None and not workers):
        yield from map(here.run, cells)
    elif ray is not None:
        yield from cluster.run_on_cluster(cells, Parcel.of(grid.code), packages(grid.code), ray)
    else:
        prepare = partial(serving, Parcel.of(grid.code))
        with Pool([cell.settings for cell in cells], prepare, workers) as pool:
            for n, answer in pool.results():
                if isinstance(answer, WorkerDiedError):
                    outcome = cells[n].failed(str(answer))
                else:
                    outcome = Outcome.decode(answer)
                if (reason := outcome.record.get("error", "")).startswith(NOT_SENT):
                    notes.append(f"The cells ran in this process, since {reason}.")
                    outcome = here.run(cells[n])
                yield outcome


def _store_all(
    store: Store, outcomes: Generator[Outcome, None, None], total: int
) -> dict[str, str]:
    """Store each outcome as it comes, and return the reasons of those that failed."""
    reasons = {}
    try:
        with closing(outcomes), progress(f"Running {total:,} cells", total) as advance:
            advance(0)
            for record, policies in outcomes:
                _carry_on_later(store.write, record, policies)
                if record["status"] == "failed":
                    reasons[record["id"]] = record["error"]
                advance()
    except BaseException:
        with suppress(CaosError):
            write_table(store)
        raise
    _carry_on_later(write_table, store)
    return reasons


def _carry_on_later(write: Any, *arguments: Any) -> None:
    try:
        write(*arguments)
    except CaosError as error:
        raise CaosError(f"{error}. Finished cells are kept; the same command carries on") from error


def _check_same_sweep(store: Store, stored: Sequence[str], cells: Sequence[Cell]) -> None:
    """Refuse a sweep that has none of the folder's cells, unless only its loaded code is new."""
    ours = {digest(_visible(cell.settings)) for cell in cells}
    if any(digest(_visible(record)) in ours for record in store.records(stored)):
        return
    before, now = _visible(next(store.records(stored))), _visible(cells[0].settings)
    changes = [
        f"{key} was {_value(before.get(key))} and is {_value(now.get(key))}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]
    raise CaosError(
        f"{shown(store.folder)} holds a sweep with other settings, and this one has none of its "
        f"cells ({'; '.join(changes[:4])}); choose another folder, or keep the old values in [grid]"
    )


def _visible(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that files hold, the user's modules among them."""
    sources = {k: v for k, v in settings["code"].items() if k not in (LOADED, "__main__")}
    digests = {f"the digest of {name}": text for name, text in sources.items()}
    return coordinates(settings) | digests | {"audit": settings["audit"] is not None}


def _value(value: object) -> str:
    return "not set" if value is None else inputs.quoted(value)
