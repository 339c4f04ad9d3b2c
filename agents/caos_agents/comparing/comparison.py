"""Payoffs and regret of policies, side by side and on the same luck."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from caos_agents.comparing.valuing import Place, Valuer, columns
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.scenarios import PolicySpec, find_policy, name_of, unused_name
from caos_agents.scripted import Mechanism, Policy
from caos_agents.valuing.simulation import Estimate, estimate, usual_episodes
from caos_env import TooLargeError

if TYPE_CHECKING:
    import pandas as pd


def compare(
    game: Game | None = None,
    policies: Sequence[PolicySpec] | None = None,
    *,
    seat: int = 0,
    episodes: int | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """A row for each policy: the seat's payoff, its regret, and its gain over complying.

    A mechanism is played by everyone. Any other policy sits in `seat`, among compliant agents.
    The figures are `exact` where the game tree is small and no `episodes` are asked for. Otherwise
    each has a 95% interval, in the columns that end in `_low` and `_high`. Any notes on a
    user's parts are in `attrs["notes"]`.
    """
    import pandas as pd

    game = game or Game()
    seat, settings = game.checked_seat(seat), game.settings
    wanted = policies or ["caos", "solo", "no-stopping", *game.deviator_names()]
    rows, places = [], []
    for name, policy in _named(game, list(wanted)).items():
        by_all = isinstance(policy, Mechanism)
        rows.append({"policy": name, "played_by": "everyone" if by_all else f"seat {seat}"})
        lineup = [policy] * settings.agents if by_all else game.profile({seat: policy})
        places.append(Place(lineup, seat))

    count = usual_episodes(settings) // 4 if episodes is None else episodes
    valuer, figures = Valuer(game, count, seed, purpose="compare"), None
    if episodes is None and not game.approximate:
        with suppress(TooLargeError, InexactError):
            figures = _exact(valuer, places)
    exact = figures is not None
    table = pd.DataFrame(
        row | columns(**each) | {"exact": exact}
        for row, each in zip(rows, figures or _simulated(valuer, places), strict=True)
    )
    table.attrs["notes"] = valuer.notes_on_parts()
    return table


def _named(game: Game, specs: Sequence[PolicySpec]) -> dict[str, Policy]:
    """The game's own mechanism and then each policy, once, under a name of its own."""
    named: dict[str, Policy] = {name_of(None, game.compliant): game.compliant}
    for at, given in enumerate(specs):
        policy = find_policy(game, given)
        if policy is not game.compliant and given not in specs[:at]:
            named[unused_name(name_of(given, policy), named)] = policy
    return named


def _exact(valuer: Valuer, places: list[Place]) -> list[dict[str, Estimate]]:
    payoffs = [valuer.exact_payoff(place) for place in places]
    return [
        {
            "payoff": Estimate.exactly(payoff),
            "regret": Estimate.exactly(valuer.regret(payoff)),
            "gain": Estimate.exactly(round(payoff - payoffs[0], 12)),
        }
        for payoff in payoffs
    ]


def _simulated(valuer: Valuer, places: list[Place]) -> Iterator[dict[str, Estimate]]:
    baseline = None
    for lineup, seat in places:
        payoffs, regrets = (each[:, seat] for each in valuer.simulate(lineup))
        baseline = payoffs if baseline is None else baseline
        gains = payoffs - baseline
        yield {"payoff": estimate(payoffs), "regret": estimate(regrets), "gain": estimate(gains)}
