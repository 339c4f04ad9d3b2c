"""Play round by round: regret, the coalition's life, and one episode of the best cheat."""

from typing import Any

from matplotlib.ticker import PercentFormatter

from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.facets import Point, facets
from caos_agents.experiments.figures.style import PANELS, Chart
from caos_agents.experiments.running import episodes
from caos_agents.experiments.study import Study, foremost
from caos_env import CaosError, History, Phase, Settings
from caos_env.drawing import episode_figure

_PLAYS: dict[str, dict[str, Any]] = {
    "solo": {"color": style.GREY, "marker": "s"},
    "complying": {"color": style.BLUE, "marker": "o"},
    "best cheat": {"color": style.RED, "marker": "^"},
}
_SETTINGS = ("agents", "horizon", "prior", "relay", "reports", "forgery", "signed")


def regret(study: Study) -> Chart:
    """The seat's regret so far: alone, complying and cheating."""
    data = [
        study.tags(case) | {"play": play, "round": round} | estimate._asdict()
        for case in study.cases
        for play in _PLAYS
        for round, estimate in case.curve("regret", play)
    ]
    cases = foremost(study.cases, PANELS)
    figure, grid = style.panels(len(cases), 2.4, sharey=True)
    for axes, case in zip(grid, cases, strict=True):
        for play, look in _PLAYS.items():
            if points := case.curve("regret", play):
                style.line(axes, points, play, **look)
        axes.set_title(style.wrapped(case.label))
    grid[0].set_ylim(bottom=0)
    style.name_axes(grid, "round", "regret so far")
    style.legend(figure)
    caption = f"The seat's loss against always pulling the best arm. {_sampling(study)}"
    return Chart("Regret", caption + style.some_of(len(cases), len(study.cases)), figure, data)


def together(study: Study) -> Chart:
    """How long the coalition lasts when all comply."""
    data, points = [], []
    for case in study.cases:
        for measure in ("together", "whole"):
            for round, share in case.curve(measure):
                data.append(
                    study.tags(case) | {"measure": measure, "round": round} | share._asdict()
                )
                points += [Point(case.row, round, share)] if measure == "together" else []
    keys = [key for key in study.keys if key != "seat"]
    figure, rest = facets(points, keys, "round", "episodes still together")
    figure.axes[0].set_ylim(-0.04, 1.04)
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        "When all comply: the share of episodes in which at least two agents still tell each "
        f"other their rewards. {_sampling(study)}{rest}"
    )
    return Chart("The coalition", caption, figure, data)


def _sampling(study: Study) -> str:
    counts = sorted({record["by_round"]["episodes"] for record in study.done})
    count = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    return f"Bands are 95% intervals, from {count} simulated episodes a cell."


def episode(study: Study) -> Chart | None:
    """One episode in which the best cheat paid."""
    case = foremost(study.cases, 1)[0]
    if not case.gain or not case.best_run.audit["episode"]:
        return None
    record, audit = case.best_run
    try:
        settings = Settings(**{key: record["game"][key] for key in _SETTINGS})
    except CaosError:  # The prior is a plugin's, and the plugin isn't loaded.
        return None
    history = episodes.unpack(settings, audit["episode"])
    figure = episode_figure(history)
    for tick in figure.axes[0].get_yticklabels():
        if tick.get_text() == f"agent {audit['seat']}":
            tick.set(color=style.RED, weight="bold")
    caption = (
        f"Agent {audit['seat']} cheats, and the others comply. Of the simulated episodes in which "
        "that paid, this is the median: the means of her arms add up to "
        f"{audit['episode']['gain']:.2f} more than if she had complied."
    )
    return Chart("One episode of it", caption, figure, _pulls(history))


def _pulls(history: History) -> list[dict[str, Any]]:
    rows = []
    for round in history.rounds:
        sent = {(m.sender, m.phase): " ".join(map(str, m.recipients)) for m in round.messages}
        for agent, (arm, reward) in enumerate(zip(round.arms, round.rewards, strict=True)):
            row = {"round": round.number, "agent": agent, "arm": arm, "reward": reward}
            to = {"shows": sent.get((agent, Phase.SHOW)), "tells": sent.get((agent, Phase.TELL))}
            rows.append(row | to | {"alarm": agent in round.alarms})
    return rows
