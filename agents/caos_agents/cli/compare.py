"""`caos compare`."""

from typing import TYPE_CHECKING, Annotated, Any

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
from caos_agents.cli.output import about, print_json, print_table, say

if TYPE_CHECKING:
    from caos_agents.game import Game

_FIGURES = ("payoff", "regret", "gain")


@takes_game
def compare(
    game: "Game",
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help=f"{POLICY_HELP} Repeat it for more "
            "(default: caos, solo, no-stopping and every deviator)."
        ),
    ] = None,
    seat: Annotated[int, typer.Option(help="The seat whose payoff is shown.")] = 0,
    episodes: Episodes = None,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    max_calls: MaxCalls = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Payoffs and regret of policies, side by side and on the same luck."""
    from caos_agents import comparing
    from caos_agents.audit.caveats import caveats

    import_named([], policy or [])
    form: Any = {"batched": batched, "flat": flat, "factored": factored, "max_calls": max_calls}
    table = comparing.compare(game, policy, seat=seat, episodes=episodes, seed=seed, **form)
    rows: list[Any] = table.to_dict("records")
    notes = [*caveats(game), *table.attrs["notes"]]
    if json:
        about_it = {"game": game.to_dict(), "seat": seat, "approximate": game.approximate}
        print_json(about_it | {"policies": rows, "notes": notes})
        return
    say(game.describe())
    print_table(("policy", "played by", *_FIGURES), map(_cells, rows), left=2)
    precision = "which are exact" if table["exact"].all() else "with 95% intervals"
    say(f"Seat {seat}'s figures, {precision}. The gain is over the first row.", *notes)


def _cells(row: dict[str, Any]) -> list[str]:
    figures = [about(row[key], row[f"{key}_low"], row[f"{key}_high"]) for key in _FIGURES]
    return [row["policy"], row["played_by"], *figures]
