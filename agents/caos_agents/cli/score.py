"""`caos score`."""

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
def score(
    game: "Game",
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"{POLICY_HELP} Give one, or one for each seat (default: compliant)."),
    ] = None,
    seat: Annotated[int, typer.Option(help="The seat that it takes.")] = 0,
    policy_name: Annotated[
        str | None, typer.Option(help="What the tables and the folder call it.")
    ] = None,
    episodes: Episodes = None,
    effort: Annotated[
        str,
        typer.Option(help="How hard to look for a cheat among its copies: full, quick or none."),
    ] = "full",
    max_worlds: Annotated[
        int | None, typer.Option(help="The size limit of each exact best response.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Of the learner who cheats where no search is possible.")
    ] = None,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    max_calls: MaxCalls = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Store the score, and draw it.")
    ] = None,
    json: Json = False,
) -> None:
    """A policy's welfare among its copies, what a cheat gains there, and how it fares elsewhere."""
    from caos_agents import comparing
    from caos_agents.experiments.comparisons import keeping, score_words

    entries = policy or ["compliant"]
    import_named([], entries)
    if out is not None:
        keeping.store_of(out, "score")
    table = comparing.score(
        game,
        entries[0] if len(entries) == 1 else entries,
        seat=seat,
        name=policy_name,
        episodes=episodes,
        seed=seed,
        batched=batched,
        flat=flat,
        factored=factored,
        effort=effort,
        max_worlds=max_worlds,
        steps=steps,
        max_calls=max_calls,
    )
    document, written = comparing.score_to_dict(table), []
    try:
        if out is not None:
            typed = entries[0] if len(entries) == 1 and ":" in entries[0] else None
            written = [f"Picture: {keeping.save_score(out, table, policy_name or typed)}"]
    finally:  # Neither a full disk nor a closed pipe may cost the other copy.
        if json:
            print_json(document)
        else:
            say(game.describe())
            for part in score_words.parts(document):
                print_rows(part.rows, part.left)
                say(*part.notes)
            say(*written)
