"""`caos baselines`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from caos_agents.cli.options import Json
from caos_agents.cli.output import INTERRUPTED, print_json, print_rows, say


def baselines(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the runs are stored.")],
    games: Annotated[
        list[str] | None,
        typer.Argument(help="Named games (default: the four small ones).", show_default=False),
    ] = None,
    learner: Annotated[
        list[str] | None, typer.Option(help="among-caos, self-play or sparring (default: all).")
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="Runs of each learner (default 10).")] = None,
    steps: Annotated[int | None, typer.Option(help="Steps in a run (default 200,000).")] = None,
    json: Json = False,
) -> None:
    """Train the reference learners on the named games, and score them. Run it again to carry on."""
    from caos_agents import experiments
    from caos_agents.experiments.comparisons import words

    given = {
        key: each for key, each in {"seeds": seeds, "steps": steps}.items() if each is not None
    }
    try:
        done = experiments.baselines(out, games or None, learners=learner or None, **given)
    except KeyboardInterrupt:
        print("Stopped. Finished runs are kept; the same command carries on.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if json:
        print_json(done._asdict() | {"folder": str(out)})
        return
    print_rows(words.baseline_table(done.rows), left=2)
    say(*words.BASELINE_NOTES, f"{done.ran:,} run, {done.reused:,} already stored.")
