"""What all figures share. Colours are Okabe and Ito's, and each comes with a marker of its own."""

import io
import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from caos_agents.audit import Estimate
from caos_agents.planning import TIE

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, INK, GREY = "#cc79a7", "#56b4e9", "#222222", "#8a8a8a"
LOOKS: list[dict[str, Any]] = [
    {"color": colour, "marker": marker, "linestyle": dashes}
    for colour, marker, dashes in zip(
        (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY),
        "os^Dv<P>",
        ["-", "--"] * 4,  # Lines often coincide, and a dashed one lets the other show.
        strict=True,
    )
]
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Or a game with dollars in its name would be read as TeX.
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 5,
    "figure.labelsize": 10,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}
#: The most games that get a panel each.
PANELS = 6
_MOST_MARKERS = 25
_FOREMOST = "cases: each mechanism's in turn, the largest gains first"
_BAND, _DASH = "#e2e2e2", 4


class Chart(NamedTuple):
    """A figure, its words, and its data as rows."""

    title: str
    caption: str
    figure: Figure
    data: list[dict[str, Any]]
    #: Printed in the figure, which may be copied without its page: what it leaves out or pools.
    footnote: str = ""


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures in our style, whatever the user's is."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        # A game's name may be in any script. The page's own text shows it in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class _Shown(Figure):
    """A notebook shows it by itself. A plain one shows only once pyplot has drawn."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        with styled():
            self.savefig(png, format="png")
        return png.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of so many inches, which lays itself out."""
    return _Shown((width, height), layout="constrained")


def panels(
    count: int, height: float, columns: int | None = None, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, each `height` inches high."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    figure = new_figure(min(10, 4.2 + 2 * columns), 0.7 + rows * height)
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for number in range(count, len(grid)):
        grid[number].remove()
        grid[number - columns].tick_params(labelbottom=True)
    return figure, grid[:count]


def name_axes(grid: Sequence[Axes], x: str, y: str = "") -> None:
    """Name the axes once for all panels."""
    if len(grid) == 1:
        grid[0].set(xlabel=x, ylabel=y)
        return
    grid[0].figure.supxlabel(x)
    if y:
        grid[0].figure.supylabel(y)


def wrapped(text: str, width: int = 34, lines: int = 3) -> str:
    """A label, broken at its commas where it can be, and cut short if it needs more room."""
    glue = "\N{NO-BREAK SPACE}"
    text = ", ".join(p.replace(" ", glue) if len(p) < width else p for p in text.split(", "))
    text = textwrap.fill(text, width, max_lines=lines, placeholder="…", break_on_hyphens=False)
    return text.replace(glue, " ")


Points = Sequence[tuple[float, Estimate]]


def line(axes: Axes, points: Points, name: str, **look: Any) -> None:
    """A line through the points, on a band for their intervals."""
    _band(axes, points, color=look["color"], alpha=0.18)
    _line(axes, points, gid=name, **look)


def lines(axes: Axes, named: Mapping[str, Points], looks: Mapping[str, dict[str, Any]]) -> None:
    """Lines that may coincide, in no colours but the legend's: equal ones take turns.

    The bands are all one grey, since tinted ones would mix.
    """
    for names in coinciding({name: [points] for name, points in named.items()}):
        for turn, name in enumerate(names):
            _band(axes, named[name], color=_BAND, zorder=0.4)
            if len(names) == 1:
                _line(axes, named[name], gid=name, **looks[name])
                continue
            dashes = -turn * _DASH, (_DASH, (len(names) - 1) * _DASH)
            _line(axes, named[name], turn, len(names), **looks[name] | {"linestyle": dashes})
            axes.plot([], [], gid=name, fillstyle="none", **looks[name])


def coinciding(named: Mapping[str, Sequence[Points]]) -> list[list[str]]:
    """The names in groups, within which all the curves are the same."""
    groups = defaultdict(list)
    for name, curves in named.items():
        groups[tuple(tuple((x, round(y.value, 9)) for x, y in c) for c in curves)].append(name)
    return list(groups.values())


def _line(axes: Axes, points: Points, turn: int = 0, turns: int = 1, **look: Any) -> None:
    x, y = [x for x, _ in points], [y.value for _, y in points]
    every = math.ceil(len(x) / _MOST_MARKERS)
    marked = list(range(turn * every, len(x), turns * every))
    axes.plot(x, y, markevery=marked, linewidth=1.5, fillstyle="none", **look)
    whole = all(float(each).is_integer() for each in x)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
    axes.grid(True, axis="y")


def _band(axes: Axes, points: Points, **look: Any) -> None:
    x, lows, highs = zip(*((x, y.low, y.high) for x, y in points), strict=True)
    axes.fill_between(x, lows, highs, linewidth=0, **look)


def dot(axes: Axes, estimate: Estimate, y: float, name: str, **look: Any) -> None:
    """A marker, with a whisker if it has an interval."""
    if estimate.low < estimate.high:
        axes.plot(estimate[1:], (y, y), color=look["color"], linewidth=1.2, marker="|")
    axes.plot(estimate.value, y, gid=name, linestyle="", zorder=3, **look)


def legend(figure: Figure, title: str | None = None, *, below: bool = False) -> None:
    """One legend for all panels. Names are kept in `gid`, as a label may not begin with `_`."""
    drawn = [each for axes in figure.axes for each in (*axes.patches, *axes.lines)]
    keys = {name: each for each in drawn if (name := each.get_gid())}
    names = [wrapped(name) for name in keys]
    longest = max(len(part) for name in names for part in name.splitlines() or [""])
    fit = max(1, int(figure.get_figwidth() / (0.75 + 0.07 * longest)))
    columns = math.ceil(len(names) / math.ceil(len(names) / fit))
    place: Any = f"outside {'lower' if below else 'upper'} center"
    figure.legend(keys.values(), names, loc=place, ncols=columns, title=title)


def some_of(shown: int, total: int, which: str = _FOREMOST) -> str:
    """A footnote, if the figure had to leave something out."""
    return f" Shows {shown} of {total:,} {which}. The CSV has all." * (shown < total)


def roughly(gain: Estimate) -> str:
    """A gain, marked if it is an estimate."""
    return "≈" * (gain.high - gain.low > TIE) + signed(gain.value)


def signed(gain: float) -> str:
    """A gain to three places, or to two figures if it is small."""
    if abs(gain) < TIE:
        return "0"
    text = f"{gain:+.1e}" if abs(gain) < 5e-4 else f"{gain:+.{3 + (abs(gain) < 0.01)}f}"
    return text.replace("-", "\N{MINUS SIGN}")
