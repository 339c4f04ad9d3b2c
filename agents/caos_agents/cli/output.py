"""Tables for people, and JSON for programs."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

#: The exit status after Ctrl-C.
INTERRUPTED = 130


def console() -> "Console":
    """Standard output. Text is printed as it is, never read as markup."""
    from rich.console import Console

    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 1000  # A file or a pipe has no edge to wrap at.
    return plain


def say(*lines: str) -> None:
    """Print lines, with any control characters in them made visible."""
    for line in lines:
        console().print(_printable(line))


def print_json(document: object) -> None:
    """Print one JSON document."""
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are words, and the rest numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(
            _printable(title), justify="left" if column < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_printable, row))
    console().print(table)


def print_rows(rows: Sequence[Mapping[str, str]], left: int = 1) -> None:
    """`print_table`, for rows that each name their columns."""
    print_table(list(rows[0]), (list(row.values()) for row in rows), left)


def signed(gain: float) -> str:
    """A gain to four places, or to two figures where that would hide it."""
    return f"{gain:+.1e}" if 0 < abs(gain) < 5e-5 else f"{gain:+.4f}"


def about(value: float, low: float, high: float, places: int = 3) -> str:
    """A figure, with the half-width of its interval if it has one."""
    spread = f" ± {(high - low) / 2:.{places}f}" if low < high else ""
    return f"{value:.{places}f}{spread}"


def _printable(text: str) -> str:
    """With escapes for control characters, and for what the output's code page lacks."""
    from caos_agents.files import visible

    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    shown = "\n".join(map(visible, text.split("\n")))
    return shown.encode(encoding, "backslashreplace").decode(encoding)
