"""Heat maps of the gain."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from caos_agents.audit.options import PROBES
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.labels import label, varying
from caos_agents.experiments.study import Case, PooledProbe, Study
from caos_agents.planning import TIE

_MOST_ROWS, _MOST_COLUMNS = 24, 12
_KEY = "Orange pays, purple loses, and bold is surely above zero; ≈ marks an estimate."


class _Tile(NamedTuple):
    row: str
    column: str
    case: Case
    score: PooledProbe


def by_probe(study: Study) -> Chart | None:
    """Mechanism by probe. A mechanism with several games shows each probe's best."""
    varied = _of_mechanism(study)
    keys = ["name"] if "name" in study.keys and not varied else ["mechanism", *varied]
    tiles = [
        _Tile(label(case.row, dict.fromkeys(keys)) or case.label, score.name, case, score)
        for case in study.audited
        for score in case.scores
    ]
    tiles.sort(key=lambda tile: PROBES.index(tile.score.kind))
    several = len({tile.row for tile in tiles}) < len(study.audited)
    pooling = "A tile is the probe's highest gain over the sweep's games." * several
    title = "Gain by mechanism and probe"
    return _chart(study, title, "Each probe's gain.", tiles, pooling) if tiles else None


def by_game(study: Study) -> Chart | None:
    """Game by mechanism, where the sweep varies both."""
    rows = [case.row for case in study.audited]
    across = _of_mechanism(study)
    keys = varying(rows, dict.fromkeys([*across, *study.keys]))
    down = [key for key in keys if key not in across]
    if not down or down == keys:
        return None
    tiles = [
        _Tile(label(case.row, down), label(case.row, across), case, best)
        for case in study.audited
        if (best := case.best_of())
    ]
    pooling = "A tile is the highest gain of any probe."
    return _chart(study, "Gain by mechanism and game", "The best probe's gain.", tiles, pooling)


def _of_mechanism(study: Study) -> list[str]:
    """Those of the mechanism and its parameters that the sweep varies."""
    return [key for key in study.keys if key.partition(".")[0] == "mechanism"]


def _chart(study: Study, title: str, lead: str, tiles: list[_Tile], pooling: str) -> Chart:
    data = [study.tags(t.case) | {"probe": t.score.name} | t.score.gain._asdict() for t in tiles]
    best = {(t.row, t.column): t for t in sorted(tiles, key=lambda t: t.score.gain.value)}
    rows = _highest(((t.row, t) for t in tiles), _MOST_ROWS)
    columns = _highest(((t.column, t) for t in tiles), _MOST_COLUMNS)
    shown = {
        (y, x): best[row, column].score
        for y, row in enumerate(rows)
        for x, column in enumerate(columns)
        if (row, column) in best
    }
    left_out = style.some_of(len(shown), len(best), "tiles, the largest gains first")
    return Chart(title, f"{lead} {_KEY}", _draw(rows, columns, shown), data, pooling + left_out)


def _highest(tiles: Iterable[tuple[str, _Tile]], count: int) -> list[str]:
    """The rows or columns with the largest gains, among which is one for CAOS if there is any."""
    peaks: dict[str, float] = {}
    of_caos = set()
    for name, tile in tiles:
        peaks[name] = max(peaks.get(name, -np.inf), tile.score.gain.value)
        of_caos |= {name} if tile.case.row["mechanism"] == "caos" else set()
    ranked = sorted(peaks, key=lambda name: -peaks[name])
    caos = next((name for name in ranked if name in of_caos), None)
    chosen = set(sorted(ranked, key=lambda name: name != caos)[:count])
    return [name for name in peaks if name in chosen]


def _draw(
    rows: list[str], columns: list[str], scores: dict[tuple[int, int], PooledProbe]
) -> Figure:
    gains = np.full((len(rows), len(columns)), np.nan)
    for place, score in scores.items():
        gains[place] = score.gain.value
    names = [style.wrapped(row, 30) for row in rows]
    pitch = 0.25 + 0.13 * max(name.count("\n") + 1 for name in names)
    width = 1.6 + 0.075 * min(30, max(map(len, rows))) + 0.72 * max(len(columns), 4)
    figure = style.new_figure(width, max(2.1, 1.35 + pitch * len(rows)))
    axes = figure.subplots()
    # Gains set the scale where there are any: a foolish cheat's loss would wash them out.
    reach = np.nanmax(gains) if np.nanmax(gains) > TIE else max(-np.nanmin(gains), 0.01)
    scale = CenteredNorm(0, 1.25 * reach)
    mesh = axes.pcolormesh(gains, cmap=colormaps["PuOr_r"], norm=scale, ec="white", linewidth=1)
    for (y, x), score in scores.items():
        gain, text = score.gain, style.roughly(score.gain)
        colour = "white" if not -0.65 * reach < gain.value < 0.8 * reach else style.INK
        weight = "bold" if gain.low > TIE else "normal"
        axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", size=8, c=colour, weight=weight)
    heads = [style.wrapped(column, 32, lines=1) for column in columns]
    fits = max(map(len, heads)) <= 9 * max(len(heads), 4) / len(heads)
    slant = {} if fits else {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(np.arange(len(heads)) + 0.5, heads, minor=False, **slant)
    axes.set_yticks(np.arange(len(names)) + 0.5, names)
    axes.set_ylim(len(names), 0)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    extend = "min" if np.nanmin(gains) < -1.25 * reach else "neither"
    figure.colorbar(mesh, label="gain", extend=extend, aspect=6 + len(rows), pad=0.02)
    return figure
