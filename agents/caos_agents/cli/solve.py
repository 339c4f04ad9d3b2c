"""`caos solve`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.options import Json, Seed, takes_game
from caos_agents.cli.output import about, print_json, print_table, say, signed

if TYPE_CHECKING:
    from caos_agents.game import Game

_MEANINGS = {
    "solo": "playing B alone",
    "caos": "under CAOS, with OER",
    "caos_efficient": "under CAOS, with EOER",
    "obedient": "when all follow the team to the end",
    "v_min": "the paper's floor for CAOS",
    "first_best": "the mean under the best joint plan",
    "regret": "the regret under CAOS",
    "regret_bound": "the most regret that Theorem 4.2 allows",
    "best_mean": "the best arm's expected mean",
    "rounds_together": "expected rounds with a coalition",
}
_IF_COSTLY = {
    "first_best": "the mean under the best joint plan, telling for free",
    "regret_bound": "Theorem 4.2's bound, plus the cost of obeying",
}
_IF_APPROXIMATE = {
    "caos": _MEANINGS["caos_efficient"],
    "regret_bound": "the most that Theorem 4.2 allows an exact planner",
}


@takes_game
def solve(
    game: "Game",
    only: Annotated[
        str | None, typer.Option(metavar="KEYS", help="Compute just these, as in caos,solo.")
    ] = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """The values of a game: alone, under CAOS, and obedient, and the regret."""
    from caos_agents import audit
    from caos_agents.audit.caveats import value_caveats
    from caos_agents.contract import notes_on

    values = audit.solve(game, None if only is None else only.split(","), seed)
    notes = [*values.get("notes", ()), *value_caveats(game), *notes_on(game.planner)]
    if json:
        print_json(values | ({"notes": notes} if notes else {}))
        return
    say(game.describe())
    intervals = values.get("intervals", {})
    meanings = _MEANINGS | (_IF_COSTLY if game.settings.tell_cost else {})
    meanings |= _IF_APPROXIMATE if game.approximate else {}
    rows = [
        (key, meaning, _figure(values[key], intervals.get(key)))
        for key, meaning in meanings.items()
        if values.get(key) is not None
    ]
    if rows:
        last = "estimate (95%)" if intervals else "value"
        print_table(("quantity", "meaning", last), rows, left=2)
    if "epsilon" in values:
        say(_epsilon_line(values["epsilon"]))
    say(*notes)


def _epsilon_line(epsilon: dict[str, Any]) -> str:
    """What is known of the most that a cheat can gain against approximate agents."""
    low, high = epsilon["low"], epsilon["high"]
    above = "no upper bound is proved" if high is None else f"at most {signed(high)}"
    return f"Planning is approximate. The best cheat gains at least {signed(low)}, and {above}."


def _figure(value: Any, interval: Any) -> str:
    if not isinstance(value, list):
        low, high = interval or (value, value)
        return about(value, low, high, places=4)
    each = [_figure(*pair) for pair in zip(value, interval or [None] * len(value), strict=True)]
    if len(set(each)) == 1:
        return each[0]
    return "\n".join(f"agent {agent}: {figure}" for agent, figure in enumerate(each))
