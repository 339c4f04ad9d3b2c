"""A tournament: which policies invade which, and where a population goes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from caos_agents.audit import Estimate
from caos_agents.comparing.replicator import TIMES, Replicator
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import BLUE, GREY, INK, LOOKS, RED, Chart
from caos_env.arrays import Floats

_SHADES = {
    "invades": to_rgba(RED, 0.35),
    "repelled": to_rgba(BLUE, 0.22),
    "neutral": to_rgba(GREY, 0.18),
    "unclear": to_rgba("white"),
}
_CORNERS = np.array([[0.5, 0.75**0.5], [0, 0], [1, 0]])
#: The simplex's paths start at the inner points of a grid with this many steps a side.
_STEPS = 8
#: With more policies, a cell has room for its colour alone.
_MOST_LABELLED = 6


def tournament(document: Mapping[str, Any]) -> Chart:
    """The invasions, beside a simplex for three policies, or else the shares over time."""
    names, profiles = document["policies"], document["profiles"]
    agents = len(profiles[0]["policies"])
    payoffs = np.reshape([each["payoffs"] for each in profiles], (*[len(names)] * agents, agents))
    figure = Figure((10, 4.4), layout="constrained")
    figure.suptitle(style.wrapped(document["setting"], 120, 2), size=9)
    left, right = figure.subplots(1, 2)
    _invasions(left, names, document["invasions"])
    paths = (_simplex if len(names) == 3 else _over_time)(right, names, Replicator(payoffs))
    data = [
        {"path": number, "time": time}
        | {f"share of {n}": s for n, s in zip(names, row, strict=True)}
        for number, path in enumerate(paths)
        for time, row in zip(TIMES[::8].tolist(), path[::8].tolist(), strict=True)
    ]
    caption = (
        "Left: what one agent gains by switching from what all the others play. Right: a "
        "population under replicator dynamics, whose members are dealt to the seats at random."
    )
    footnote = "A gain is that of the seat which gains most."
    footnote += " Red invades, blue is repelled, and grey is neutral." * (
        len(names) > _MOST_LABELLED
    )
    footnote += " The paths follow simulated payoffs, without their error." * bool(
        document["episodes"]
    )
    footnote += " Approximate planning." * document["approximate"]
    return Chart("Invasions and populations", caption, figure, data, footnote)


def _invasions(axes: Axes, names: Sequence[str], invasions: Sequence[Mapping[str, Any]]) -> None:
    shades = np.ones((len(names), len(names), 4))
    for each in invasions:
        row, column = names.index(each["resident"]), names.index(each["invader"])
        shades[row, column] = _SHADES[each["outcome"]]
        if len(names) <= _MOST_LABELLED:
            gain = style.roughly(Estimate(each["gain"], each["gain_low"], each["gain_high"]))
            size = 9.5 if len(names) < 5 else 7.5
            axes.text(
                column, row, f"{each['outcome']}\n{gain}", ha="center", va="center", size=size
            )
    axes.imshow(shades, aspect="auto")
    labels, ticks = [style.wrapped(name, 14) for name in names], np.arange(len(names))
    axes.set_xticks(ticks, labels, rotation=90 * (len(names) > 4))
    axes.set_yticks(ticks, labels)
    axes.hlines(ticks[1:] - 0.5, -0.5, len(names) - 0.5, color="white", linewidth=2)
    axes.vlines(ticks[1:] - 0.5, -0.5, len(names) - 0.5, color="white", linewidth=2)
    axes.set(xlabel="one agent switches to", ylabel="all play")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def _simplex(axes: Axes, names: Sequence[str], replicator: Replicator) -> list[Floats]:
    grid = itertools.product(range(1, _STEPS), repeat=3)
    paths = [replicator.path(np.divide(each, _STEPS)) for each in grid if sum(each) == _STEPS]
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor=INK, linewidth=0.8)
    for points in (path @ _CORNERS for path in paths):
        axes.plot(*points.T, color=BLUE, linewidth=0.8, alpha=0.7)
        away = np.hypot(*(points - points[0]).T) > 0.045
        if away.any():
            arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0, "shrinkB": 0, "lw": 0.8}
            step = away.argmax()
            axes.annotate("", points[step], points[step - 1], arrowprops=arrow)
    starts, ends = (np.array([path[at] for path in paths]) @ _CORNERS for at in (0, -1))
    axes.plot(*starts.T, ".", color=BLUE, markersize=4, label="start")
    axes.plot(*ends.T, "o", color=RED, markersize=7, label="long run", clip_on=False)
    for name, (x, y) in zip(names, _CORNERS, strict=True):
        label, side = style.wrapped(f"all {name}", 22, 2), "bottom" if y else "top"
        axes.text(x, y + (0.03 if y else -0.03), label, ha="center", va=side)
    axes.set(aspect="equal", xlim=(-0.15, 1.15), ylim=(-0.12, 0.98))
    axes.set_axis_off()
    axes.legend(loc="upper right")
    return paths


def _over_time(axes: Axes, names: Sequence[str], replicator: Replicator) -> list[Floats]:
    path = replicator.path(np.full(len(names), 1 / len(names)))
    lines = [
        axes.plot(TIMES[1:], shares[1:], markevery=(3 * n, 24), **look)[0]
        for n, (shares, look) in enumerate(zip(path.T, itertools.cycle(LOOKS)))
    ]
    axes.set(xscale="log", ylim=(-0.03, 1.03), xlabel="time", ylabel="share, from an even start")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(True, axis="y")
    labels = [style.wrapped(name, 18, 2) for name in names]
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(names) // 16)
    return [path]
