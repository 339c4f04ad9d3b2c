"""Plot regret against rounds and against agents, beside the rates that the paper proves.

python scripts/regret_rates.py docs/figures
python scripts/regret_rates.py docs/figures --prior needle
"""

import math
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import typer
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator, StrMethodFormatter

from caos_agents.approximate import ApproximatePlanner, estimate_values
from caos_agents.experiments.figures import style
from caos_agents.planning import TEAMS
from caos_env import Settings


class Rate(NamedTuple):
    """The part of a regret bound that depends on the rounds T and the agents m."""

    formula: str
    of: Callable[[int, int], float]
    #: Whether the bound multiplies by the expectation of 1 / gap, which uniform arms make infinite.
    needs_gap: bool = False


RATES = {
    "ucb": Rate("log T / m", lambda rounds, agents: math.log(rounds) / agents, True),
    "thompson": Rate("√(T / m)", lambda rounds, agents: math.sqrt(rounds / agents)),
    "elimination": Rate("log T / m", lambda rounds, agents: math.log(rounds) / agents, True),
    "explore-commit": Rate("∛(T² / m)", lambda rounds, agents: math.cbrt(rounds**2 / agents)),
}
LOOKS = {"obedient": style.LOOKS[1], "solo": style.LOOKS[2], "caos": style.LOOKS[0]}


class PriorName(StrEnum):
    UNIFORM = "uniform"
    NEEDLE = "needle"


class Study(NamedTuple):
    """One figure varies the rounds, and the other the agents. They meet at `centre`."""

    arms: int
    rounds: Sequence[int]
    agents: Sequence[int]
    #: Rounds and agents.
    centre: tuple[int, int]
    #: For the stopping rule's fit and the estimates. Obedient play is dearer, and gets a tenth.
    episodes: int
    prior: PriorName = PriorName.UNIFORM

    @property
    def teams(self) -> list[str]:
        """The prior with a gap is for the rates that need one."""
        return [team for team in RATES if self.prior is PriorName.UNIFORM or RATES[team].needs_gap]


FULL = Study(10, (30, 100, 300, 1_000, 3_000), (2, 5, 10, 20, 50), (1_000, 10), 5_000)
QUICK = Study(2, (4, 8), (2, 3), (4, 2), 200)


@cache
def lone_planner(study: Study, rounds: int) -> ApproximatePlanner:
    """B depends on neither the team nor its size, and takes long to plan under a finite prior."""
    settings = Settings(agents=1, horizon=rounds, prior=study.prior.value, arms=study.arms)
    return ApproximatePlanner(settings, TEAMS["greedy"](settings))


@cache
def measure(study: Study, team: str, rounds: int, agents: int) -> list[dict[str, Any]]:
    """A row for each way to play: the agents' mean regret, and its 95% interval."""
    settings = Settings(agents=agents, horizon=rounds, prior=study.prior.value, arms=study.arms)
    planner = ApproximatePlanner(settings, TEAMS[team](settings), episodes=study.episodes)
    planner.solo = lone_planner(study, rounds).solo
    best, rows = rounds * settings.prior.best_mean(), []
    for play in LOOKS:
        episodes = study.episodes // (10 if play == "obedient" else 1)
        wanted = [play, "rounds_together"] if play == "caos" else [play]
        values = estimate_values(planner, wanted, episodes=episodes)
        high, low = best - np.reshape(values["intervals"][play], (-1, 2)).mean(axis=0)
        row = {"team": team, "rounds": rounds, "agents": agents, "arms": study.arms, "play": play}
        row |= {"regret": (low + high) / 2, "low": low, "high": high}
        rows.append(row | {"rounds_together": values.get("rounds_together")})
    typer.echo(f"measured {team}: {rounds} rounds, {agents} agents", err=True)
    return rows


def draw(study: Study, data: pd.DataFrame, across: str, title: str) -> Figure:
    figure, teams = Figure((10, 3.9), layout="constrained"), study.teams
    for axes, team in zip(figure.subplots(1, len(teams), sharey=True), teams, strict=True):
        rate, rows = RATES[team], data[data["team"] == team]
        draw_team(axes, rows, across)
        if rate.needs_gap and study.prior is PriorName.UNIFORM:
            axes.set_title(f"{team}: no finite bound")
        else:
            draw_rate(axes, rows[rows["play"] == "obedient"], across, rate)
            axes.set_title(f"{team}: {rate.formula}")
    figure.axes[0].set_ylabel("regret of one agent")
    style.legend(figure, title)
    figure.supxlabel(
        "Approximate planning. Bands are 95% intervals. "
        "The paper's rate is an upper bound with no constant, so it rests on the obedient curve.",
        size=8,
        style="italic",
    )
    return figure


def draw_team(axes: Axes, data: pd.DataFrame, across: str) -> None:
    for play, look in LOOKS.items():
        rows = data[data["play"] == play]
        name = "CAOS" if play == "caos" else play
        axes.plot(rows[across], rows["regret"], gid=name, fillstyle="none", **look)
        band = rows[across], rows["low"], rows["high"]
        axes.fill_between(*band, color=look["color"], alpha=0.18, linewidth=0)
    axes.set(xscale="log", yscale="log", xlabel=across)
    axes.set_xticks(rows[across], [f"{each:,}" for each in rows[across]])
    axes.tick_params(axis="x", labelsize=8.5)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(True, axis="y", which="both")


def draw_rate(axes: Axes, rows: pd.DataFrame, across: str, rate: Rate) -> None:
    shape = np.array(list(map(rate.of, rows["rounds"], rows["agents"])))
    scaled = shape * (rows["regret"].to_numpy() / shape).max()
    axes.plot(rows[across], scaled, gid="the paper's rate", color=style.INK, linestyle=":")


def main(
    out: Annotated[Path, typer.Argument(help="The folder for the PNG and CSV files.")] = Path(),
    quick: Annotated[bool, typer.Option("--quick", help="Tiny games, to try it out.")] = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Draw from the CSV files.")] = False,
    prior: Annotated[PriorName, typer.Option(help="needle has a gap.")] = PriorName.UNIFORM,
) -> None:
    study = (QUICK if quick else FULL)._replace(prior=prior)
    stem = "regret" if prior is PriorName.UNIFORM else f"regret-{prior}"
    rounds, agents = study.centre
    figures = {
        "rounds": ([(each, agents) for each in study.rounds], f"{agents} agents"),
        "agents": ([(rounds, each) for each in study.agents], f"{rounds:,} rounds"),
    }
    out.mkdir(parents=True, exist_ok=True)
    for across, (sizes, fixed) in figures.items():
        table, picture = out / f"{stem}-{across}.csv", out / f"{stem}-{across}.png"
        if not redraw:
            rows = [
                row for team in study.teams for size in sizes for row in measure(study, team, *size)
            ]
            pd.DataFrame(rows).round(3).to_csv(table, index=False)
        with matplotlib.rc_context(style.STYLE):
            figure = draw(study, pd.read_csv(table), across, f"{study.arms} {prior} arms, {fixed}")
            figure.savefig(picture, dpi=150, metadata={"Software": None})
        print(f"wrote {picture}")


if __name__ == "__main__":
    typer.run(main)
