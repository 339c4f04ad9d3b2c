"""Lays out lines over any grid: one setting as colours, and the others as panels."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import style
from caos_agents.experiments.labels import Row, label, varying

_MOST_PANELS, _MOST_COLUMNS = 12, 4
_BEST_AS_COLOUR = ("team", "mechanism", "name", "efficient")
_LONGEST_NAME = 75
#: By panel and by name, each line's points.
_Lines = dict[str, dict[str, dict[float, Estimate]]]


class Point(NamedTuple):
    """A point of the line for the settings in `row`."""

    row: Row
    x: float
    y: Estimate


def facets(points: Sequence[Point], keys: Sequence[str], x: str, y: str) -> tuple[Figure, str]:
    """The figure, and its footnote. `keys` are the settings that may part the lines."""
    keys = varying([point.row for point in points], keys)
    hue = [next((key for key in _BEST_AS_COLOUR if key in keys), keys[-1])] if keys else []
    rest = sorted(set(keys) - set(hue), key=lambda key: (key == "agents", keys.index(key)))
    lines: _Lines = defaultdict(lambda: defaultdict(dict))
    for point in points:
        lines[label(point.row, rest)][label(point.row, hue)][point.x] = point.y
    total = sum(map(len, lines.values()))
    merged = _merge_equals(lines)
    looks = dict(zip(merged, style.LOOKS, strict=False))
    order = _row_by_row(points, rest)[:_MOST_PANELS]
    across = len({point.row[rest[-1]] for point in points}) if len(rest) > 1 else None
    columns = across if across and 1 < across <= _MOST_COLUMNS else None
    figure, grid = style.panels(len(order), 2.4, columns, sharex=True, sharey=True)
    drawn = 0
    for axes, title in zip(grid, order, strict=True):
        axes.set_title(style.wrapped(title, 26 if columns == _MOST_COLUMNS else 34))
        shown = {name: sorted(each.items()) for name, each in lines[title].items() if name in looks}
        style.lines(axes, shown, looks)
        drawn += sum(merged[name] for name in shown)
    style.name_axes(grid, x, y)
    if hue:
        style.legend(figure)
    return figure, style.some_of(drawn, total, "lines: the first in the sweep")


def _merge_equals(lines: _Lines) -> dict[str, int]:
    """Make one line, `a = b`, of those that coincide in every panel. Gives each name's count."""
    names = dict.fromkeys(name for panel in lines.values() for name in panel)
    curves = {name: [sorted(p.get(name, {}).items()) for p in lines.values()] for name in names}
    merged: dict[str, int] = {}
    for group in style.coinciding(curves):
        if len(joined := " = ".join(group)) > _LONGEST_NAME:
            merged |= dict.fromkeys(group, 1)
            continue
        merged[joined] = len(group)
        for panel in lines.values():
            if equals := [panel.pop(name) for name in group if name in panel]:
                panel[joined] = equals[0]
    return merged


def _row_by_row(points: Sequence[Point], keys: Sequence[str]) -> list[str]:
    """The panels' titles, with the last key changing fastest, and values in the sweep's order."""
    ranks: dict[str, dict[Any, int]] = {key: {} for key in keys}
    places = {
        label(p.row, keys): [ranks[key].setdefault(p.row[key], len(ranks[key])) for key in keys]
        for p in points
    }
    return sorted(places, key=places.__getitem__)
