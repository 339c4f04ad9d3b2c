"""Tells cells apart in as few words as will do."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from caos_agents.audit.options import Options
from caos_agents.experiments.cells import coordinates
from caos_agents.experiments.store import digest
from caos_agents.files import visible

Row = Mapping[str, Any]

#: A stored game leaves these out where they are 0.
FRICTIONS = ("tell_cost", "loss")
_COUNTED = {"agents": "agent", "arms": "arm", "horizon": "round"}
_BARE = ("name", "mechanism", "team", "algorithm")
#: A reader would not guess that one of these changes along with another.
_MAIN = ("agents", "arms", "horizon", "prior", "team", "mechanism")
#: A prior's table with more characters would crowd a figure. The CSV files have it.
_LONGEST_TABLE = 40


def completed(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Coordinates with the same keys in all. A cell that doesn't set an option has its default."""
    keys = dict.fromkeys(key for row in rows for key in row)
    blank = {key: getattr(Options, key, None) if key != "deviators" else None for key in keys}
    blank |= {key: 0.0 for key in FRICTIONS if key in keys}
    return [blank | dict(row) for row in rows]


def varying(rows: Sequence[Row], keys: Iterable[str] | None = None) -> list[str]:
    """The keys that tell the rows apart.

    A minor key is left out if it follows from earlier ones, and a main key if from the name.
    """
    needed: list[str] = []
    for key in (rows[0] if rows else ()) if keys is None else keys:
        known = [each for each in needed if each == "name" or key not in _MAIN]
        if _kinds(rows, [*known, key]) > _kinds(rows, known):
            needed.append(key)
    return needed


def label(row: Row, keys: Iterable[str]) -> str:
    """Such as `3 agents, ucb, relay off`. Control characters are made visible."""
    text = ", ".join(filter(None, (_phrase(key, row[key]) for key in keys)))
    return visible(text)


def labels(cells: Sequence[Mapping[str, Any]]) -> list[str]:
    """A label for each of these settings or records."""
    rows = completed([coordinates(cell) for cell in cells])
    keys = varying(rows)
    return [label(row, keys) or label(row, ("name", "mechanism")) for row in rows]


def axis_name(key: str) -> str:
    """A setting's name on an axis."""
    meanings = {"tell_cost": "the price of telling one agent", "loss": "the share of messages lost"}
    return f"{key} ({meanings[key]})" if key in meanings else key


def _kinds(rows: Sequence[Row], keys: Sequence[str]) -> int:
    return len({tuple(row[key] for key in keys) for row in rows})


def _phrase(key: str, value: Any) -> str:
    if value is None or key in _BARE:
        return str(value or "")
    if key in _COUNTED:
        return f"{value} {_COUNTED[key]}{'s' * (value != 1)}"
    if key == "prior":
        return f"{value} prior"
    if key == "seat" and isinstance(value, str) and value != "all":
        return value
    if key in FRICTIONS:
        return f"{key.replace('_', ' ')} {value:g}"
    if key == "efficient":
        return "EOER" if value else "OER"
    word = key.removeprefix("prior.").removeprefix("mechanism.").replace("_", " ").replace(".", " ")
    if isinstance(value, bool):
        return f"{word} {'on' if value else 'off'}"
    if isinstance(value, str) and value.startswith(("[[", "{")) and len(value) > _LONGEST_TABLE:
        return f"{word} {value[:12]}... ({digest(value)[:6]})"
    return f"{word} {value}"
