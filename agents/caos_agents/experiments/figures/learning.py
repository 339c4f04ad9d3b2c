"""Learning curves."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import PANELS, Chart, Points
from caos_agents.experiments.study import Case, Study, foremost, gain_of

#: Each learned probe of a case, with its seed.
_Learners = list[tuple[int, dict[str, Any]]]
_FOOTNOTE = (
    "A line is a noisy estimate, from a few validation episodes, so it can pass the best response "
    "or miss its star. A star is the score that counts: the chosen policy's, exact unless it has "
    "a whisker."
)


def curves(study: Study) -> Chart | None:
    """Each learner's gain as it trains, against zero and the exact best response."""
    trained = {case: learners for case in study.audited if (learners := _learners(case))}
    if not trained:
        return None
    data = [
        study.tags(case)
        | {"seed": seed, "probe": probe["name"], "steps": steps}
        | {"gain": gain, "low": low, "high": high}
        | {"scored": probe["gain"], "exact": _exact_gain(case)}
        for case, learners in trained.items()
        for seed, probe in learners
        for steps, (gain, low, high) in _points(probe)
    ]
    cases = foremost(list(trained), PANELS)
    names = dict.fromkeys(probe["name"] for case in cases for _, probe in trained[case])
    looks = {name: style.LOOKS[i % len(style.LOOKS)] for i, name in enumerate(names)}
    figure, grid = style.panels(len(cases), 2.7)
    for axes, case in zip(grid, cases, strict=True):
        _draw(axes, case, trained[case], looks)
    style.name_axes(grid, "training steps", "gain over complying")
    style.legend(figure)
    caption = (
        "A line for each learner and seed, on the 95% interval of its validation episodes. The "
        "untrained start may lie below the frame."
    )
    footnote = _FOOTNOTE + style.some_of(len(cases), len(trained))
    return Chart("Learning", caption, figure, data, footnote)


def _draw(axes: Axes, case: Case, learners: _Learners, looks: dict[str, Any]) -> None:
    axes.axhline(0, color=style.GREY, linewidth=1.2, gid="complying")
    if (exact := _exact_gain(case)) is not None:
        axes.axhline(exact, color=style.INK, linestyle="--", gid="exact best response")
    shown, end = [0, exact or 0], max(probe["curve"][-1][0] for _, probe in learners)
    for _, probe in learners:
        points, look, score = _points(probe), looks[probe["name"]], gain_of(probe)
        style.line(axes, points, probe["name"], markersize=3.5, **look)
        x = (1.07 + 0.05 * list(looks).index(probe["name"])) * end
        axes.plot((x, x), score[1:], color=look["color"], linewidth=1.2)
        axes.plot(x, score.value, "*", color=look["color"], markersize=10)
        # An untrained policy loses so much that it would flatten all the rest.
        shown += [*score, *(side for steps, gain in points if steps for side in gain)]
    axes.plot([], [], "*", color=style.GREY, markersize=10, gid="final score")
    margin = max(0.1 * (max(shown) - min(shown)), 0.01)
    axes.set(ylim=(min(shown) - margin, max(shown) + margin), title=style.wrapped(case.label))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _points(probe: dict[str, Any]) -> Points:
    margins = probe.get("margins") or [0] * len(probe["curve"])  # Older results have none.
    return [
        (steps, Estimate(gain, gain - margin, gain + margin))
        for (steps, gain), margin in zip(probe["curve"], margins, strict=True)
    ]


def _learners(case: Case) -> _Learners:
    probes = [(run.record["seed"], probe) for run in case.runs for probe in run.audit["probes"]]
    return [(seed, probe) for seed, probe in probes if "curve" in probe]


def _exact_gain(case: Case) -> float | None:
    exact = case.best_of("exact")
    return exact.gain.value if exact else None
