"""`caos verify`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caos_agents.cli.options import Json, Plugins, import_named
from caos_agents.cli.output import print_json, say

if TYPE_CHECKING:
    from caos_agents.transcripts import Verification

FAILED = 1


def verify(
    file: Annotated[Path, typer.Argument(help="A transcript from caos play --save.")],
    key: Annotated[
        str | None,
        typer.Option(metavar="HEX|FILE", help="The public key that you trust to have signed it."),
    ] = None,
    replay: Annotated[
        bool, typer.Option(help="Look for departures from the mechanism, which plans the game.")
    ] = True,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Check a transcript, and say who first departed from the mechanism."""
    from caos_agents import files, transcripts

    import_named(plugin or [])
    result = transcripts.verify(file, key=key, replay=replay)
    if json:
        print_json(result.to_dict())
    elif result.ok:
        say(*_findings(result))
    else:
        say(f"FAILED: {files.shown(file)}, line {result.line}: {result.problem}")
    if not result.ok:
        raise typer.Exit(FAILED)


def _findings(result: "Verification") -> Iterator[str]:
    game = result.game
    if result.pinned:
        yield f"Verified: signed by the key that you trust, {result.public_key}"
    else:
        yield f"Self-consistent: signed by the key that it names, {result.public_key}"
    yield (
        f"Episode {result.episode}: agents {game['agents']}, horizon {game['horizon']}, "
        f"team {game.get('team')!r}, mechanism {game.get('mechanism')!r}."
    )
    receipts = f"and {result.receipts:,} signed receipts hold" if result.receipts else "holds"
    yield f"Every line's seal {receipts}, and nothing is missing."
    if result.lies:
        fate = "caught" if game["signed"] else "believed"
        fate += " or lost" if result.lost else ""
        yield f"False messages, all {fate}: {result.lies}. In the rest, agents sent what they held."
    else:
        yield "Each agent passed on only what she held."
    if result.lost is not None:
        yield f"Messages that were sent and lost on the way, by nobody's fault: {result.lost:,}."
    for departure in result.departures:
        first = result.departures[0]
        at_once = (departure.round, departure.phase) == (first.round, first.phase)
        yield f"{'First' if at_once else 'Later'} departure: {departure}."
    if result.replayed and not result.departures:
        yield "Nobody departed from the mechanism."
    yield from result.notes
