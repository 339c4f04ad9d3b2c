"""Play round by round: regret, the coalition's life, and one episode of the best cheat."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch
from matplotlib.ticker import PercentFormatter

from caos_agents.experiments.figures import style
from caos_agents.experiments.figures.facets import Point, facets
from caos_agents.experiments.figures.style import PANELS, Chart
from caos_agents.experiments.labels import FRICTIONS
from caos_agents.experiments.running import episodes
from caos_agents.experiments.study import Study, foremost
from caos_env import CaosError, History, Phase, Settings
from caos_env.drawing import episode_figure
from caos_env.support.words import numbered

_PLAYS: dict[str, dict[str, Any]] = {
    "solo": {"color": style.GREY, "marker": "s"},
    "complying": {"color": style.BLUE, "marker": "o"},
    "best cheat": {"color": style.RED, "marker": "^"},
}
_SETTINGS = ("agents", "horizon", "prior", "relay", "reports", "forgery", "signed", *FRICTIONS)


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
        curves = {play: points for play in _PLAYS if (points := case.curve("regret", play))}
        style.lines(axes, curves, _PLAYS)
        axes.set_title(style.wrapped(case.label))
    grid[0].set_ylim(bottom=0)
    style.name_axes(grid, "round", "regret so far")
    style.legend(figure)
    whose = "The members' mean" if study.pacts else "The seat's"
    caption = (
        f"{whose} shortfall from always pulling the best arm, costs included. {_sampling(study)}"
    )
    return Chart("Regret", caption, figure, data, style.some_of(len(cases), len(study.cases)))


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
        f"other their rewards. {_sampling(study)}"
    )
    return Chart("The coalition", caption, figure, data, rest)


def _sampling(study: Study) -> str:
    counts = sorted({record["by_round"]["episodes"] for record in study.done})
    count = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    return f"Grey bands are 95% intervals, from {count} simulated episodes a cell."


def episode(study: Study) -> Chart | None:
    """One episode in which the best cheat paid, with its first departure ringed."""
    case = foremost(study.cases, 1)[0]
    if not case.gain or not (stored := case.best_run.audit["episode"]):
        return None
    game = case.best_run.record["game"]
    try:
        settings = Settings(**{key: game[key] for key in _SETTINGS if key in game})
    except CaosError:  # The prior is a plugin's, and the plugin isn't loaded.
        return None
    history, departures = episodes.unpack(settings, stored), stored.get("departures", [])
    figure = episode_figure(history)
    for tick in figure.axes[0].get_yticklabels():
        if tick.get_text() in [f"agent {seat}" for seat in case.seats]:
            tick.set(color=style.RED, weight="bold")
    for departure in departures:
        _ring(figure.axes[0], departure)
    alone = len(case.seats) == 1
    caption = (
        f"{numbered('Agent', case.seats)} {'cheats' if alone else 'cheat as one'}, and no other "
        "agent does. This is an episode in which that paid: with each pull "
        f"counted as its arm's mean, {'she earns' if alone else 'a member earns on average'} "
        f"{stored['gain']:.2f} more than by complying."
    ) + " Members pool all that they see, with no need of messages." * (not alone)
    deeds = ", and ".join(f"agent {each['seat']} {each['deed']}" for each in departures)
    ringed = deeds and f"Ringed is the first departure: in round {departures[0]['round']}, {deeds}."
    footnote = f"{ringed} From the case with the largest gain: {case.label}."
    rows = _pulls(history, departures)
    return Chart("One episode of it", caption, figure, rows, footnote if study.keys else ringed)


def _ring(axes: Axes, departure: dict[str, Any]) -> None:
    round, seat = departure["round"], departure["seat"]
    look: dict[str, Any] = {"color": style.RED, "zorder": 5, "clip_on": False}
    if axes.images:  # A long game's heat map, whose cells have no room for words.
        for colour, width in (("white", 5), (style.RED, 2)):
            ring: dict[str, Any] = {"mfc": "none", "mec": colour, "mew": width}
            axes.plot(round, seat, "o", markersize=13, scalex=False, **ring | look)
        return
    shape = (round - 0.25, seat - 0.34), 0.5, 0.68, "round,pad=0,rounding_size=0.08"
    axes.add_patch(FancyBboxPatch(*shape, fill=False, linewidth=2, mutation_aspect=1.5, **look))
    due = "departs" if departure["arm_due"] is None else f"arm {departure['arm_due']} was due"
    axes.text(round, seat - 0.38, due, ha="center", size=8.5, weight="bold", **look)


def _pulls(history: History, departures: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows, deeds = [], {(each["round"], each["seat"]): each["deed"] for each in departures}
    for round in history.rounds:
        sent = {(m.sender, m.phase): " ".join(map(str, m.recipients)) for m in round.messages}
        for agent, (arm, reward) in enumerate(zip(round.arms, round.rewards, strict=True)):
            row = {"round": round.number, "agent": agent, "arm": arm, "reward": reward}
            to = {"shows": sent.get((agent, Phase.SHOW)), "tells": sent.get((agent, Phase.TELL))}
            marks = {"alarm": agent in round.alarms, "departure": deeds.get((round.number, agent))}
            rows.append(row | to | marks)
    return rows
