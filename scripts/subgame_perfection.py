"""Audit every seat from every round-start history that one or two departures reach.

python scripts/subgame_perfection.py examples/leak.toml
python scripts/subgame_perfection.py examples/leak.toml --mechanism caos

docs/findings.md says what a story is, and what the two gains mean.
"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from caos_agents import load_game
from caos_agents.audit import audit_stories
from caos_env import CaosError, inputs


def main(
    file: Annotated[Path, typer.Argument(help="A small game, whose team ignores the draw.")],
    mechanism: Annotated[str, typer.Option(help="sp-caos, or caos as a control.")] = "sp-caos",
    departures: Annotated[int, typer.Option(min=1, max=2)] = 2,
) -> None:
    game = load_game(file, mechanism=inputs.one_of("mechanism", mechanism, ["sp-caos", "caos"]))
    print(f"{'from round':>10}{'stories':>10}{'gain over our B':>18}{'over a matched B':>18}")
    # In the last round she has only an arm to choose, which a matched B does best by definition.
    for from_round in range(2, game.settings.horizon):
        count, ours, matched = audit_stories(game, from_round=from_round, departures=departures)
        print(f"{from_round:10}{count:10,}{ours:18.2g}{matched:18.2g}", flush=True)


if __name__ == "__main__":
    try:
        typer.run(main)
    except CaosError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
