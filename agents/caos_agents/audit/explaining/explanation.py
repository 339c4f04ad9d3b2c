"""A cheat in words: where it first departs from the mechanism, how often, and for how much.

Up to her first departure a cheat plays just as a compliant agent does. So her gain is the sum, over
the first departures, of what she earns after each less what complying would have earned. A pact's
first departure is that of its earliest member, with those of any others at the same step.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from caos_agents.audit.explaining.first_departure import Deed, First, Watch
from caos_agents.game import Game
from caos_agents.scripted import Memory, Policy
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.exact.expectation import endings
from caos_agents.valuing.exact.pooled import NotPooled, PooledResponse
from caos_agents.valuing.exact.worlds import InexactError
from caos_agents.valuing.simulation import tables, usual_episodes
from caos_env import NOTHING, Phase, Settings, TooLargeError
from caos_env.arrays import Floats
from caos_env.support.words import numbered

_MOST_EPISODES = 50_000


@dataclass(frozen=True)
class Departure:
    """One way in which a policy first leaves the mechanism."""

    round: int
    description: str
    #: The share of episodes in which it is her first departure.
    frequency: float
    #: What it adds to her expected payoff, with all that she does afterwards.
    worth: float
    #: Whether the two figures are exact or simulated.
    exact: bool

    def __str__(self) -> str:
        about = "" if self.exact else "about "
        return (
            f"{self.description} ({about}{100 * self.frequency:.3g}% of episodes, "
            f"worth {self.worth:+.3g} in all)"
        )


@dataclass
class _Tally:
    frequency: float = 0.0
    worth: float = 0.0
    #: How many outsiders' rewards were heard in that round, or -1 where it didn't matter.
    heard: set[int] = field(default_factory=set)
    lied: bool = False


_Tallies = dict[First, _Tally]


class _Episodes(NamedTuple):
    """What a `Watch` noted in each, its probability, and the mean payoff in it times that."""

    first: Memory
    weights: Floats
    earned: Floats


def explain(
    game: Game,
    policy: Policy,
    seat: int | Sequence[int] = 0,
    *,
    seed: int = 0,
    max_worlds: int = MAX_WORLDS,
) -> list[Departure]:
    """The first departures of `policy`, most valuable first. Their worths add up to its gain.

    Given several seats, it sits in each, and the gain is their mean.
    """
    seats = game.checked_seats(seat)
    game.profile(dict.fromkeys(seats, policy))
    if isinstance(policy, PooledResponse) and (policy.mechanism, policy.seat) == (
        game.compliant,
        *seats,
    ):
        with suppress(NotPooled):
            return _told(game.settings, seats, _pooled_tallies(policy), exact=True)
    watches = [Watch(policy, game.compliant, seats, cheating) for cheating in (True, False)]
    profiles = [game.profile(dict.fromkeys(seats, watch)) for watch in watches]
    try:
        runs, exact = [_listed(game, profile, seats, max_worlds) for profile in profiles], True
    except (TooLargeError, InexactError):
        runs, exact = [_simulated(game, profile, seats, seed) for profile in profiles], False
    return _told(game.settings, seats, _tallies(seats, *runs), exact)


def _listed(game: Game, profile: list[Policy], seats: Sequence[int], most: int) -> list[_Episodes]:
    tree = endings(game, profile, seats, most)
    return [_Episodes(tree.memory(seats[0]).first, tree.books.weights, tree.books.earned)]


def _simulated(
    game: Game, profile: list[Policy], seats: Sequence[int], seed: int
) -> list[_Episodes]:
    episodes, runs = min(usual_episodes(game.settings), _MOST_EPISODES), []
    for table in tables(game, profile, episodes, seed, "explanation"):
        earned = table.play()[:, seats].mean(axis=1) / episodes
        weights = np.full(len(earned), 1 / episodes)
        runs.append(_Episodes(table.memories[seats[0]].first, weights, earned))
    return runs


def _tallies(
    seats: Sequence[int], cheating: list[_Episodes], complying: list[_Episodes]
) -> _Tallies:
    tallies: _Tallies = defaultdict(_Tally)
    for noted, weights, earned in cheating:
        for row, first in First.each(noted, seats):
            tally = tallies[first]
            tally.frequency += weights[row]
            tally.worth += earned[row]
            tally.heard.add(int(noted.heard[row]))
            tally.lied |= bool(noted.lied[row])
    for noted, _, earned in complying:
        for row, first in First.each(noted, seats):
            tallies[first].worth -= earned[row]
    return tallies


def _pooled_tallies(policy: PooledResponse) -> _Tallies:
    """The search over pooled states has already valued each departure."""
    tallies: _Tallies = defaultdict(_Tally)
    for round, taken, options in policy.first_departures():
        cases, own = np.nonzero(taken.chance)
        chosen, rows = options.take(taken.option[cases, own]), np.arange(len(cases))
        phase = chosen.departed.argmax(axis=1)
        if (phase > Phase.TELL).any():
            raise NotPooled("what she knows by then isn't recorded")
        pulls, totals = taken.pulls[cases], taken.totals[cases]
        counter = policy.planner.settings.tally
        pulled = np.where(phase > Phase.ACT, chosen.arm, NOTHING)
        counter.add_one(pulls, totals, pulled, counter.values[own])
        noted = Memory(round=0 * rows + round, phase=phase, pulls=pulls, totals=totals)
        noted.asked, noted.asked_to, noted.did, noted.did_to = (
            each[rows, phase, None]
            for each in (chosen.asked, chosen.asked_to, chosen.choices, chosen.recipients)
        )
        noted.departed = np.ones((len(rows), 1), np.bool_)
        heard = np.where(round < policy.planner.settings.horizon, chosen.shared.sum(axis=1), -1)
        chances = taken.chance[cases, own]
        worths = chances * taken.gain[cases, own]
        for row, first in First.each(noted, [policy.seat]):
            tally = tallies[first]
            tally.frequency += chances[row]
            tally.worth += worths[row]
            tally.heard.add(int(heard[row]))
    return tallies


def _told(
    settings: Settings, seats: Sequence[int], tallies: _Tallies, exact: bool
) -> list[Departure]:
    found = [
        Departure(
            first.round,
            _words(settings, seats, first, tally),
            float(tally.frequency),
            float(tally.worth),
            exact,
        )
        for first, tally in _savings_merged(settings, tallies).items()
    ]
    return sorted(found, key=lambda departure: -round(departure.worth, 12))


def _savings_merged(settings: Settings, tallies: _Tallies) -> _Tallies:
    """Saving the cost of telling pays whatever she knows, so it is told once for a round."""
    groups = defaultdict(list)
    for first in tallies:
        saves = _saving(settings, first.deeds) > 0
        groups[first._replace(pulls=(), totals=()) if saves else first].append(first)
    merged = {}
    for key, group in groups.items():
        parts = [tallies[first] for first in group]
        merged[key if len(group) > 1 else group[0]] = _Tally(
            sum(part.frequency for part in parts),
            sum(part.worth for part in parts),
            set().union(*(part.heard for part in parts)),
            any(part.lied for part in parts),
        )
    return merged


def _saving(settings: Settings, deeds: Iterable[Deed]) -> float:
    tells = [deed for deed in deeds if deed.phase is Phase.TELL]
    return settings.tell_cost * sum(len(deed.asked_to) - len(deed.did_to) for deed in tells)


def _evidence(settings: Settings, first: First) -> Iterator[str]:
    """What she knew of each arm, in words."""
    for arm in np.flatnonzero(first.pulls):
        pulls, counts = first.pulls[arm], settings.tally.counts(first.pulls, first.totals)[arm]
        if settings.prior.noise:
            yield f"a mean of {first.totals[arm] / pulls:.2f} from {pulls} on arm {arm}"
        elif settings.tally.coins:
            yield f"{first.totals[arm]:.0f} of {pulls} on arm {arm}"
        else:
            paid = zip(settings.tally.values, counts, strict=True)
            each = (f"{value:g}" + f" (x{n:.0f})" * int(n > 1) for value, n in paid if n)
            yield f"{', '.join(each)} on arm {arm}"


def _words(settings: Settings, seats: Sequence[int], first: First, tally: _Tally) -> str:
    known = list(_evidence(settings, first))
    alone, saving = len(seats) == 1, _saving(settings, first.deeds)
    words = f"round {first.round}" + (f", after {' and '.join(known)}: " if known else ": ")
    words += ", ".join(
        str(deed) if alone else f"{numbered('agent', [deed.seat])} {deed}" for deed in first.deeds
    )
    if saving > 0:
        words += f", which saves {saving:.3g}"
    if tally.lied and first.deeds[0].phase is Phase.ACT:
        words += ", lies about it" if alone else ", with a lie to cover it"
    if heard := _heard(settings.agents - len(seats), tally.heard, alone):
        words += f", and {'' if alone else 'the pact '}{heard}"
    return words


def _heard(others: int, heard: set[int], alone: bool) -> str:
    """What she heard in the round of the departure, where that could still matter and says much."""
    if not others or min(heard, default=-1) < 0 or {0, others} <= heard:
        return ""
    if heard == {0}:
        return "hears nothing"
    if others == 1:
        return f"still hears the {'other' if alone else 'outsider'}'s reward"
    rewards = "rewards" if alone else "outsiders' rewards"
    if heard == {others}:
        return f"still hears {'both' if others == 2 else f'all {others}'} {rewards}"
    count = str(min(heard)) if len(heard) == 1 else f"{min(heard)} to {max(heard)}"
    return f"still hears {count} of the {others} {rewards}"
