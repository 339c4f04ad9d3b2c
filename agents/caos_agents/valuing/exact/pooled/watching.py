"""A mechanism that is played under watch, to learn which of the counts its rules depend on."""

import copy
from collections.abc import Callable, Sequence
from typing import TypeVar

from caos_agents.contract import checked, unchecked
from caos_agents.planning import Planner
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.scripted.policy import same_b
from caos_agents.scripted.variants import SpCaos
from caos_agents.valuing.exact.forgetting import watched
from caos_env import Phase, View
from caos_env.arrays import Bools

Answer = TypeVar("Answer")

#: All of a `Caos` but its rules. A rehearsal takes these apart, so they must be the usual ones.
_STEPS = "act alone retire shuns plays_alone _catch_up _add_to_pool _adopt _ask"


class NotPooled(Exception):  # noqa: N818 (it is no error)
    """The search over pooled states doesn't cover this game."""


class Watch:
    """Puts questions to the mechanism that every seat plays, and notes what it reads."""

    def __init__(self, policies: Sequence[Policy], planner: Planner) -> None:
        mechanism = policies[0]
        if not isinstance(mechanism, Caos) or any(each is not mechanism for each in policies):
            raise NotPooled("the seats don't all play one variant of CAOS")
        if not same_b(mechanism, planner):
            raise NotPooled("it plays alone under another prior, or to another horizon")
        if planner.settings.loss:
            raise NotPooled("a lost message lets the members' pools differ")
        for step in _STEPS.split():
            usual = getattr(Caos, step), getattr(SpCaos, step)
            if getattr(getattr(unchecked(mechanism), step), "__func__", None) not in usual:
                raise NotPooled(f"it overrides {step}")
        self.mechanism = copy.copy(checked(mechanism))
        vars(self.mechanism)["_add_to_pool"] = self._add_to_pool
        #: Which of `pulls` and `totals` the rules have read, as they stood before the round.
        self.read: set[str] = set()
        self._pooled = False
        #: What they have read that a rehearsal can't show them.
        self._unrehearsed = ""

    def ask(self, step: Callable[[View, Memory], Answer], view: View, memory: Memory) -> Answer:
        """A step of the mechanism, on a view and a memory that report each field that is read."""
        self._pooled = view.phase is Phase.ACT and not view.opens_round
        self._unwatched = view, memory
        try:
            return step(watched(view, self._note_view), watched(memory, self._note_memory))
        finally:  # Raised here, where no rule can catch it.
            if self._unrehearsed:
                raise NotPooled(f"its rules read {self._unrehearsed}")

    def _add_to_pool(self, _: View, __: Memory, whose: Bools) -> None:
        Caos._add_to_pool(self.mechanism, *self._unwatched, whose)
        self._pooled = True

    def _note_view(self, field: str) -> None:
        if field in ("rewards", "totals", "draws"):
            self._unrehearsed = f"view.{field}"
        if field == "pulls":
            self.read.add(field)

    def _note_memory(self, field: str) -> None:
        fields = {"pulls", "totals"} & ({"pulls", "totals"} if field == "__dict__" else {field})
        if "totals" in fields and self._pooled:
            self._unrehearsed = "this round's rewards"
        self.read |= fields
