"""`caos report`."""

from pathlib import Path
from typing import Annotated

import typer

from caos_agents.cli.options import Json, Plugins, import_named
from caos_agents.cli.output import print_json, say


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="What other commands stored with --out.")
    ],
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Write one HTML page, and its figures, from stored results."""
    from caos_agents import experiments

    import_named(plugin or [])
    written = {"report": str(experiments.report(folder)), "figures": str(folder / "figures")}
    if json:
        print_json(written)
    else:
        say(*(f"{what.capitalize()}: {path}" for what, path in written.items()))
