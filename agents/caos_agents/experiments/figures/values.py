"""How a game's values change over a grid of sizes."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from caos_agents.audit import Estimate
from caos_agents.experiments.figures.facets import Point, facets
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.labels import axis_name, varying
from caos_agents.experiments.study import Case, Study
from caos_agents.planning import TIE

_AS_X = ("horizon", "agents", "arms", "explore_rounds", "tell_cost")
#: The settings on which the values depend, besides the prior's fields.
_OF_VALUES = (*_AS_X, "prior", "team", "efficient")


def share(study: Study) -> Chart | None:
    """How much of the way from solo to first-best CAOS gets."""
    drawn = _over_sizes(study, _share, "way from solo to first-best")
    if drawn is None:
        return None
    figure, rest, data = drawn
    figure.axes[0].set_ylim(-0.04, 1.04)
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    caption = "Exact values, as the mean over the agents. 0% is playing alone, 100% the best plan."
    return Chart("What CAOS wins of what there is to win", caption, figure, data, rest)


def _share(case: Case) -> tuple[Estimate, dict[str, float]] | None:
    names = "solo", "caos_efficient" if case.row["efficient"] else "caos", "first_best"
    solo, caos, best = (case.value(name, whole_team=True) for name in names)
    if not (solo and caos and best) or best.value - solo.value <= TIE:
        return None
    way = (caos.value - solo.value) / (best.value - solo.value)
    parts = {"solo": solo.value, "caos": caos.value, "first_best": best.value}
    return Estimate.exactly(way), parts


def stopping(study: Study) -> Chart | None:
    """OER against EOER, if they differ anywhere."""
    edges = [found[0] for case in study.cases if (found := _edge(case))]
    if all(max(edge.high, -edge.low) <= TIE for edge in edges):
        return None
    drawn = _over_sizes(study, _edge, "OER's payoff less EOER's")
    if drawn is None:
        return None
    figure, rest, data = drawn
    caption = (
        "OER lets a part of the team carry on, and EOER all or none. Exact values: the line is "
        "the mean over the agents, and the band runs from the one who gains least to most."
    )
    return Chart("OER against EOER", caption, figure, data, rest)


def _edge(case: Case) -> tuple[Estimate, dict[str, float]] | None:
    values = case.runs[0].record["values"]
    if not (values.get("caos") and values.get("caos_efficient")):
        return None
    edges = [a - b for a, b in zip(values["caos"], values["caos_efficient"], strict=True)]
    means = {key: sum(values[key]) / len(edges) for key in ("caos", "caos_efficient")}
    return Estimate(sum(edges) / len(edges), min(edges), max(edges)), means


def _over_sizes(
    study: Study, measure: Callable[[Case], tuple[Estimate, dict[str, float]] | None], y: str
) -> tuple[Figure, str, list[dict[str, Any]]] | None:
    """A measure against a size that the sweep varies. `None` if none has three values."""
    found = [(case.row, *each) for case in study.cases if (each := measure(case))]
    rows = [row for row, _, _ in found]
    keys = varying(rows, [k for k in study.cases[0].row if k.partition(".")[0] in _OF_VALUES])
    numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in rows)]
    numeric = [key for key in numeric if len({row[key] for row in rows}) > 2]
    x = next((key for key in (*_AS_X, *numeric) if key in numeric), None)
    if x is None:
        return None
    points = [Point(row, row[x], estimate) for row, estimate, _ in found]
    figure, rest = facets(points, [key for key in keys if key != x], axis_name(x), y)
    rest += " These values assume that no message is lost." * study.lossy
    data = {
        tuple(row[key] for key in keys): {key: row[key] for key in keys} | parts | value._asdict()
        for row, value, parts in found
    }
    return figure, rest, list(data.values())
