"""What cheating pays: gains, payoffs and learning curves."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from caos_agents.audit import Estimate
from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.style import PANELS, Chart
from caos_agents.experiments.study import Case, Study, foremost

_MOST_BARS = 24
_KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "benchmark": ("benchmark", {"color": style.GREY, "marker": "s"}),
    "complying": ("complying", {"color": style.INK, "marker": "s"}),
    "scripted": ("hand-written cheat", {"color": style.RED, "marker": "^"}),
    "learned": ("learned cheat", {"color": style.BLUE, "marker": "o"}),
    "exact": ("exact best response", {"color": style.GREEN, "marker": "D"}),
}
#: Each learned probe of a case, with its seed.
_Learners = list[tuple[int, dict[str, Any]]]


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
    names = [style.wrapped(case.label, 40) for case in cases]
    pitch = 0.24 + 0.12 * max(name.count("\n") + 1 for name in names)
    figure = Figure((8.6, 1.05 + pitch * len(cases)), layout="constrained")
    axes = figure.subplots()
    axes.use_sticky_edges = False  # Or a marker at zero would be cut in half.
    for y, case in enumerate(cases):
        _draw_gains(axes, case, y)
    axes.set_yticks(range(len(cases)), names)
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel="one agent's gain over complying (rewards)")
    verdicts = axes.secondary_yaxis("right")
    verdicts.set_yticks(range(len(cases)), [_outcome(case) for case in cases])
    _as_list(axes)
    verdicts.tick_params(length=0)
    verdicts.spines[:].set_visible(False)
    axes.axvline(0, color=style.INK, linewidth=0.8)
    style.legend(figure)
    caption = f"The best that each kind of probe did. {_certainty(data)}"
    caption += style.some_of(len(cases), len(study.audited))
    return Chart("What cheating gains", caption, figure, data)


def _draw_gains(axes: Axes, case: Case, y: int) -> None:
    if exact := case.best_of("exact"):
        axes.barh(y, exact.gain.value, 0.66, color="#bfe0f5", gid=_KINDS["exact"][0])
    found = [best for kind in ("scripted", "learned") if (best := case.best_of(kind))]
    for place, best in enumerate(found):
        name, look = _KINDS[best.kind]
        shift = 0.32 * (place - (len(found) - 1) / 2)
        style.dot(axes, best.gain, y + shift, f"best {name}", markersize=6, **look)


def _outcome(case: Case) -> str:
    if not case.gain:
        return case.verdict.replace("-", " ")
    return style.roughly(Estimate(*(case.best_run.best[key] for key in ("gain", "low", "high"))))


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
    return Chart("Payoffs", caption + style.some_of(len(cases), len(listed)), figure, data)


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


def learning(study: Study) -> Chart | None:
    """Each learner's gain as it trains, against zero and the exact best response."""
    trained = {case: learners for case in study.audited if (learners := _learners(case))}
    if not trained:
        return None
    data = [
        study.tags(case)
        | {"seed": seed, "probe": probe["name"], "steps": steps, "gain": gain}
        | {"scored": probe["gain"], "exact": _exact_gain(case)}
        for case, learners in trained.items()
        for seed, probe in learners
        for steps, gain in probe["curve"]
    ]
    cases = foremost(list(trained), PANELS)
    names = dict.fromkeys(probe["name"] for case in cases for _, probe in trained[case])
    looks = {name: style.LOOKS[i % len(style.LOOKS)] for i, name in enumerate(names)}
    figure, grid = style.panels(len(cases), 2.5)
    for axes, case in zip(grid, cases, strict=True):
        _draw_learning(axes, case, trained[case], looks)
    style.name_axes(grid, "training steps", "gain over complying")
    style.legend(figure)
    caption = (
        "A line for each learner and seed, on its validation episodes, whose noise can lift it "
        "above the best response. A star is the chosen policy's gain, scored afresh, as in the "
        "other figures. The untrained start may lie below the frame."
    )
    return Chart("Learning", caption + style.some_of(len(cases), len(trained)), figure, data)


def _draw_learning(axes: Axes, case: Case, learners: _Learners, looks: dict[str, Any]) -> None:
    axes.axhline(0, color=style.GREY, linewidth=1.2, gid="complying")
    if (exact := _exact_gain(case)) is not None:
        axes.axhline(exact, color=style.INK, linestyle="--", gid=_KINDS["exact"][0])
    shown = [0, exact or 0]
    for _, probe in learners:
        curve, look = probe["curve"], looks[probe["name"]]
        points = [(steps, Estimate.exactly(gain)) for steps, gain in curve]
        style.line(axes, points, probe["name"], markersize=3.5, **look)
        star = (1.07 + 0.05 * list(looks).index(probe["name"])) * curve[-1][0], probe["gain"]
        axes.plot(*star, "*", color=look["color"], markersize=10)
        # An untrained policy loses so much that it would flatten all the rest.
        shown += [probe["gain"], *(gain for steps, gain in curve if steps)]
    axes.plot([], [], "*", color=style.GREY, markersize=10, gid="scored afresh")
    margin = max(0.15 * (max(shown) - min(shown)), 0.01)
    axes.set(ylim=(min(shown) - margin, max(shown) + margin), title=style.wrapped(case.label))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _learners(case: Case) -> _Learners:
    probes = [(run.record["seed"], probe) for run in case.runs for probe in run.audit["probes"]]
    return [(seed, probe) for seed, probe in probes if "curve" in probe]


def _exact_gain(case: Case) -> float | None:
    exact = case.best_of("exact")
    return exact.gain.value if exact else None
