"""A chart's files: PNG, PDF, and its data as CSV."""

import io
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from caos_agents import files
from caos_agents.experiments.figures.style import Chart
from caos_agents.experiments.results import as_csv

_DPI = 160
#: Of a footnote, in inches.
_LETTER, _LINE, _MARGIN = 0.06, 0.145, 0.07


class Picture(NamedTuple):
    """A figure as the page shows it."""

    png: bytes
    #: The width at which to show it, in CSS pixels.
    width: int


def save(chart: Chart, stem: Path) -> Picture:
    """Write the three files."""
    figure, png, pdf = chart.figure, io.BytesIO(), io.BytesIO()
    frame = _with_footnote(figure, chart.footnote.strip())
    figure.savefig(png, format="png", dpi=_DPI, bbox_inches=frame, metadata={"Software": None})
    figure.set_layout_engine("none")
    figure.savefig(pdf, format="pdf", bbox_inches=frame, metadata={"CreationDate": None})
    columns = list(dict.fromkeys(key for row in chart.data for key in row))
    table = as_csv(columns, ([row.get(key) for key in columns] for row in chart.data))
    files.write_atomically(stem.with_suffix(".png"), png.getvalue())
    files.write_atomically(stem.with_suffix(".pdf"), pdf.getvalue())
    files.write_atomically(stem.with_suffix(".csv"), table)
    return Picture(png.getvalue(), round(100 * figure.get_figwidth()))


def remove(stem: Path) -> None:
    """Delete what `save` wrote for older results."""
    for suffix in (".png", ".pdf", ".csv"):
        with suppress(OSError):
            stem.with_suffix(suffix).unlink()


def _with_footnote(figure: Figure, footnote: str) -> Bbox | None:
    """Write it below the figure, and return the frame that holds both."""
    if not footnote:
        return None
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(footnote, int((width - 2 * _MARGIN) / _LETTER))
    text = "\n".join(lines)
    figure.text(_MARGIN / width, 0, text, color="#555555", size=8, style="italic", va="top")
    return Bbox.from_extents(0, -_LINE * len(lines) - _MARGIN, width, height)
