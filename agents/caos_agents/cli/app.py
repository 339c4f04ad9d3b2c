"""The commands, and what happens to their errors."""

import atexit
import functools
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Annotated, Any

import typer

from caos_agents.cli.audit import audit
from caos_agents.cli.baselines import baselines
from caos_agents.cli.compare import compare
from caos_agents.cli.play import play
from caos_agents.cli.report import report
from caos_agents.cli.score import score
from caos_agents.cli.solve import solve
from caos_agents.cli.sweep import sweep
from caos_agents.cli.tournament import tournament
from caos_agents.cli.verify import verify

BAD_INPUT, CRASH, CLOSED_PIPE = 2, 3, 141

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"caos {metadata.version('caos')}")
        raise typer.Exit


@app.callback()
def _caos(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Strategic agents who share a bandit: can any of them profit by cheating?"""


def _reported(error: BaseException) -> int:
    """Say what went wrong, and choose a status. Left to Python it would be 1: a cheat pays."""
    if isinstance(error, BrokenPipeError) or isinstance(error.__context__, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    if isinstance(error, MemoryError):
        print("error: out of memory; try a smaller game", file=sys.stderr)
        return BAD_INPUT
    # If one of these imports is what crashed, it crashes again, and `main` sees to the status.
    from caos_env.support.blame import users_line
    from caos_env.support.errors import CaosError

    line = users_line(error)
    if isinstance(error, CaosError):
        where = f"; in {line}" if line and ", line " not in str(error) else ""
        print(f"error: {error}{where}", file=sys.stderr)
        return BAD_INPUT
    traceback.print_exception(error)
    cause = traceback.format_exception_only(error)[-1].strip()
    print(f"error: {line or 'caos'} crashed: {cause}", file=sys.stderr)
    return CRASH


def _with_clear_errors(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (typer.Exit, typer.Abort, typer.BadParameter):
            raise
        except (Exception, SystemExit) as error:
            raise typer.Exit(_reported(error)) from None

    return guarded


for _command in (audit, solve, play, verify, compare, score, tournament, baselines, sweep, report):
    app.command()(_with_clear_errors(_command))


def main() -> None:
    """Run the command line."""
    atexit.register(gc.freeze)  # Collecting Numba's and torch's objects on the way out is slow.
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *place, **more: (
        f"warning: {message}\n"
        if category is UserWarning
        else usual(message, category, *place, **more)
    )
    try:
        app(prog_name="caos")
    except Exception:
        traceback.print_exc()
        sys.exit(CRASH)
