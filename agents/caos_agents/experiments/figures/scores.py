"""A score's plane, and its payoffs on the range from playing alone to the best response."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import plane, style
from caos_agents.experiments.figures.style import INK, LOOKS, Chart

_RANGES: dict[bool, tuple[str, dict[str, Any]]] = {
    True: ("alone to exact best response", {"color": "#d9d9d9"}),
    False: (
        "alone to best known (*)",
        {"facecolor": "white", "edgecolor": "#b5b5b5", "hatch": "////"},
    ),
}
_CAPTION = "Each bar runs from the payoff of playing alone, score 0, to that of the best, score 1."
_HEADLINE = ("welfare", "exploitability_low", "exploitability_high")
_APPROXIMATE = "Approximate planning."


def score(document: Mapping[str, Any]) -> Chart:
    """One policy on the plane, and below that among each background, beside the mechanism."""
    headed, caption = "headline" in document, _CAPTION  # The first scores had no headline.
    figure = style.new_figure(7.5, 3.8 + 3.5 * headed)
    grid = figure.subplots(1 + headed, squeeze=False)[:, 0]
    _bars(grid[-1], document)
    style.legend(figure, below=headed)
    if headed:
        point = document["headline"] | {"name": document["policy"]}
        plane.draw([(grid[0], plane.Plane(document["setting"], [point], document["landmarks"]))])
        caption = f"Above: {plane.CAPTION} Below: {_CAPTION}"
    else:
        grid[0].set_title(style.wrapped(document["setting"], 90, 2), size=9)
    title = f"The score of {document['policy']}"
    return Chart(title, caption, figure, document["rows"], _APPROXIMATE * document["approximate"])


def _bars(axes: Axes, document: Mapping[str, Any]) -> None:
    rows = [row for row in document["rows"] if row["payoff"] is not None]
    backgrounds = _backgrounds(axes, rows)
    names = list(dict.fromkeys(row["policy"] for row in rows))
    for row in rows:
        y, n = backgrounds.index(row["background"]), names.index(row["policy"])
        if n == 0:
            _range(axes, y, row["solo"], row["best"], row["best_exact"])
            text = "no score" if row["score"] is None else f"{row['score']:z.2f}"
            text += "*" * bool(row["best_by"] and row["score"] is not None)
            axes.text(1.02, y, text, transform=axes.get_yaxis_transform(), va="center")
        payoff = Estimate(row["payoff"], row["payoff_low"], row["payoff_high"])
        _dot(axes, payoff, y + 0.26 * (n - (len(names) - 1) / 2), row["policy"], n)
    axes.text(1.02, 1, "score", transform=axes.transAxes, color=LOOKS[0]["color"], weight="bold")
    axes.set(xlabel=f"payoff of seat {document['seat']}", ylabel="the other seats hold")


def baseline_planes(
    pooled: Sequence[Mapping[str, Any]], landmarks: Mapping[str, Sequence[plane.Point]]
) -> Chart:
    """A plane for each game that has `landmarks`, with a marker for each learner."""
    points: dict[tuple[str, str, int], dict[str, Any]] = {}
    names = {"mean_payoff": "payoff"} | {key: key for key in _HEADLINE}
    for row in pooled:
        if row["measure"] in names and row["steps"]:
            point = points.setdefault(
                (row["game"], row["learner"], row["steps"]), {"welfare": None}
            )
            name = names[row["measure"]]
            point[name] = row["iqm"]
            for end in ("low", "high") if name in ("payoff", "welfare") else ():
                point[f"{name}_{end}"] = row["iqm"] if row[end] is None else row[end]
    budgets = len({steps for *_, steps in points}) > 1
    for (_, learner, steps), point in points.items():
        point["name"] = learner + f", {steps:,} steps" * budgets
    planes = [
        plane.Plane(game, [point for key, point in points.items() if key[0] == game], marks)
        for game, marks in landmarks.items()
    ]
    return plane.planes(planes, "Baselines")


def baselines(pooled: Sequence[Mapping[str, Any]], approximate: Sequence[str]) -> Chart:
    """A panel for each game, and a marker for each learner."""
    games = list(dict.fromkeys(row["game"] for row in pooled))
    runs = list(dict.fromkeys((row["learner"], row["steps"]) for row in pooled))
    figure, grid = style.panels(len(games), 2.9)
    for game, axes in zip(games, grid, strict=True):
        rows = [row for row in pooled if row["game"] == game]
        backgrounds = _backgrounds(axes, rows)
        for y, background in enumerate(backgrounds[:-1]):  # Each learner has her own copies.
            here = [row for row in rows if row["background"] == background]
            solo, best = (
                max((row for row in here if row["measure"] == key), key=lambda row: row["iqm"])
                for key in ("solo", "best")
            )
            _range(axes, y, solo["iqm"], best["iqm"], best["best_exact"])
        for row in (row for row in rows if row["measure"] == "payoff"):
            n = runs.index((row["learner"], row["steps"]))
            ends = (row["iqm"] if row[key] is None else row[key] for key in ("low", "high"))
            level = backgrounds.index(row["background"]) + 0.6 * ((n + 0.5) / len(runs) - 0.5)
            name = row["learner"] + f", {row['steps']:,} steps" * (row["steps"] > 0)
            _dot(axes, Estimate(row["iqm"], *ends), level, name, n)
        axes.set_title(game)
    style.name_axes(grid, "payoff of seat 0")
    style.legend(figure)
    footnote = "Interquartile means over seeds, with 95% bootstrap intervals."
    footnote += f" Approximate planning in {', '.join(approximate)}." * bool(approximate)
    return Chart("Baselines", _CAPTION, figure, list(map(dict, pooled)), footnote)


def _backgrounds(axes: Axes, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    names = list(dict.fromkeys(row["background"] for row in rows))
    axes.set_yticks(range(len(names)), [style.wrapped(name, 20, 2) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.use_sticky_edges = False
    axes.grid(True, axis="x")
    return names


def _range(axes: Axes, y: int, solo: float, best: float, exact: bool) -> None:
    name, look = _RANGES[exact]
    axes.barh(y, best - solo, 0.7, solo, gid=name, linewidth=0.6, **look)
    axes.plot((solo, solo), (y - 0.35, y + 0.35), color=INK, linewidth=0.8)


def _dot(axes: Axes, payoff: Estimate, y: float, name: str, number: int) -> None:
    look = LOOKS[number % len(LOOKS)]
    style.dot(axes, payoff, y, name, color=look["color"], marker=look["marker"])
