"""Runs the cells of a sweep that aren't stored yet."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caos_agents.experiments.cells import Cell, Outcome, coordinates
from caos_agents.experiments.grid import Grid, read_grid
from caos_agents.experiments.labels import labels
from caos_agents.experiments.results import write_table
from caos_agents.experiments.running import cluster, usercode
from caos_agents.experiments.running.measuring import run_cell
from caos_agents.experiments.running.workers import run_on_cores
from caos_agents.experiments.store import Index, Record, Store
from caos_agents.files import PathLike, shown
from caos_agents.machine import cores
from caos_agents.planning import progress
from caos_env import CaosError, inputs
from caos_env.registry import loaded_plugins

MAX_WORKERS = 1_024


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


def sweep(
    file: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    ray: str | None = None,
    approximate: bool = False,
) -> Sweep:
    """Run a sweep file, or the table that one would hold, and store each cell in `out` at once.

    It uses `workers` processes (one a core by default, and 0 for just this one), or else the Ray
    cluster at the address `ray`. Called again, it runs only the cells that haven't finished.
    """
    if workers is not None and ray is not None:
        raise CaosError("workers is for this machine's cores; a Ray cluster uses all of its own")
    count = cores() if workers is None else inputs.whole("workers", workers, 0, MAX_WORKERS)
    grid, store = read_grid(file, approximate), Store(out)
    if ray is not None:
        _check_for_cluster(grid, ray)
    ids = [cell.id for cell in grid.cells]
    with store.locked("sweep") as earlier:
        done = {cell for cell in {*ids, *earlier} if store.is_done(cell)}
        if done and done.isdisjoint(ids):
            raise _another_sweep(store, next(store.records(sorted(done))), grid.cells[0])
        store.write_index(Index("sweep", ids))
        waiting = [cell for cell in grid.cells if cell.id not in done]
        reasons = _store_all(store, _outcomes(waiting, grid, count, ray), len(waiting))
    named = zip(
        ids, labels([cell.settings for cell in grid.cells]) if reasons else ids, strict=True
    )
    failures = [Failure(cell, label, reasons[cell]) for cell, label in named if cell in reasons]
    ran, reused = len(waiting) - len(failures), len(ids) - len(waiting)
    return Sweep(store.folder, len(ids), ran, reused, failures, len(done) - reused)


def _check_for_cluster(grid: Grid, address: str) -> None:
    if not usercode.can_be_imported(grid.modules):
        raise CaosError(
            "a cluster can't import a script or a notebook; put its classes in a module"
        )
    cluster.check_cluster(address)


def _outcomes(
    cells: Sequence[Cell], grid: Grid, workers: int, ray: str | None
) -> Generator[Outcome, None, None]:
    if not cells:
        return
    plugins = list(dict.fromkeys([*loaded_plugins(), *grid.modules]))
    if ray is not None:
        yield from cluster.run_on_cluster(cells, plugins, ray)
    elif workers and usercode.can_be_imported(plugins):
        yield from run_on_cores(cells, plugins, workers)
    else:
        yield from map(run_cell, cells)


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


def _another_sweep(store: Store, stored: Record, new: Cell) -> CaosError:
    before, now = (
        coordinates(each)
        | {f"the digest of {name}": text for name, text in each["code"].items()}
        | {"audit": each["audit"] is not None}
        for each in (stored, new.settings)
    )
    changes = [
        f"{key} was {_value(before.get(key))} and is {_value(now.get(key))}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]
    return CaosError(
        f"{shown(store.folder)} holds a sweep with other settings, and this one has none of its "
        f"cells ({'; '.join(changes[:4])}); choose another folder, or keep the old values in [grid]"
    )


def _value(value: object) -> str:
    return "not set" if value is None else inputs.quoted(value)
