"""Plays a policy beside the one that is due, to find the step at which the two first differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.audit.explaining.words import Deed, marked
from caos_agents.contract import InexactError
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.departures import difference
from caos_agents.scripted.pact import Pact
from caos_agents.scripted.policy import same_b
from caos_env import NOTHING, Move, Phase, View
from caos_env.arrays import Bools, Floats

_NOTED = ("round", "phase", "pulls", "totals", "departed", "asked", "asked_to", "did", "did_to")


class First(NamedTuple):
    """A first departure: its round, the counts known to who departs, and her deed, or theirs."""

    round: int
    pulls: tuple[int, ...]
    totals: tuple[float, ...]
    deeds: tuple[Deed, ...]

    @classmethod
    def each(cls, noted: Memory, seats: Sequence[int]) -> Iterator[tuple[int, "First"]]:
        """From what a `Twin` has noted: each row that has a departure, with that departure."""
        rows = np.flatnonzero(noted.round)
        columns = (getattr(noted, name)[rows].tolist() for name in _NOTED)
        for row, round, phase, pulls, totals, *moves in zip(rows.tolist(), *columns, strict=True):
            deeds = tuple(
                Deed(seat, Phase(phase), asked, marked(asked_to), did, marked(did_to))
                for seat, departed, asked, asked_to, did, did_to in zip(seats, *moves, strict=True)
                if departed
            )
            yield row, cls(round, tuple(pulls), tuple(totals), deeds)


class Twin(Pact):
    """Asks both policies, plays the `cheating` one or the other, and notes `memory.first`."""

    def __init__(self, policy: Policy, due: Mapping[int, Policy], cheating: bool) -> None:
        self._policy, self._cheating, self.seats = policy, cheating, tuple(due)
        # One attribute each, which is where the contract looks for a user's policy.
        vars(self).update({f"_due_{seat}": each for seat, each in due.items()})
        if hasattr(usual := due[self.seats[0]], "planner") and same_b(policy, usual.planner):
            self.planner = usual.planner

    def start(self, seat: int, episodes: int) -> Memory:
        own = {str(member): self._policy.start(member, episodes) for member in self.seats}
        usual = {str(member): self._due(member).start(member, episodes) for member in self.seats}
        return Memory(own=Memory(**own), usual=Memory(**usual))

    def joint_cuts(self, views: Sequence[View], memory: Memory) -> Floats:
        own = [self._policy.cuts(view, _hers(view, memory.own)) for view in views]
        usual = [self._due(view.seat).cuts(view, _hers(view, memory.usual)) for view in views]
        return np.hstack(own + usual)

    def views(self, view: View) -> list[View]:
        views = super().views(view)
        for each in views if len(views) > 1 else ():
            each._toss = _no_coin
        return views

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        own = self._policy.coin_cuts(view, _hers(view, memory.own))
        return np.hstack([own, self._due(view.seat).coin_cuts(view, _hers(view, memory.usual))])

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        own = self._policy.plays_alone(view, _hers(view, memory.own))
        usual = self._due(view.seat).plays_alone(view, _hers(view, memory.usual))
        # What she hears in the round of her departure is noted as the next one opens.
        noted = (memory.first.round > 0) & (memory.first.round < view.round)
        return np.where(noted, own if self._cheating else usual, own & usual)

    def moves(self, views: Sequence[View], memory: Memory) -> list[Move]:
        asked = [self._due(view.seat).act(view, _hers(view, memory.usual)) for view in views]
        did = [self._policy.act(view, _hers(view, memory.own)) for view in views]
        view, now = views[0], _step(views, asked, did)
        first = memory.first = vars(memory).get("first") or now.map(np.zeros_like)
        if view.opens_round and view.round > 1:
            self._note_outcome(views, first)
        last = view.settings.horizon, Phase.TELL if view.settings.tell_cost else Phase.ACT
        if (view.round, view.phase) <= last:
            new = now.departed.any(axis=1) & (first.round == 0)
            for noted, seen in zip(first.arrays(), now.arrays(), strict=True):
                noted[new] = seen[new]
        return did if self._cheating else asked

    def _due(self, seat: int) -> Policy:
        policy: Policy = getattr(self, f"_due_{seat}")
        return policy

    def _note_outcome(self, views: Sequence[View], first: Memory) -> None:
        """If the departure was in the round just played: whom they heard, and whether one lied."""
        fresh = first.round == views[0].round - 1
        heard = np.any([view.heard != NOTHING for view in views], axis=0)
        lied = np.any([view.forged[:, view.seat] for view in views], axis=0)
        first.heard = np.where(fresh, np.delete(heard, self.seats, axis=1).sum(axis=1), first.heard)
        first.lied = np.where(fresh, lied, first.lied)


def _step(views: Sequence[View], asked: Sequence[Move], did: Sequence[Move]) -> Memory:
    """What is to be noted, should this step be the first departure. Moves have a column a seat."""
    view, each = views[0], np.zeros(views[0].episodes, np.int64)
    now = Memory(round=each + view.round, phase=each + int(view.phase))
    for name, moves in (("asked", asked), ("did", did)):
        sent = [v.others & move.recipients for v, move in zip(views, moves, strict=True)]
        setattr(now, name, np.stack([each + move.choice for move in moves], axis=1))
        setattr(now, f"{name}_to", np.stack(sent, axis=1) & (view.phase > Phase.ACT))
    now.departed = np.column_stack([each.departed for each in map(difference, views, did, asked)])
    whose = now.departed.argmax(axis=1), np.arange(view.episodes)
    now.pulls = np.stack([view.pulls for view in views])[whose]
    now.totals = np.stack([view.totals for view in views])[whose]
    now.heard, now.lied = each - 1, each > 0
    return now


def _no_coin() -> Floats:
    raise InexactError("a pact whose members play at random has no first departure to tell")


def _hers(view: View, memories: Memory) -> Memory:
    memory: Memory = getattr(memories, str(view.seat))
    return memory
