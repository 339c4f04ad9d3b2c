"""Stored cells as one table, with a row for each cell and probe."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from caos_agents import files
from caos_agents.audit import Estimate
from caos_agents.experiments.cells import coordinates
from caos_agents.experiments.labels import completed
from caos_agents.experiments.store import COMPARISONS, Record, Store
from caos_agents.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

VALUES = ("solo", "caos", "caos_efficient", "obedient", "first_best", "rounds_together")
_OF_PROBE = ("payoff", "gain", "low", "high", "exact")
_RESULTS = ("seat", "verdict", "kind", "probe", *_OF_PROBE, "compliant", *VALUES)
_LAST = ("policy", "status", "error")
#: A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA = tuple("=+-@\N{FULLWIDTH EQUALS SIGN}\N{FULLWIDTH PLUS SIGN}")


def load_results(folder: PathLike) -> "pd.DataFrame":
    """The rows of `results.csv`, read from the cells, so it works in mid-sweep or after a kill."""
    import pandas as pd

    columns, rows = _table(Store(folder))
    return pd.DataFrame(rows, columns=columns)


def write_table(store: Store) -> None:
    """Write `results.csv`."""
    columns, rows = _table(store)
    text = as_csv(columns, ([row.get(column) for column in columns] for row in rows))
    files.write_atomically(store.folder / "results.csv", text)


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text stays text: what could pass for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def value_of(record: Record, name: str, seat: int | None) -> Estimate | None:
    """One of the game's values, for a seat or as the mean of all. `None` if it wasn't computed."""
    value = record["values"].get(name)
    if value is None:
        return None
    interval = record["values"].get("intervals", {}).get(name)
    if isinstance(value, list):
        bounds = interval or [(each, each) for each in value]
        seats = [(each, *pair) for each, pair in zip(value, bounds, strict=True)]
        return Estimate(*(map(fmean, zip(*seats, strict=True)) if seat is None else seats[seat]))
    return Estimate(value, *(interval or (value, value)))


def compliant_of(audit: Mapping[str, Any]) -> Estimate:
    """A stored audit's compliant payoff."""
    value = audit["compliant"]
    return Estimate(value, *audit["intervals"].get("compliant", (value, value)))


def _as_text(value: Any) -> Any:
    if isinstance(value, str):
        risky = value.lstrip().startswith(_FORMULA) or value.startswith(("\t", "\r"))
        return ("'" * risky + value).encode(errors="backslashreplace").decode()
    return None if value != value else value


def _table(store: Store) -> tuple[list[str], list[dict[str, Any]]]:
    kind, cells = store.index()
    if kind in COMPARISONS:
        rows = [row for record in store.records(cells) for row in record["rows"]]
        return list(dict.fromkeys(key for row in rows for key in row)), rows
    settings, results = [], []
    for record in store.records(cells):
        settings.append({"cell": record["id"]} | coordinates(record))
        results.append(list(_rows(record)))
    settings = completed(settings)
    rows = [cell | row for cell, own in zip(settings, results, strict=True) for row in own]
    first = [key for key in (settings[0] if settings else ["cell"]) if key not in _RESULTS]
    present = {key for row in rows for key in row}
    bounds = [f"{name}_{side}" for name in ("compliant", *VALUES) for side in ("low", "high")]
    return [*first, *_RESULTS, *(key for key in bounds if key in present), *_LAST], rows


def _rows(record: Record) -> Iterator[dict[str, Any]]:
    """A cell that failed, or has no audit, is one row with no probe."""
    if record["status"] == "failed":
        yield {"seat": None, "status": "failed", "error": record["error"]}
    elif not record["audits"]:
        yield {"seat": None, "status": "done"} | _values(record, None)
    for audit in record.get("audits", ()):
        shared = {"seat": audit["seat"], "verdict": audit["verdict"], "status": "done"}
        shared |= _values(record, audit["seat"]) | _columns("compliant", compliant_of(audit))
        for probe in audit["probes"]:
            named = {"kind": probe["kind"], "probe": probe["name"], "policy": probe.get("policy")}
            yield shared | named | {key: probe[key] for key in _OF_PROBE}


def _values(record: Record, seat: int | None) -> dict[str, float]:
    row: dict[str, float] = {}
    for name in VALUES:
        row |= _columns(name, value_of(record, name, seat))
    return row


def _columns(name: str, estimate: Estimate | None) -> dict[str, float]:
    if estimate is None:
        return {}
    bounds = {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return {name: estimate.value} | (bounds if estimate.low < estimate.high else {})
