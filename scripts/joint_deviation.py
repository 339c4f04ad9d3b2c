"""Can two agents gain by deviating together? The Nash theorem rules out only one at a time.

python scripts/joint_deviation.py --seed 0

Seats 0 and 1 act as one to raise their total, while the rest follow the mechanism. The script sets
what they learn from scratch beside their exact best response.
"""

from pathlib import Path
from typing import Annotated

import typer

from caos_agents import Game, load_game
from caos_agents.audit import InexactError, audit
from caos_env import CaosError, TooLargeError

PAIR = (0, 1)
STEPS_AN_UPDATE = 800


def print_learned(game: Game, steps: int, episodes: int, seed: int) -> None:
    training = {"probes": "learned", "steps": steps, "warm_start": False, "seed": seed}
    found = audit(game, together=PAIR, scoring="simulation", episodes=episodes, **training)
    print("\nLearned, and scored on fresh episodes:")
    for seat, (gain, low, high) in enumerate(found.best.by_seat):
        role = "deviates" if seat in PAIR else "complies"
        print(f"agent_{seat} {role}: gain {gain:+.3f} ({low:+.3f} to {high:+.3f})")
    print("Both gain." if found.all_gain else "This run found no deviation from which both gain.")


def print_exact(game: Game) -> None:
    try:
        found = audit(game, together=PAIR, probes="exact")
    except (TooLargeError, InexactError) as refusal:
        print(f"\nThere is no exact figure: {refusal}")
        return
    print(f"\nThe exact best response gains {found.best.gain:+.6f} a member, on average.")
    print(*found.split, *found.cheat, sep="\n")


def main(
    file: Annotated[Path | None, typer.Argument(help="A game file.")] = None,
    updates: Annotated[
        int, typer.Option(min=0, help=f"How long to train, in {STEPS_AN_UPDATE}s of steps.")
    ] = 300,
    episodes: Annotated[int, typer.Option(min=100, max=10**7)] = 200_000,
    seed: int = 0,
) -> None:
    try:
        game = load_game(file)
        if game.settings.agents < len(PAIR):
            raise CaosError("a pair needs a game of at least 2 agents")
        print(game.describe())
        print_learned(game, max(1, updates * STEPS_AN_UPDATE), episodes, seed)
        print_exact(game)
    except CaosError as error:
        raise typer.BadParameter(str(error)) from error


if __name__ == "__main__":
    typer.run(main)
