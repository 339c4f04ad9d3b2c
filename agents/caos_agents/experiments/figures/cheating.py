"""What cheating pays: gains, payoffs, and who gets a pact's gain."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import PANELS, Chart
from caos_agents.experiments.study import Case, Study, foremost, gain_of
from caos_agents.planning import TIE

_MOST_BARS = 24
_KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "benchmark": ("benchmark", {"color": style.GREY, "marker": "s"}),
    "complying": ("complying", {"color": style.INK, "marker": "s"}),
    "scripted": ("hand-written cheat", {"color": style.RED, "marker": "^"}),
    "learned": ("learned cheat", {"color": style.BLUE, "marker": "o"}),
    "exact": ("exact best response", {"color": style.GREEN, "marker": "D"}),
    "bounds": ("cheat found by bounds", {"color": style.GREEN, "marker": "d"}),
}
_ROLES: dict[str, dict[str, Any]] = {
    "member": {"color": style.RED, "marker": "o"},
    "outsider": {"color": style.BLUE, "marker": "s"},
}


def gains(study: Study) -> Chart | None:
    """For each game, the best gain of each kind of probe."""
    if not study.audited:
        return None
    data = [
        study.tags(case) | {"kind": kind, "probe": best.name} | best.gain._asdict()
        for case in study.audited
        for kind in _KINDS
        if (best := case.best_of(kind))
    ]
    cases = foremost(study.audited, _MOST_BARS)
    whose = "a member's mean" if study.pacts else "one agent's"
    figure, axes = _rows([case.label for case in cases], f"{whose} gain over complying (rewards)")
    for y, case in enumerate(cases):
        _draw_gains(axes, case, y)
    verdicts = axes.secondary_yaxis("right")
    verdicts.set_yticks(range(len(cases)), [_outcome(case) for case in cases])
    verdicts.tick_params(length=0)
    verdicts.spines[:].set_visible(False)
    style.legend(figure)
    caption = f"The best that each kind of probe did. {_certainty(data)}"
    left_out = style.some_of(len(cases), len(study.audited))
    return Chart("What cheating gains", caption, figure, data, left_out)


def by_seat(study: Study) -> Chart | None:
    """Each agent's gain from a pact's probes that pay."""
    paying = {
        case: sorted((s for s in case.scores if s.gain.low > TIE), key=lambda s: -s.gain.value)
        for case in study.pacts
    }
    data = [
        study.tags(case)
        | {"probe": score.name, "agent": seat, "member": seat in case.seats}
        | gain._asdict()
        for case, scores in paying.items()
        for score in scores
        for seat, gain in enumerate(score.by_seat)
    ]
    if not data:
        return None
    cases = foremost([case for case in paying if paying[case]], _MOST_BARS)
    shown = [(case, score) for case in cases for score in paying[case][: _MOST_BARS // len(cases)]]
    names = [f"{case.label}, {score.name}" if study.keys else score.name for case, score in shown]
    figure, axes = _rows(names, "each agent's gain over complying (rewards)", pitch=0.34)
    for y, (case, score) in enumerate(shown):
        if y % 2 == 0:
            axes.axhspan(y - 0.5, y + 0.5, color="#f4f4f4", linewidth=0, zorder=0)
        for seat, gain in enumerate(score.by_seat):
            role = "member" if seat in case.seats else "outsider"
            place = y + 0.7 * ((seat + 0.5) / len(score.by_seat) - 0.5)
            style.dot(axes, gain, place, role, **_ROLES[role])
    style.legend(figure)
    caption = (
        "For each probe that pays the pact, a mark for each agent, with agent 0 on top. A mark "
        f"left of zero is an agent whom it hurts. {_certainty(data)}"
    )
    total = sum(map(len, paying.values()))
    left_out = style.some_of(len(shown), total, "profitable probes, each case's best first")
    return Chart("Who gains from the pact", caption, figure, data, left_out)


def _rows(labels: list[str], x: str, pitch: float = 0.24) -> tuple[Figure, Axes]:
    """Axes for gains, with a row for each label."""
    names = [style.wrapped(each, 40) for each in labels]
    pitch += 0.12 * max(name.count("\n") + 1 for name in names)
    figure = style.new_figure(8.6, 1.05 + pitch * len(names))
    axes = figure.subplots()
    axes.use_sticky_edges = False  # Or a marker at zero would be cut in half.
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=x)
    axes.axvline(0, color=style.INK, linewidth=0.8)
    _as_list(axes)
    return figure, axes


def _draw_gains(axes: Axes, case: Case, y: int) -> None:
    if exact := case.best_of("exact"):
        axes.barh(y, exact.gain.value, 0.66, color="#bfe0f5", gid=_KINDS["exact"][0])
    if (bounds := case.best_of("bounds")) and (ceiling := case.ceiling) is not None:
        floor = max(0.0, bounds.gain.low)
        axes.barh(y, floor, 0.66, color="#bfe0f5", gid="sure gain")
        open_range: dict[str, Any] = {
            "fill": False,
            "hatch": "///",
            "edgecolor": "#7fb8dc",
            "linewidth": 0.8,
        }
        axes.barh(y, ceiling - floor, 0.66, floor, gid="up to the proved ceiling", **open_range)
    found = [best for kind in ("scripted", "learned") if (best := case.best_of(kind))]
    for place, best in enumerate(found):
        name, look = _KINDS[best.kind]
        shift = 0.32 * (place - (len(found) - 1) / 2)
        style.dot(axes, best.gain, y + shift, f"best {name}", markersize=6, **look)


def _outcome(case: Case) -> str:
    if not case.gain:
        return case.verdict.replace("-", " ")
    return style.roughly(gain_of(case.best_run.best))


def _certainty(data: list[dict[str, Any]]) -> str:
    if any(row["low"] < row["high"] for row in data):
        return "Whiskers are 95% intervals, or span the seeds."
    return "All values are exact."


def _as_list(axes: Axes) -> None:
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(True, axis="x")


def payoffs(study: Study) -> Chart:
    """The benchmarks and every probe, side by side."""
    listed = {case: _payoffs(case) for case in study.cases}
    data = [
        study.tags(case) | {"kind": kind, "play": name} | payoff._asdict()
        for case, rows in listed.items()
        for name, (kind, payoff) in rows.items()
    ]
    cases = foremost(study.cases, PANELS)
    kinds = {name: kind for case in cases for name, (kind, _) in listed[case].items()}
    names = sorted(kinds, key=lambda name: list(_KINDS).index(kinds[name]))
    figure, grid = style.panels(len(cases), 0.6 + 0.21 * len(names), sharey=True)
    for axes, case in zip(grid, cases, strict=True):
        for name, (kind, payoff) in listed[case].items():
            style.dot(axes, payoff, names.index(name), _KINDS[kind][0], **_KINDS[kind][1])
        if "complying" in listed[case]:
            axes.axvline(case.compliant.value, color=style.INK, linewidth=0.8, linestyle="--")
        axes.set_yticks(range(len(names)), [style.wrapped(name) for name in names])
        axes.set(ylim=(len(names) - 0.4, -0.6), title=style.wrapped(case.label))
        _as_list(axes)
        axes.grid(True)
    style.name_axes(grid, "expected payoff (rewards)")
    style.legend(figure)
    caption = (
        "Solo plays alone; obedient agents follow the team to the end; first-best is the team's "
        f"best plan, per agent. A cheat pays if it is right of complying. {_certainty(data)}"
    )
    footnote = "The benchmarks assume that no message is lost." * study.lossy
    footnote += style.some_of(len(cases), len(listed))
    return Chart("Payoffs", caption, figure, data, footnote)


def _payoffs(case: Case) -> dict[str, tuple[str, Estimate]]:
    caos = "caos_efficient" if case.row["efficient"] and not case.row["approximate"] else "caos"
    benchmarks = {"solo": "solo", "obedient": "obedient", "CAOS": caos, "first-best": "first_best"}
    rows = {name: ("benchmark", v) for name, key in benchmarks.items() if (v := case.value(key))}
    if case.scores:
        rows["complying"] = "complying", case.compliant
    for score in case.scores:
        rows[f"{score.name} (cheat)" if score.name in rows else score.name] = (
            score.kind,
            score.payoff,
        )
    return rows
