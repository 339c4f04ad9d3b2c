"""Payoffs and regret of policies, side by side and on the same luck."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from caos_agents.admission import (
    LineUpLike,
    admit,
    admit_all,
    is_lineup,
    is_policy_list,
    name_of,
    unused_name,
)
from caos_agents.comparing.tables import Row, columns
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Mechanism
from caos_agents.valuing.valuer import LineUp, Valuer, episodes_for

if TYPE_CHECKING:
    import pandas as pd

#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 4, 1 / 200


class _Seated(NamedTuple):
    played_by: str
    lineup: LineUp


def compare(
    game: GameLike = None,
    policies: Sequence[LineUpLike] | None = None,
    *,
    seat: int = 0,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    max_calls: int | None = None,
) -> "pd.DataFrame":
    """A row for each policy: the seat's payoff, its regret, and its gain over complying.

    A mechanism is played by everyone, and a list or a mapping gives each seat its own policy. Any
    other policy sits in `seat`, among compliant agents. A row is `exact` where the game tree is
    small and no `episodes` are asked for. Otherwise its figures have 95% intervals, in the columns
    that end in `_low` and `_high`. Any notes on the policies are in `attrs["notes"]`.
    """
    import pandas as pd

    game = game_from(game)
    seat = game.checked_seat(seat)
    given = [] if policies is None else policies if is_policy_list(policies) else [policies]
    wanted = list(given) or ["caos", "solo", "no-stopping", *game.deviator_names()]
    form = {"batched": batched, "flat": flat, "factored": factored, "max_calls": max_calls}
    named = _named(game, wanted, seat, form)
    seen = [policy for each in named.values() for policy in each.lineup]
    exact = episodes is None and not game.approximate
    valuer = Valuer(
        game,
        episodes_for(game, seen, *_SHARES) if episodes is None else episodes,
        seed,
        scoring="auto" if exact else "simulation",
        purpose="compare",
    )
    table = pd.DataFrame(valuer.settled(lambda: _rows(valuer, named, seat)))
    table.attrs["notes"] = valuer.notes() + [
        f"{name}: {note}." for name, each in named.items() if (note := valuer.masked(each.lineup))
    ]
    return table


def _named(game: Game, entries: list[Any], seat: int, form: Row) -> dict[str, _Seated]:
    """The game's own mechanism and then each entry, once, under a name of its own."""
    named = {name_of(None, game.compliant): _Seated("everyone", game.profile())}
    for at, entry in enumerate(entries):
        if entry in entries[:at]:
            continue
        if is_lineup(entry):
            lineup = admit_all(game, entry, **form)
            named[unused_name("line-up", named)] = _Seated("its seats", lineup)
        elif (policy := admit(game, entry, **form)) is not game.compliant:
            if isinstance(policy, Mechanism):
                seated = _Seated("everyone", [policy] * game.settings.agents)
            else:
                seated = _Seated(f"seat {seat}", game.profile({seat: policy}))
            named[unused_name(name_of(entry, policy), named)] = seated
    return named


def _rows(valuer: Valuer, named: dict[str, _Seated], seat: int) -> list[Row]:
    rows, usual = [], valuer.game.profile()
    for name, (played_by, lineup) in named.items():
        payoff, regret = valuer.payoff(lineup, seat), valuer.regret(lineup, seat)
        gain = valuer.gain(lineup, usual, seat)
        rows.append(
            {"policy": name, "played_by": played_by}
            | columns(payoff=payoff, regret=regret, gain=gain)
            | {"exact": payoff.exact and gain.exact}
        )
    return rows
