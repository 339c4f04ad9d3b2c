"""Leaves out of the worlds what the other agents know but never look at.

Worlds that differ only there then merge. That nobody looks is never assumed: every view is watched,
and a search starts again with a field restored as soon as a policy reads it.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from caos_agents.contract import unchecked
from caos_agents.scripted import Caos, Mechanism, Policy
from caos_agents.scripted.pact import Pact
from caos_env import Move, View
from caos_env.arrays import Bools
from caos_env.rules import State

Thing = TypeVar("Thing")


class Forgetting:
    """One attempt at a search, in which the others forget their own counts and older messages."""

    def __init__(self) -> None:
        self._counts = self._told_before = True
        self._missed = False

    @classmethod
    def attempt(cls, search: Callable[["Forgetting"], Thing]) -> Thing:
        """The result of the first search that misses nothing which it has forgotten."""
        forgetting = cls()
        while True:
            try:
                found = search(forgetting)
                if not forgetting._missed:
                    return found
            except Exception:
                if not forgetting._missed:  # Else a policy may have stumbled on the blanks.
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
        twins = {id(each): copy.copy(each) for each in policies if self._counts and _is_usual(each)}
        for twin in twins.values():
            vars(twin)["alone"] = _any_arm
        return [p if i in seats else twins.get(id(p), p) for i, p in enumerate(policies)]

    def watch(self, view: View) -> View:
        """Another agent's view."""
        return watched(view, self._note) if self._counts or self._told_before else view

    def check(self, policy: Policy, left: Callable[[], Bools]) -> None:
        """Stop if a policy has missed something, as a stand-in has who `left` and didn't retire."""
        if vars(policy).get("alone") is _any_arm and left().any():
            self._counts, self._missed = False, True
        if self._missed:
            raise _Missed

    def blank(self, state: State, others: Bools) -> None:
        """As a round's arms are chosen, when `told` is about to become `told_before`."""
        if self._counts:
            state.pulls[:, others], state.totals[:, others] = 0, 0
        if self._told_before:
            state.told[:, others] = False

    def _note(self, field: str) -> None:
        # The flat observation holds every field, and asks for none but the posterior by name.
        counts, told = field in ("pulls", "totals"), field in ("told_before", "posterior_means")
        self._missed |= (counts and self._counts) or (told and self._told_before)
        self._counts, self._told_before = (
            self._counts and not counts,
            self._told_before and not told,
        )


class _Missed(Exception):  # noqa: N818 (it is no error)
    """A policy has read what was forgotten."""


def _is_usual(policy: Policy | None) -> bool:
    if not isinstance(policy, Caos):
        return False
    steps = (
        getattr(getattr(unchecked(policy), name), "__func__", None) for name in ("act", "alone")
    )
    return tuple(steps) == (Caos.act, Mechanism.alone)


def _any_arm(view: View, episodes: Bools, otherwise: Move) -> Move:
    return Move.pull(np.where(episodes, 0, otherwise.choice))


def watched(thing: Thing, note: Callable[[str], None]) -> Thing:
    """An object of the same class with the very same fields, which reports each use of one."""

    def reading(self: object, name: str) -> Any:
        note(name)
        return object.__getattribute__(self, name)

    def writing(self: object, name: str, value: object) -> None:
        note(name)
        setattr(thing, name, value)
        object.__setattr__(self, name, value)

    hooks = {"__getattribute__": reading, "__setattr__": writing}
    kind: Any = type(type(thing).__name__, (type(thing),), hooks)
    twin: Thing = kind.__new__(kind)
    object.__getattribute__(twin, "__dict__").update(vars(thing))
    return twin
