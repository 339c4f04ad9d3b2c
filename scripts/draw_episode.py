"""Draw an episode of the default game in which a cheat is caught.

python scripts/draw_episode.py docs/figures/caught.png
"""

from pathlib import Path
from typing import Annotated

import typer

from caos_agents import Game
from caos_agents.scripted import Deviator, Memory, play_episode
from caos_env import Move, Phase, View
from caos_env.drawing import episode_figure

CHEAT, ROUND = 0, 2
#: Had she complied in this episode, the coalition would have lasted two more rounds.
SEED = 17


class SkipAhead(Deviator):
    """Tries the next arm while the others try this one, in the hope of learning about both."""

    def deviate(self, view: View, memory: Memory, move: Move) -> Move:
        if view.round == ROUND and view.phase is Phase.ACT:
            return Move.pull((move.choice + 1) % view.settings.arms)
        return self.leave_from(ROUND + 1, view, move)


def main(out: Annotated[Path, typer.Argument()] = Path("caught.png")) -> None:
    game = Game()
    history = play_episode(
        game.settings, game.profile({CHEAT: game.deviator(SkipAhead)}), seed=SEED
    )
    figure = episode_figure(history)
    notes = {
        1: "all pull the team's\narm, and share\nwhat it paid",
        ROUND: f"agent {CHEAT} pulls the\nwrong arm, and\nis told nothing",
        ROUND + 1: "the coalition\nis over: each\nplays alone",
    }
    for round, note in notes.items():
        weight = "bold" if round == ROUND else "normal"
        figure.axes[0].text(round - 0.2, -0.87, note, size=9, weight=weight)
    figure.savefig(out, dpi=150, bbox_inches="tight", pad_inches=0.2)
    print(f"wrote {out}")


if __name__ == "__main__":
    typer.run(main)
