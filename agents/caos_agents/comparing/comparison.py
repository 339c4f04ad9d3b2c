"""Payoffs and regret of policies, side by side and on the same luck."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from caos_agents.audit.exact.expectation import exact_payoff
from caos_agents.audit.exact.worlds import InexactError
from caos_agents.audit.simulation import Estimate, estimate, simulate, usual_episodes
from caos_agents.contract import notes_on
from caos_agents.game import Game
from caos_agents.scenarios import PolicySpec, find_policy, unused_name
from caos_agents.scripted import MECHANISMS, Mechanism, Policy
from caos_env import TooLargeError

if TYPE_CHECKING:
    import pandas as pd

#: A larger game tree takes longer to follow than to simulate.
_MAX_WORLDS = 500_000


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
    profiles: dict[str, tuple[list[Policy], str]] = {}
    for name, policy in _named(game, list(wanted)).items():
        if isinstance(policy, Mechanism):
            profiles[name] = [policy] * settings.agents, "everyone"
        else:
            profiles[name] = game.profile({seat: policy}), f"seat {seat}"

    lineups, figures = [profile for profile, _ in profiles.values()], None
    if episodes is None and not game.approximate:
        with suppress(TooLargeError, InexactError):
            figures = list(_exact(game, lineups, seat))
    exact = figures is not None
    if figures is None:
        episodes = usual_episodes(settings) // 4 if episodes is None else episodes
        figures = list(_simulated(game, lineups, seat, episodes, seed))

    rows = []
    for (name, (_, players)), estimates in zip(profiles.items(), figures, strict=True):
        row: dict[str, Any] = {"policy": name, "played_by": players}
        for key, figure in zip(("payoff", "regret", "gain"), estimates, strict=True):
            row |= zip((key, f"{key}_low", f"{key}_high"), figure, strict=True)
        rows.append(row | {"exact": exact})
    table, parts = pd.DataFrame(rows), [profile[seat] for profile in lineups]
    table.attrs["notes"] = notes_on(game.planner, *parts)
    return table


def _named(game: Game, specs: Sequence[PolicySpec]) -> dict[str, Policy]:
    """The game's own mechanism and then each policy, once, under a name of its own."""
    named: dict[str, Policy] = {MECHANISMS.name_of(game.mechanism): game.compliant}
    for at, given in enumerate(specs):
        policy = find_policy(game, given)
        if policy is game.compliant or given in specs[:at]:
            continue
        if isinstance(policy, Mechanism):
            name = MECHANISMS.name_of(type(policy))
            if isinstance(given, Mapping):
                stated = (f"{key}={value}" for key, value in given.items() if key != "kind")
                name = " ".join([name, *stated])
        else:
            kind = type(given) if isinstance(given, Policy) else given
            name = kind.__name__ if isinstance(kind, type) else str(kind)
        named[unused_name(name, named)] = policy
    return named


def _exact(game: Game, profiles: list[list[Policy]], seat: int) -> Iterator[list[Estimate]]:
    payoffs = [exact_payoff(game, each, seat, max_worlds=_MAX_WORLDS) for each in profiles]
    best = game.settings.horizon * game.settings.prior.best_mean()
    for payoff in payoffs:
        yield [Estimate(x, x, x) for x in (payoff, best - payoff, round(payoff - payoffs[0], 12))]


def _simulated(
    game: Game, profiles: list[list[Policy]], seat: int, episodes: int, seed: int
) -> Iterator[list[Estimate]]:
    baseline = None
    for profile in profiles:
        sample = simulate(game, profile, episodes=episodes, seed=seed, purpose="compare")
        payoffs, regrets = sample.payoffs[:, seat], sample.regrets[:, seat]
        baseline = payoffs if baseline is None else baseline
        yield [estimate(each) for each in (payoffs, regrets, payoffs - baseline)]
