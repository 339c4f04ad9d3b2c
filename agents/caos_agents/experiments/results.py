"""Stored cells as one table, with a row for each cell and probe."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from caos_agents import files
from caos_agents.audit import Estimate
from caos_agents.experiments.cells import coordinates
from caos_agents.experiments.labels import completed
from caos_agents.experiments.store import COMPARISONS, Record, Store
from caos_agents.files import PathLike
from caos_agents.valuing.known_values import value_for

if TYPE_CHECKING:
    import pandas as pd

VALUES = ("solo", "caos", "caos_efficient", "obedient", "first_best", "rounds_together")
_OF_PROBE = ("payoff", "gain", "low", "high", "exact")
_RESULTS = ("seat", "verdict", "kind", "probe", *_OF_PROBE, "compliant", *VALUES)
_LAST = ("policy", "status", "error")
#: A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA = tuple("=+-@\N{FULLWIDTH EQUALS SIGN}\N{FULLWIDTH PLUS SIGN}")


def load_results(folder: PathLike) -> "pd.DataFrame":
    """The rows of `results.csv`, read from the cells, so it works in mid-sweep or after a kill.

    A damaged cell is left out, with a warning.
    """
    import pandas as pd

    columns, rows = _table(store := Store(folder))
    for damage in store.damage():
        warnings.warn(damage, stacklevel=2)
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


def stored_value(record: Record, name: str, seats: Sequence[int] | None) -> Estimate | None:
    """One of the game's values, as the mean of some seats or of all. `None` if not computed."""
    values = record["values"]
    return None if values.get(name) is None else value_for(values, name, seats)


def seats_of(audit: Mapping[str, Any]) -> list[int]:
    """The seats that deviate in a stored audit."""
    return audit.get("together") or [audit["seat"]]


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
        rows = [row | {"cell": each["id"]} for each in store.records(cells) for row in each["rows"]]
        return list(dict.fromkeys(key for row in rows for key in row)), rows
    settings, results = [], []
    for record in store.records(cells):
        settings.append({"cell": record["id"]} | coordinates(record))
        results.append(list(_rows(record)))
    settings = completed(settings)
    rows = [cell | row for cell, own in zip(settings, results, strict=True) for row in own]
    first = [key for key in (settings[0] if settings else ["cell"]) if key not in _RESULTS]
    present = dict.fromkeys(key for row in rows for key in row)
    bounds = [f"{name}_{side}" for name in ("compliant", *VALUES) for side in ("low", "high")]
    of_pacts = [k for k in present if k.startswith(("together", "gain_of_")) and k not in first]
    bounds += ["epsilon_low", "epsilon_high"]
    return [*first, *_RESULTS, *(k for k in bounds if k in present), *of_pacts, *_LAST], rows


def _rows(record: Record) -> Iterator[dict[str, Any]]:
    """A cell that failed, or has no audit, is one row with no probe."""
    if record["status"] == "failed":
        yield {"seat": None, "status": "failed", "error": record["error"]}
    elif not record["audits"]:
        yield {"seat": None, "status": "done"} | _values(record, None)
    for audit in record.get("audits", ()):
        shared = {"seat": audit["seat"], "verdict": audit["verdict"], "status": "done"}
        shared |= _values(record, seats_of(audit)) | _columns("compliant", compliant_of(audit))
        if epsilon := audit["epsilon"]:
            shared |= {"epsilon_low": epsilon["low"], "epsilon_high": epsilon["high"]}
        if "together" in audit:
            shared["together"] = ",".join(map(str, audit["together"]))
        for probe in audit["probes"]:
            named = {"kind": probe["kind"], "probe": probe["name"], "policy": probe.get("policy")}
            split = {f"gain_of_{each['seat']}": each["gain"] for each in probe.get("by_seat", ())}
            yield shared | named | {key: probe[key] for key in _OF_PROBE} | split


def _values(record: Record, seats: Sequence[int] | None) -> dict[str, float]:
    row: dict[str, float] = {}
    for name in VALUES:
        row |= _columns(name, stored_value(record, name, seats))
    return row


def _columns(name: str, estimate: Estimate | None) -> dict[str, float]:
    if estimate is None:
        return {}
    bounds = {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return {name: estimate.value} | (bounds if estimate.low < estimate.high else {})
