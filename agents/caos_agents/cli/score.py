"""`caos score`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.options import Json, Seed, import_named, takes_game
from caos_agents.cli.output import print_json, print_rows, say

if TYPE_CHECKING:
    from caos_agents.game import Game

POLICY_HELP = "A mechanism, a deviator, a saved learner, module:Class or module:function."


def _of_functions(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="For module:function")


Batched = Annotated[bool, _of_functions("It takes many observations at once.", "--batched")]
Flat = Annotated[bool, _of_functions("It takes the vector, without the mask.", "--flat")]
Factored = Annotated[bool | None, _of_functions("Its actions are factored.")]
Episodes = Annotated[
    int | None, typer.Option(help="Simulate this many, even where exact payoffs fit.")
]


@takes_game
def score(
    game: "Game",
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"{POLICY_HELP} Give one, or one for each seat (default: compliant)."),
    ] = None,
    seat: Annotated[int, typer.Option(help="The seat that it takes.")] = 0,
    episodes: Episodes = None,
    max_worlds: Annotated[
        int | None, typer.Option(help="The size limit of each exact best response.")
    ] = None,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Store the score, and draw it.")
    ] = None,
    json: Json = False,
) -> None:
    """A policy among each standard background, between playing alone and the best response."""
    from caos_agents import comparing
    from caos_agents.experiments.comparisons import keeping, score_words
    from caos_agents.valuing.exact.budget import MAX_WORLDS

    entries = typed_policies(policy or ["compliant"])
    if out is not None:
        keeping.store_of(out, "score")
    table = comparing.score(
        game,
        entries[0] if len(entries) == 1 else entries,
        seat=seat,
        episodes=episodes,
        seed=seed,
        batched=batched,
        flat=flat,
        factored=factored,
        max_worlds=MAX_WORLDS if max_worlds is None else max_worlds,
    )
    document, written = comparing.score_to_dict(table), []
    try:
        if out is not None:
            written = [f"Picture: {keeping.save_score(out, table)}"]
    finally:  # Neither a full disk nor a closed pipe may cost the other copy.
        if json:
            print_json(document)
        else:
            say(game.describe())
            for part in score_words.parts(document):
                print_rows(part.rows, part.left)
                say(*part.notes)
            say(*written)


def typed_policies(typed: list[str]) -> list[Any]:
    """What `--policy` was given, with each `module:function` or `module:object` looked up."""
    from caos_agents.scripted import Policy

    import_named([], typed)
    entries = []
    for text in typed:
        module, _, name = text.strip().partition(":")
        found = getattr(sys.modules.get(module), name, None)
        usable = isinstance(found, Policy) or (callable(found) and not isinstance(found, type))
        entries.append(found if usable else text)
    return entries
