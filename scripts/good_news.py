"""How far past a lone agent's cut-off does a coalition explore the good-news bandit?

    python scripts/good_news.py docs/figures

A cut-off is the lowest belief that the risky arm is good at which anybody tries it in round 1 of
`good-news-v0`. Each is found by bisection over the prior's weights, with the exact planner.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure

from caos_agents import load_game
from caos_agents.experiments.figures import style
from caos_agents.planning import Pool

RISKY, HALVINGS = 1, 16
#: Each curve's team, and whether a member may walk out.
CURVES = {
    "CAOS with all on one arm": ("optimal", True),
    "CAOS with the arms shared out": ("first-best", True),
    "first-best": ("first-best", False),
}


def explores(belief: float, agents: int, team: str, stopping: bool) -> bool:
    """Whether anybody pulls the risky arm in round 1, in the coalition or alone."""
    game = load_game(
        "good-news-v0", agents=agents, team=team, prior={"weights": [belief, 1 - belief]}
    )
    planner, nothing = game.planner, game.settings.tally.blank(1)
    memory = np.zeros((1, planner.memory_size), np.int32)
    opening = Pool(1, *nothing, np.ones((1, agents), np.bool_), memory)
    arms = planner.plan(opening, np.array([0.5]), stopping=stopping).arms
    return bool((np.where(arms < 0, planner.solo_arms(1, *nothing), arms) == RISKY).any())


def cut_off(agents: int, team: str, stopping: bool) -> float:
    low, high = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if explores(middle, agents, team, stopping) else (middle, high)
    return (low + high) / 2


def draw(data: pd.DataFrame) -> Figure:
    figure = Figure((6.4, 3.9), layout="constrained")
    axes = figure.subplots()
    axes.axhline(data.to_numpy()[0, 0], color=style.GREY, linestyle=":", gid="alone")
    for name, look in zip(CURVES, style.LOOKS, strict=False):
        axes.plot(data.index, data[name], gid=name, fillstyle="none", **look)
    axes.set(xticks=data.index, ylim=(0, None))
    axes.grid(True, axis="y")
    style.name_axes([axes], "agents", "lowest belief at which the risky arm is tried")
    style.legend(figure)
    return figure


def main(
    out: Annotated[Path, typer.Argument(help="The folder for the PNG and CSV files.")] = Path(),
    agents: Annotated[int, typer.Option(min=1, help="The most agents.")] = 6,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    sizes = pd.RangeIndex(1, agents + 1, name="agents")
    cut_offs = {name: [cut_off(size, *how) for size in sizes] for name, how in CURVES.items()}
    data = pd.DataFrame(cut_offs, sizes).round(4)
    print(data.to_string())
    data.to_csv(out / "good-news.csv")
    with style.styled():
        draw(data).savefig(out / "good-news.png", dpi=150, metadata={"Software": None})
    print(f"wrote {out / 'good-news.png'}")


if __name__ == "__main__":
    typer.run(main)
