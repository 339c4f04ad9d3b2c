"""A report's figures. Each is drawn if the results have what it needs."""

import io
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from caos_agents import files
from caos_agents.experiments.figures import cheating, maps, parameters, playing, values
from caos_agents.experiments.figures.style import GREY, STYLE, Chart
from caos_agents.experiments.results import as_csv
from caos_agents.experiments.study import Study

#: By file name, in the page's order.
_FIGURES = {
    "episode": playing.episode,
    "gains": cheating.gains,
    "gain-by-parameter": parameters.gain,
    "payoffs": cheating.payoffs,
    "learning": cheating.learning,
    "heat-by-probe": maps.by_probe,
    "heat-by-game": maps.by_game,
    "share": values.share,
    "stopping": values.stopping,
    "together": playing.together,
    "regret": playing.regret,
}
_DPI = 160


class Picture(NamedTuple):
    """A figure as the page shows it."""

    title: str
    caption: str
    png: bytes
    #: The width at which to show it, in CSS pixels.
    width: int


def draw_all(study: Study, folder: Path) -> dict[str, Picture]:
    """Save each figure as PNG and PDF, with its data as CSV. Those of older results go."""
    pictures = {}
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)
        # A game's name may be in any script. The page's own text shows it in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name, draw in _FIGURES.items():
            if chart := draw(study):
                if study.approximate:
                    _mark(chart.figure, study)
                pictures[name] = _save(chart, folder / name)
            else:
                _remove(folder / name)
    return pictures


def _mark(figure: Figure, study: Study) -> None:
    """A figure may be copied without its page, so it says itself that it is approximate."""
    everywhere = all(case.row["approximate"] for case in study.cases)
    words = "approximate planning" + ("" if everywhere else " in some games")
    figure.text(0.005, 0.005, words, color=GREY, size=8, style="italic", va="bottom")


def _save(chart: Chart, stem: Path) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    chart.figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    chart.figure.set_layout_engine("none")
    chart.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    columns = list(dict.fromkeys(key for row in chart.data for key in row))
    table = as_csv(columns, ([row.get(key) for key in columns] for row in chart.data))
    files.write_atomically(stem.with_suffix(".png"), png.getvalue())
    files.write_atomically(stem.with_suffix(".pdf"), pdf.getvalue())
    files.write_atomically(stem.with_suffix(".csv"), table)
    width = round(100 * chart.figure.get_figwidth())
    return Picture(chart.title, chart.caption, png.getvalue(), width)


def _remove(stem: Path) -> None:
    for suffix in (".png", ".pdf", ".csv"):
        with suppress(OSError):
            stem.with_suffix(suffix).unlink()
