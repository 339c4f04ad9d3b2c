"""Leaves out of the worlds what the other agents know but never look at.

Worlds that differ only there then merge. That nobody looks is never assumed: every view is watched,
and a search starts again with a field restored as soon as a policy reads it.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from caos_agents.planning import OUT
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.scripted.pact import Pact
from caos_agents.scripted.promises import STEPS
from caos_agents.scripted.recording import Record, RecordingView
from caos_agents.support.ownership import overridden
from caos_env import Move, Phase, View
from caos_env.arrays import Bools, Floats
from caos_env.rules import State

Thing = TypeVar("Thing")


class Forgetting:
    """One attempt at a search, in which the others forget their own counts and older messages."""

    def __init__(self) -> None:
        self._counts = self._told_before = True
        self._missed, self._record = False, Record()

    @classmethod
    def attempt(cls, search: Callable[["Forgetting"], Thing]) -> Thing:
        """The result of the first search that misses nothing which it has forgotten."""
        forgetting = cls()
        while True:
            try:
                found = search(forgetting)
                if not forgetting._has_missed():
                    return found
            except Exception:
                if not forgetting._has_missed():  # Else a policy may have stumbled on the blanks.
                    raise
            forgetting._missed = False

    def stand_ins(
        self, policies: Sequence[Policy | None], seats: Sequence[int]
    ) -> list[Policy | None]:
        """Checked policies. One who leaves needs no counts for B, if her arm will never matter."""
        if any(
            isinstance(p, Pact) and len(p.seats) > 1
            for i, p in enumerate(policies)
            if i not in seats
        ):
            self._counts = self._told_before = False  # Its members look at one another's views.
        usual = (each for each in policies if self._counts and isinstance(each, Caos))
        twins = {id(p): _Indifferent(p) for p in usual if not overridden(p, "alone", *STEPS)}
        return [p if i in seats else twins.get(id(p), p) for i, p in enumerate(policies)]

    def watch(self, view: View) -> View:
        """Another agent's view."""
        return RecordingView(view, self._record) if self._counts or self._told_before else view

    def check(self, policy: Policy, left: Callable[[], Bools]) -> None:
        """Stop if a policy has missed something, as a stand-in has who `left` and didn't retire."""
        if isinstance(policy, _Indifferent) and left().any():
            self._counts, self._missed = False, True
        if self._has_missed():
            raise _Missed

    def blank(self, state: State, others: Bools) -> None:
        """As a round's arms are chosen, when `told` is about to become `told_before`."""
        if self._counts:
            state.pulls[:, others], state.totals[:, others] = 0, 0
        if self._told_before:
            state.told[:, others] = False

    def _has_missed(self) -> bool:
        """Whatever has been read is kept from now on."""
        read = self._record.fields
        self._record.clear()
        if self._counts and not read.isdisjoint(("view.pulls", "view.totals")):
            self._counts, self._missed = False, True
        if self._told_before and "view.told_before" in read:
            self._told_before, self._missed = False, True
        return self._missed


class _Missed(Exception):  # noqa: N818 (it is no error)
    """A policy has read what was forgotten."""


class _Indifferent(Policy):
    """Plays a variant of CAOS, but pulls arm 0 once she has left, and so never reads her counts."""

    def __init__(self, mechanism: Caos) -> None:
        self._mechanism, self.planner = mechanism, mechanism.planner

    def start(self, seat: int, episodes: int) -> Memory:
        return self._mechanism.start(seat, episodes)

    def act(self, view: View, memory: Memory) -> Move:
        if view.phase is not Phase.ACT:
            return self._mechanism.act(view, memory)
        self._mechanism._catch_up(view, memory)
        arms = self._mechanism._join(view, memory)
        return Move.pull(np.where(arms == OUT, 0, arms))

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self._mechanism.cuts(view, memory)

    def coin_cuts(self, view: View, memory: Memory) -> Floats:
        return self._mechanism.coin_cuts(view, memory)

    def retire(self, view: View, memory: Memory) -> Bools:
        return self._mechanism.retire(view, memory)

    def shuns(self, view: View, memory: Memory) -> Bools:
        return self._mechanism.shuns(view, memory)
