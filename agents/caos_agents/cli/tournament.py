"""`caos tournament`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caos_agents.cli.options import (
    POLICY_HELP,
    Batched,
    Episodes,
    Factored,
    Flat,
    Json,
    MaxCalls,
    Seed,
    import_named,
    takes_game,
)
from caos_agents.cli.output import print_json, print_rows, say

if TYPE_CHECKING:
    from caos_agents.game import Game


@takes_game
def tournament(
    game: "Game",
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"{POLICY_HELP} Repeat it (default: compliant, solo and always-share)."),
    ] = None,
    episodes: Episodes = None,
    max_lineups: Annotated[
        int | None, typer.Option(help="The most line-ups to value (default 1,000).")
    ] = None,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    max_calls: MaxCalls = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Store the table, for Gambit and OpenSpiel too, and draw it."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Every seat's payoff in every line-up of some policies, and which of them invade which."""
    from caos_agents.comparing import tournaments
    from caos_agents.experiments.comparisons import keeping, words

    import_named([], policy or [])
    if out is not None:
        keeping.store_of(out, "tournament")
    found = tournaments.tournament(
        game,
        policy or None,
        episodes=episodes,
        seed=seed,
        batched=batched,
        flat=flat,
        factored=factored,
        max_calls=max_calls,
        max_lineups=tournaments.MAX_LINEUPS if max_lineups is None else max_lineups,
    )
    document, written = found.to_dict(), []
    try:
        if out is not None:
            picture = keeping.save_tournament(out, found)
            files = {"Picture": ".png", "For Gambit": ".nfg", "For OpenSpiel": ".npz"}
            written = [f"{what}: {picture.with_suffix(end)}" for what, end in files.items()]
    finally:  # Neither a full disk nor a closed pipe may cost the other copy.
        if json:
            print_json(document)
        else:
            say(game.describe())
            print_rows(words.lineup_table(document))
            say(*words.lineup_notes(document))
            print_rows(words.invasion_table(document), left=3)
            say(*words.stability(document), *written)
