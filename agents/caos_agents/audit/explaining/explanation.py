"""A cheat in words: where it first departs from the mechanism, how often, and for how much.

Up to her first departure a cheat plays just as a compliant agent does. So her gain is the sum, over
the first departures, of what she earns after each less what complying would have earned. A pact's
first departure is that of its earliest member, with those of any others at the same step.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from caos_agents.admission import LineUpLike, PolicyLike, admit, admit_all, with_cheat
from caos_agents.audit.explaining.first_departure import First, Twin
from caos_agents.audit.explaining.words import Deed, evidence
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import Memory, Policy
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.exact.expectation import endings
from caos_agents.valuing.exact.pooled import NotPooled, PooledResponse
from caos_agents.valuing.simulation import tables
from caos_agents.valuing.valuer import episodes_for
from caos_env import NOTHING, Phase, Settings, TooLargeError
from caos_env.arrays import Floats

_MOST_EPISODES = 50_000
#: The share of the usual episodes that a function gets if it takes them one at a time.
_SINGLY = 0.002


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
            f"worth {about}{self.worth:+.3g} in all)"
        )


@dataclass
class _Tally:
    frequency: float = 0.0
    worth: float = 0.0
    #: How many outsiders' rewards were heard in that round, or -1 where it didn't matter.
    heard: set[int] = field(default_factory=set)
    lied: bool = False


_Tallies = dict[First, _Tally]


class _Noted(NamedTuple):
    """What a `Twin` noted in each, its probability, and the mean payoff in it times that."""

    first: Memory
    weights: Floats
    earned: Floats


def explain(
    game: GameLike,
    policy: PolicyLike,
    seat: int | Sequence[int] = 0,
    *,
    among: LineUpLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    max_worlds: int = MAX_WORLDS,
) -> list[Departure]:
    """The first departures of `policy`, most valuable first. Their worths add up to its gain.

    She departs from the mechanism, or from her own entry in the line-up `among`. Given several
    seats, the policy sits in each, and the gain is their mean. `episodes` are played if the game
    tree doesn't fit in `max_worlds`.
    """
    game = game_from(game)
    seats, policy, lineup = game.checked_seats(seat), admit(game, policy), admit_all(game, among)
    with_cheat(game, lineup, seats, policy)  # A pact is refused in the wrong seats.
    if isinstance(policy, PooledResponse) and _was_solved_for(policy, lineup, seats):
        with suppress(NotPooled):
            return _told(game.settings, seats, _pooled_tallies(policy), exact=True)
    due = {seat: lineup[seat] for seat in seats}
    twins = (Twin(policy, due, cheating) for cheating in (True, False))
    profiles = [with_cheat(game, lineup, seats, twin) for twin in twins]
    try:
        runs, exact = [_listed(game, profile, seats, max_worlds) for profile in profiles], True
    except (TooLargeError, InexactError):
        episodes = episodes or min(
            episodes_for(game, [policy, *lineup], 1, _SINGLY), _MOST_EPISODES
        )
        runs, exact = [_simulated(game, each, seats, episodes, seed) for each in profiles], False
    return _told(game.settings, seats, _tallies(seats, *runs), exact)


def _was_solved_for(policy: PooledResponse, lineup: list[Policy], seats: tuple[int, ...]) -> bool:
    return seats == (policy.seat,) and all(each is policy.mechanism for each in lineup)


def _listed(game: Game, profile: list[Policy], seats: Sequence[int], most: int) -> list[_Noted]:
    tree = endings(game, profile, seats, most)
    return [_Noted(tree.memory(seats[0]).first, tree.books.weights, tree.books.earned)]


def _simulated(
    game: Game, profile: list[Policy], seats: Sequence[int], episodes: int, seed: int
) -> list[_Noted]:
    runs = []
    for table in tables(game, profile, episodes, seed, "explanation"):
        earned = table.play()[:, seats].mean(axis=1) / episodes
        weights = np.full(len(earned), 1 / episodes)
        runs.append(_Noted(table.memories[seats[0]].first, weights, earned))
    return runs


def _tallies(seats: Sequence[int], cheating: list[_Noted], complying: list[_Noted]) -> _Tallies:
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


def _words(settings: Settings, seats: Sequence[int], first: First, tally: _Tally) -> str:
    known = evidence(settings, first.pulls, first.totals)
    alone, saving = len(seats) == 1, _saving(settings, first.deeds)
    words = f"round {first.round}" + (f", after {known}: " if known else ": ")
    words += ", ".join(
        f"agent {deed.seat} " * (not alone) + deed.words(settings) for deed in first.deeds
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
