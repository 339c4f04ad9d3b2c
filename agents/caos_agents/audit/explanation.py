"""A cheat in words: where it first departs from the mechanism, how often, and for how much.

Up to her first departure a cheat plays just as a compliant agent does. So her gain is the sum, over
the first departures, of what she earns after each less what complying would have earned.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from caos_agents.audit.exact.budget import MAX_WORLDS
from caos_agents.audit.exact.expectation import endings
from caos_agents.audit.exact.pooled import NotPooled, PooledResponse
from caos_agents.audit.exact.worlds import InexactError
from caos_agents.audit.simulation import tables, usual_episodes
from caos_agents.game import Game
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.policy import same_b
from caos_env import NOTHING, Move, Phase, Settings, TooLargeError, View
from caos_env.arrays import Bools, Floats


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


def explain(
    game: Game, policy: Policy, seat: int = 0, *, seed: int = 0, max_worlds: int = MAX_WORLDS
) -> list[Departure]:
    """The first departures of `policy`, most valuable first. Their worths add up to its gain."""
    if isinstance(policy, PooledResponse) and (policy.mechanism, policy.seat) == (
        game.compliant,
        seat,
    ):
        with suppress(NotPooled):
            return _told(game.settings, _pooled_tallies(policy), exact=True)
    profiles = [game.profile({seat: _Watch(policy, game.compliant, c)}) for c in (True, False)]
    try:
        trees = [endings(game, profile, seat, max_worlds) for profile in profiles]
        runs = [[(t.memory(seat).first, t.books.weights, t.books.earned)] for t in trees]
        exact = True
    except (TooLargeError, InexactError):
        runs, exact = [_simulated(game, profile, seat, seed) for profile in profiles], False

    tallies: dict[_First, _Tally] = defaultdict(_Tally)
    for cheating, run in zip((True, False), runs, strict=True):
        for first, weights, earned in run:
            rows = np.flatnonzero(first.round)
            for row, departure in zip(rows.tolist(), _First.each(first.take(rows)), strict=True):
                tally = tallies[departure]
                tally.worth += earned[row] if cheating else -earned[row]
                if cheating:
                    tally.frequency += weights[row]
                    tally.heard.add(int(first.heard[row]))
                    tally.lied |= bool(first.lied[row])
    return _told(game.settings, tallies, exact)


def _pooled_tallies(policy: PooledResponse) -> dict["_First", "_Tally"]:
    """The search over pooled states has already valued each departure."""
    tallies: dict[_First, _Tally] = defaultdict(_Tally)
    for round, taken, options in policy.first_departures():
        cases, won = np.nonzero(taken.chance)
        chosen, rows = options.take(taken.option[cases, won]), np.arange(len(cases))
        differs = (chosen.choices != chosen.asked) | (chosen.recipients != chosen.asked_to).any(2)
        phase = differs.argmax(axis=1)
        if (phase > Phase.TELL).any():
            raise NotPooled("what she knows by then isn't recorded")
        pulls, totals = taken.pulls[cases], taken.totals[cases]
        pulls[rows, chosen.arm] += phase > Phase.ACT
        totals[rows, chosen.arm] += won * (phase > Phase.ACT)
        moves = chosen.asked, chosen.asked_to, chosen.choices, chosen.recipients
        fields = (0 * rows + round, phase, pulls, totals, *(each[rows, phase] for each in moves))
        first = Memory(**dict(zip(_First._fields, fields, strict=True)))
        heard = np.where(round < policy.planner.settings.horizon, chosen.shared.sum(axis=1), -1)
        chances = taken.chance[cases, won]
        figures = (each.tolist() for each in (chances, chances * taken.gain[cases, won], heard))
        for departure, chance, worth, count in zip(_First.each(first), *figures, strict=True):
            tally = tallies[departure]
            tally.frequency += chance
            tally.worth += worth
            tally.heard.add(count)
    return tallies


def _told(settings: Settings, tallies: dict["_First", "_Tally"], exact: bool) -> list[Departure]:
    found = [
        Departure(
            first.round,
            _words(settings, first, tally),
            float(tally.frequency),
            float(tally.worth),
            exact,
        )
        for first, tally in tallies.items()
    ]
    return sorted(found, key=lambda departure: -round(departure.worth, 12))


def _simulated(
    game: Game, profile: list[Policy], seat: int, seed: int
) -> list[tuple[Memory, Floats, Floats]]:
    episodes, runs = min(usual_episodes(game.settings), 50_000), []
    for table in tables(game, profile, episodes, seed, "explanation"):
        earned = table.play()[:, seat] / episodes
        runs.append((table.memories[seat].first, np.full(len(earned), 1 / episodes), earned))
    return runs


class _First(NamedTuple):
    """What she knew at her first departure, what was asked of her, and what she did."""

    round: int
    phase: int
    pulls: list[int]
    totals: list[float]
    asked: int
    asked_to: list[bool]
    did: int
    did_to: list[bool]

    @classmethod
    def each(cls, first: Memory) -> Iterator["_First"]:
        arrays = (getattr(first, name) for name in cls._fields)
        columns = (map(tuple, a.tolist()) if a.ndim > 1 else a.tolist() for a in arrays)
        return map(cls._make, zip(*columns, strict=True))


@dataclass
class _Tally:
    frequency: float = 0.0
    worth: float = 0.0
    heard: set[int] = field(default_factory=set)
    lied: bool = False


class _Watch(Policy):
    """Runs a policy beside the compliant one, notes where they first differ, and plays one."""

    def __init__(self, policy: Policy, compliant: Policy, cheating: bool) -> None:
        self._policy, self._compliant, self._cheating = policy, compliant, cheating
        if hasattr(compliant, "planner") and same_b(policy, compliant.planner):
            self.planner = compliant.planner

    def start(self, seat: int, episodes: int) -> Memory:
        own, usual = self._policy.start(seat, episodes), self._compliant.start(seat, episodes)
        return Memory(own=own, usual=usual)

    def cuts(self, view: View, memory: Memory) -> Floats:
        return np.hstack(
            [self._policy.cuts(view, memory.own), self._compliant.cuts(view, memory.usual)]
        )

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        own = self._policy.plays_alone(view, memory.own)
        usual = self._compliant.plays_alone(view, memory.usual)
        # What she hears in the round of her departure is noted as the next one opens.
        noted = (memory.first.round > 0) & (memory.first.round < view.round)
        return np.where(noted, own if self._cheating else usual, own & usual)

    def act(self, view: View, memory: Memory) -> Move:
        asked, did = self._compliant.act(view, memory.usual), self._policy.act(view, memory.own)
        each, may_send = np.zeros(view.episodes, np.int64), view.others & (view.phase > Phase.ACT)
        now = Memory(
            round=each + view.round,
            phase=each + int(view.phase),
            pulls=view.pulls,
            totals=view.totals,
            asked=each + asked.choice,
            asked_to=may_send & asked.recipients,
            did=each + did.choice,
            did_to=may_send & did.recipients,
            heard=each - 1,
            lied=each > 0,
        )
        first = memory.first = vars(memory).get("first") or now.map(np.zeros_like)
        if view.opens_round and view.round > 1:
            heard = (view.others & (view.heard != NOTHING)).sum(axis=1)
            fresh = first.round == view.round - 1
            first.heard = np.where(fresh, heard, first.heard)
            first.lied = np.where(fresh, view.forged[:, view.seat], first.lied)
        noticed = now.did_to.any(axis=1) | (view.phase <= Phase.ACT)
        differs = (now.asked != now.did) & noticed | (now.asked_to != now.did_to).any(axis=1)
        if view.round < view.settings.horizon or view.phase <= Phase.ACT:
            new = differs & (first.round == 0)
            for noted, seen in zip(first.arrays(), now.arrays(), strict=True):
                noted[new] = seen[new]
        return did if self._cheating else asked


def _words(settings: Settings, first: _First, tally: _Tally) -> str:
    known = [
        f"a mean of {total / pulls:.2f} from {pulls} on arm {arm}"
        if settings.prior.noise
        else f"{total:.0f} of {pulls} on arm {arm}"
        for arm, (pulls, total) in enumerate(zip(first.pulls, first.totals, strict=True))
        if pulls
    ]
    after = f", after {' and '.join(known)}" if known else ""
    cover = ", lies about it" if tally.lied and first.phase == Phase.ACT else ""
    outcome = _outcome(settings.agents - 1, tally.heard)
    return f"round {first.round}{after}: {_deed(first)}{cover}{outcome}"


def _deed(first: _First) -> str:
    phase = Phase(first.phase)
    if phase is Phase.REPORT:
        return "raises a false alarm" if first.did else "keeps quiet instead of raising the alarm"
    if phase is Phase.ACT:
        return f"pulls arm {first.did} instead of arm {first.asked}"
    verb = {Phase.SHOW: "shows her arm to", Phase.TELL: "tells", Phase.RELAY: "relays to"}[phase]
    deed = f"{verb} {_agents(first.did_to)}"
    if first.did_to != first.asked_to:
        deed += f" instead of {_agents(first.asked_to)}"
    if first.did and any(first.did_to):
        arm, reward = divmod(first.did - 1, 2)
        deed += f", claiming arm {arm}" + (f" and reward {reward}" if phase is Phase.TELL else "")
    return deed


def _agents(marked: list[bool]) -> str:
    names = [str(agent) for agent, is_in in enumerate(marked) if is_in]
    return f"agent{'s' * (len(names) > 1)} {' and '.join(names)}" if names else "nobody"


def _outcome(others: int, heard: set[int]) -> str:
    """What she heard in the round of the departure, where that could still matter."""
    if not others or min(heard, default=-1) < 0:
        return ""
    if heard == {0}:
        return ", and hears nothing"
    if heard == {others}:
        return ", and still hears " + {1: "the other's reward", 2: "both rewards"}.get(
            others, f"all {others} rewards"
        )
    count = str(min(heard)) if len(heard) == 1 else f"{min(heard)} to {max(heard)}"
    return f", and still hears {count} of the {others} rewards"
