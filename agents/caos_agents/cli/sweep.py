"""`caos sweep`."""

import os
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caos_agents.cli.options import Json, Plugins, import_named
from caos_agents.cli.output import INTERRUPTED, print_json, say

if TYPE_CHECKING:
    from caos_agents.experiments import Sweep

_FAILURES_SHOWN = 10


def sweep(
    file: Annotated[Path, typer.Argument(help="A game file with a grid and audit options.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results are stored.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use (default: one a core).")
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Ray cluster instead.")
    ] = None,
    approximate: Annotated[
        bool, typer.Option("--approximate", help="Plan approximately in every cell.")
    ] = False,
    memory_limit: Annotated[
        float | None,
        typer.Option(metavar="GB", help="The most memory that each cell's exact solver may use."),
    ] = None,
    report: Annotated[
        bool, typer.Option("--report", help="Then write the report and its figures.")
    ] = False,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Audit a grid of games and seeds. Run it again to carry on where it stopped."""
    from caos_agents import experiments
    from caos_env import CaosError

    if memory_limit is not None:
        os.environ["CAOS_MEMORY_LIMIT"] = str(memory_limit)
    try:
        # Ray and plugins may print, and standard output is for the summary alone.
        with redirect_stdout(sys.stderr):
            import_named(plugin or [])
            done = experiments.sweep(file, out, workers=workers, ray=ray, approximate=approximate)
    except KeyboardInterrupt:
        print("Stopped. Finished cells are kept; the same command carries on.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if len(done.failures) == done.cells:
        first = done.failures[0]
        raise CaosError(f"every cell failed. The first, {first.label}: {first.reason}")
    written = {"results": str(out / "results.csv")}
    if report:
        written["report"] = str(experiments.report(out))
    if json:
        sys.stderr.writelines(f"{note}\n" for note in done.notes)
        print_json(asdict(done) | {"folder": str(out)} | written)
    else:
        say(*_summary(done), *(f"{what.capitalize()}: {path}" for what, path in written.items()))


def _summary(done: "Sweep") -> list[str]:
    failures = done.failures
    lines = [
        f"{done.cells:,} cell{'s' * (done.cells > 1)}: {done.ran:,} run, "
        f"{done.reused:,} already stored, {len(failures):,} failed."
    ]
    lines += [f"  failed: {each.label}: {each.reason}" for each in failures[:_FAILURES_SHOWN]]
    if failures:
        lines.append("Failed cells are listed in the results, and the next run tries them again.")
    if done.set_aside:
        lines.append(f"Not in this grid: {done.set_aside:,} stored before, kept but not listed.")
    return [*lines, *done.notes]
