"""Train a deviator, save it, and compare its payoff with CAOS's, as `caos compare` does."""

import argparse
from pathlib import Path

from caos_agents import load_game
from caos_agents.comparing import compare
from caos_agents.learned import search


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file", nargs="?", help="a game file or a named game (default: the default game)"
    )
    parser.add_argument("--mechanism", help="try rewards-first, which can be cheated")
    parser.add_argument("--steps", type=int, help="training steps for each run")
    parser.add_argument("--save", type=Path, default=Path("deviator.safetensors"))
    arguments = parser.parse_args()

    game = load_game(arguments.file, mechanism=arguments.mechanism)
    (learner,) = search(game, steps=arguments.steps, warm_start=False)
    learner.policy.save(arguments.save)

    table = compare(game, ["solo", *game.deviator_names(), arguments.save])
    print(game.describe())
    columns = ["policy", "played_by", "payoff", "regret", "gain", "gain_low", "gain_high"]
    print(table[columns].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
