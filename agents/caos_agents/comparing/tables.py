"""Figures as the columns of a table, or the keys of a document."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from caos_agents.valuing.simulation import Estimate

Row: TypeAlias = dict[str, Any]


def columns(**figures: Estimate | None) -> Row:
    """Each figure under its name, with the ends of its interval under `_low` and `_high`."""
    return {
        name + end: value
        for name, figure in figures.items()
        for end, value in zip(("", "_low", "_high"), figure or (None,) * 3, strict=True)
    }


def without_nans(row: Mapping[Any, Any]) -> Row:
    """A row as JSON can hold it."""
    return {key: value if value == value else None for key, value in row.items()}


def joined(*notes: str | None) -> str:
    """Those that say something, as one cell."""
    return "; ".join(filter(None, notes))
