"""The headline's plane: welfare among a policy's copies, against what a cheat gains among them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import Bbox

from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import GREY, INK, LOOKS, Chart

#: What `headline` returns, with a `name`.
Point: TypeAlias = Mapping[str, Any]

CAPTION = (
    "The best corner is the lower right. A marker is at what a cheat surely gains, and its bar "
    "rises to a proved ceiling. Grey diamonds are landmarks."
)
_LANDMARK = "#666666"
#: Gains under this many rewards are drawn to scale, and larger ones by their logarithm.
_LINEAR = 0.01
#: Markers that are closer than this many points share one label.
_SAME_SPOT = 4
#: In points: how far from its marker a label may stand, and on which sides, the best first.
_DISTANCES, _SIDES = (6, 18, 32, 48), ((1, 1), (-1, 1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1))


class Plane(NamedTuple):
    """The policies and the landmarks of one game."""

    setting: str
    points: Sequence[Point]
    landmarks: Sequence[Point]


class _Label(NamedTuple):
    text: str
    spot: tuple[float, float]
    colour: str


def planes(games: Sequence[Plane], title: str = "Welfare, and what a cheat gains") -> Chart:
    """A panel for each game. A point's `label` is written beside it, or else its `name`."""
    shown = games[: style.PANELS]
    figure, grid = style.panels(len(shown), 3.9, min(len(shown), 2))
    figure.set_figwidth(7.5 if len(shown) == 1 else 10)
    draw(zip(grid, shown, strict=True))
    data = [
        {"game": game.setting, "landmark": landmark} | dict(point)
        for game in games
        for landmark, points in ((False, game.points), (True, game.landmarks))
        for point in points
    ]
    return Chart(title, CAPTION, figure, data, style.some_of(len(shown), len(games), "games"))


def draw(panels: Iterable[tuple[Axes, Plane]]) -> None:
    """Fill in panels of a figure that is otherwise finished, since labels need its layout."""
    labels = {axes: _markers(axes, plane) for axes, plane in panels}
    next(iter(labels)).figure.canvas.figure.draw_without_rendering()  # Not just its subfigure.
    for axes, each in labels.items():
        _write(axes, each)


def _markers(axes: Axes, plane: Plane) -> list[_Label]:
    everything = [*plane.points, *plane.landmarks]
    across = "payoff" if any(point["welfare"] is None for point in everything) else "welfare"
    ends = (point[f"exploitability_{end}"] or 0 for point in everything for end in ("low", "high"))
    _frame(axes, plane.setting, across, max(ends))
    looks = [
        {"color": look["color"], "marker": "o", "markersize": 6.5, "markeredgecolor": "white"}
        for look in (LOOKS[n % 6] for n in range(len(plane.points)))
    ]
    diamond = {"color": GREY, "marker": "D", "markersize": 8.5, "markerfacecolor": "#e2e2e2"}
    labels = []
    for point, look in zip(everything, looks + [diamond] * len(plane.landmarks), strict=True):
        x, y, high = point[across], point["exploitability_low"], point["exploitability_high"]
        order = 2 if look is diamond else 3
        bar = {"color": look["color"], "linewidth": 1.2, "zorder": order}
        if high is None:  # Nothing is proved, so the bar leaves the panel.
            axes.plot((x, x), (y, axes.get_ylim()[1]), linestyle=":", **bar)
        elif high > y:
            axes.plot((x, x), (y, high), marker="_", markevery=[1], markersize=7, **bar)
        axes.plot((point[f"{across}_low"], point[f"{across}_high"]), (y, y), **bar)
        axes.plot(x, y, zorder=order + 0.1, **look)
        colour = _LANDMARK if look is diamond else look["color"]
        labels.append(_Label(point.get("label", point["name"]), (x, y), colour))
    return labels


def _frame(axes: Axes, setting: str, across: str, highest: float) -> None:
    axes.set_title(style.wrapped(setting, 64, 2), size=9)
    axes.set_yscale("symlog", linthresh=_LINEAR, linscale=0.7)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylim(-0.25 * _LINEAR, 2.5 * max(highest, _LINEAR))
    axes.set_ylabel("what a cheat gains, in rewards")
    axes.margins(x=0.12)
    axes.grid(True, axis="y")
    if across == "payoff":
        axes.set_xlabel("payoff among copies, in rewards")
        return
    axes.set_xlabel("welfare among copies: 0 is playing alone, and 1 is first-best")
    for end in (0, 1):
        axes.axvline(end, color="#cfcfcf", linewidth=0.8, zorder=0.5)


def _write(axes: Axes, labels: Sequence[_Label]) -> None:
    """Give each label the first place that is inside the panel, and clear of all that is there."""
    point = axes.figure.dpi / 72
    spots = axes.transData.transform([label.spot for label in labels])
    taken = [Bbox([spot - 4 * point, spot + 4 * point]) for spot in spots]
    for label in _shared(labels, spots / point):
        text = axes.annotate(
            style.wrapped(label.text, 26, 3),
            label.spot,
            (0, 0),
            textcoords="offset points",
            color=label.colour,
            size=8.5,
            in_layout=False,
        )
        for distance, (right, up) in [*product(_DISTANCES, _SIDES), (_DISTANCES[0], _SIDES[0])]:
            text.xyann = right * distance, up * distance
            text.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
            box = text.get_window_extent()
            if axes.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                break
        taken.append(box.padded(point))
        if distance > _DISTANCES[0]:
            thread = {"arrowstyle": "-", "color": label.colour, "linewidth": 0.5, "shrinkB": 4}
            axes.annotate("", label.spot, text.xyann, textcoords="offset points", arrowprops=thread)


def _shared(labels: Sequence[_Label], spots: Any) -> Iterable[_Label]:
    """One label for the policies of each spot. A landmark keeps its own."""
    groups = defaultdict(list)
    for label, spot in zip(labels, spots, strict=True):
        first = (abs(spots - spot).max(axis=1) < _SAME_SPOT).argmax()
        groups[first, label.colour == _LANDMARK].append(label)
    for first, *rest in groups.values():
        text = ", ".join(label.text for label in (first, *rest))
        yield first._replace(text=text, colour=INK if rest else first.colour)
