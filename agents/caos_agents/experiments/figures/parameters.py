"""How payoffs and gains change with a friction, or a parameter of the mechanism or the team."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.facets import Point, facets
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.labels import FRICTIONS, axis_name, label
from caos_agents.experiments.study import Case, Study


def gain(study: Study) -> Chart | None:
    """The best probe's gain."""
    if (x := _parameter(study)) is None:
        return None
    best = {case: score for case in study.audited if (score := case.best_of())}
    figure, rest = _against(study, x, {case: best[case].gain for case in best}, "best gain")
    data = [
        study.tags(case)
        | {x: case.row[x], "compliant": case.compliant.value, "probe": score.name}
        | score.gain._asdict()
        for case, score in best.items()
    ]
    caption = "The best probe's gain over complying. A cheat pays wherever it is above zero."
    return Chart(f"Gain by {x}", caption, figure, data, f"The highest gain of any probe.{rest}")


def worth(study: Study) -> Chart | None:
    """What complying adds to playing alone."""
    if (x := _parameter(study)) is None:
        return None
    added = {
        case: _less(case.compliant, solo) for case in study.audited if (solo := case.value("solo"))
    }
    figure, rest = _against(study, x, added, "complying less playing alone")
    data = [
        study.tags(case) | {x: case.row[x], "compliant": case.compliant.value} | each._asdict()
        for case, each in added.items()
    ]
    caption = "What the mechanism is worth: the payoff when all comply, less that of playing alone."
    return Chart(f"What complying earns, by {x}", caption, figure, data, rest)


def trade_off(study: Study) -> Chart | None:
    """What complying earns against what a cheat gains, as a parameter of the mechanism varies."""
    if (x := _parameter(study)) is None or not x.startswith("mechanism."):
        return None
    keys = [key for key in study.keys if key != x]
    paths: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for case in study.audited:
        solo, best = case.value("solo"), case.best_of()
        if solo and best and type(case.row[x]) in (int, float) and case.compliant.value > 0:
            paths[label(case.row, keys)].append(
                study.tags(case)
                | {x: case.row[x], "worth": case.compliant.value - solo.value}
                | _in_percent(case, best.gain.value)
            )
    if not (titles := list(paths)[: style.PANELS]):
        return None
    one_game = all(key.startswith("mechanism") for key in keys)
    figure, grid = style.panels(len(titles), 2.6, sharex=one_game, sharey=one_game)
    for axes, title in zip(grid, titles, strict=True):
        rows = sorted(paths[title], key=lambda row: row[x])
        points = [(row["gain_percent"], row["worth"]) for row in rows]
        axes.plot(*zip(*points, strict=True), fillstyle="none", **style.LOOKS[0])
        for row, point in zip(rows, points, strict=True):
            if (ceiling := row["ceiling_percent"]) is not None:
                ends = [point[0], ceiling], [point[1]] * 2
                axes.plot(*ends, color=style.GREY, marker="|", markevery=[1], zorder=1)
            axes.annotate(f"{row[x]:g}", point, (5, 4), textcoords="offset points", size=8)
        axes.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
        axes.set_title(style.wrapped(title))
        axes.margins(0.12)
    style.name_axes(grid, "best gain (% of the payoff)", "worth (rewards)")
    caption = "Worth is complying less playing alone. A designer wants the top left."
    footnote = f"Each point is labelled with its {x}. Intervals are not drawn."
    if any(case.best_of("bounds") for case in study.audited):
        footnote += " A grey line runs from the sure gain to the proved ceiling."
    footnote += style.some_of(len(titles), len(paths), "games: the first in the sweep")
    data = [row for rows in paths.values() for row in rows]
    return Chart("Payoff against a cheat's gain", caption, figure, data, footnote)


def _in_percent(case: Case, gain: float) -> dict[str, float | None]:
    """The best probe's gain, or the ends of a proved range, as shares of the payoff."""
    scale, ceiling = 100 / case.compliant.value, None
    if case.best_of("bounds") and case.ceiling is not None:
        gain, ceiling = case.best_run.audit["epsilon"]["low"], scale * case.ceiling
    return {"gain_percent": scale * gain, "ceiling_percent": ceiling}


def _less(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one.value - other.value, one.low - other.high, one.high - other.low)


def _numbers(study: Study, key: str) -> set[float]:
    return {case.row[key] for case in study.audited if type(case.row[key]) in (int, float)}


def _parameter(study: Study) -> str | None:
    """The numeric one that takes the most values, if one takes two."""
    keys = [k for k in study.cases[0].row if k.startswith(("mechanism.", "team.", *FRICTIONS))]
    x = max(keys, key=lambda key: len(_numbers(study, key)), default=None)
    return x if x and len(_numbers(study, x)) > 1 else None


def _against(study: Study, x: str, values: Mapping[Case, Estimate], y: str) -> tuple[Figure, str]:
    numbers = _numbers(study, x)
    points = [
        Point(case.row, place, value)
        for case, value in values.items()
        # A kind that lacks the parameter is a baseline, and is drawn level.
        for place in ([case.row[x]] if case.row[x] in numbers else numbers)
    ]
    figure, rest = facets(points, [key for key in study.keys if key != x], axis_name(x), y)
    for axes in figure.axes:
        axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    return figure, rest
