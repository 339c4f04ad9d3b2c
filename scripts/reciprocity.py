"""When telling costs, do self-play learners come to tell those who tell them?

python scripts/reciprocity.py docs/figures

After training, each seat in turn is made to tell everyone, and then nobody, on the same luck.
Agents who trade tell her more in the first case than in the second.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from matplotlib.figure import Figure
from self_play import train

from caos_agents import Game
from caos_agents.audit import simulate
from caos_agents.experiments.figures import style
from caos_agents.scenarios import scenario
from caos_agents.scripted import Memory, Policy, Table
from caos_env import Move, Phase, View, episode_seeds

HORIZON, COSTS, EPISODES = 4, (0.02, 0.005, 0.0), 4_000


class Forced(Policy):
    """Plays as `policy` does, but that she tells everyone, or nobody."""

    def __init__(self, policy: Policy, tells: bool) -> None:
        self.policy, self.tells = policy, tells

    def start(self, seat: int, episodes: int) -> Memory:
        return self.policy.start(seat, episodes)

    def act(self, view: View, memory: Memory) -> Move:
        move = self.policy.act(view, memory)
        return Move.send(self.tells) if view.phase is Phase.TELL else move


def share_told(game: Game, profile: Sequence[Policy], seat: int) -> float:
    """How often another agent tells `seat`, from when he can first react until it is no use."""
    table, told = Table(game.settings, profile, episode_seeds(0, EPISODES, "telling")), []
    for _ in range(HORIZON - 1):
        table.play_round()
        told.append(np.delete(table.batch.view(seat).told, seat, axis=1).mean())
    return float(np.mean(told[1:]))


def measure(game: Game, profile: Sequence[Policy]) -> dict[str, float]:
    """The payoff, and the share told to a seat: as she plays, if she tells, and if she doesn't."""
    shares = []
    for seat, hers in enumerate(profile):
        forms = hers, Forced(hers, tells=True), Forced(hers, tells=False)
        profiles = ([*profile[:seat], each, *profile[seat + 1 :]] for each in forms)
        shares.append([share_told(game, each, seat) for each in profiles])
    payoff = float(simulate(game, profile, episodes=5 * EPISODES).payoffs.mean())
    names = "told", "if_she_tells", "if_silent"
    return {"payoff": payoff} | dict(zip(names, np.mean(shares, axis=0), strict=True))


def draw(data: pd.DataFrame) -> Figure:
    costs = data.groupby("tell_cost")
    figure = Figure((9, 3.7), layout="constrained")
    grid = figure.subplots(1, len(costs), sharex=True, sharey=True)
    for axes, (cost, rows) in zip(grid, costs, strict=True):
        axes.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8, gid="no reciprocity")
        for (who, some), look in zip(rows.groupby("who"), style.LOOKS, strict=False):
            dots = look | {"linestyle": "", "fillstyle": "none", "markersize": 7}
            axes.plot(100 * some["if_silent"], 100 * some["if_she_tells"], gid=who, **dots)
        axes.set(title=f"tell_cost = {cost:g}", xlim=(-5, 100), ylim=(-5, 100))
    style.name_axes(grid, "rewards told to her if she tells nobody (%)", "if she tells all (%)")
    style.legend(figure)
    return figure


def main(
    out: Annotated[Path, typer.Argument(help="The folder for the PNG and CSV files.")] = Path(),
    seeds: Annotated[int, typer.Option(min=1)] = 10,
    updates: Annotated[int, typer.Option(min=0)] = 200,
    redraw: Annotated[bool, typer.Option("--redraw", help="Draw from the CSV file.")] = False,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    table, picture, rows = out / "reciprocity.csv", out / "reciprocity.png", []
    for cost in () if redraw else COSTS:
        game = Game(horizon=HORIZON, tell_cost=cost)
        rows.append({"tell_cost": cost, "who": "CAOS", "seed": ""} | measure(game, game.profile()))
        for seed in range(seeds):
            profile = train(scenario(game, {}), updates, seed, together=False)
            rows.append(
                {"tell_cost": cost, "who": "self-play", "seed": seed} | measure(game, profile)
            )
            pd.DataFrame(rows).round(4).to_csv(table, index=False)
    data = pd.read_csv(table)
    print(data.drop(columns="seed").groupby(["tell_cost", "who"]).mean().round(3).to_string())
    with style.styled():
        draw(data).savefig(picture, dpi=150, metadata={"Software": None})
    print(f"wrote {picture}")


if __name__ == "__main__":
    typer.run(main)
