"""Which of the counts a mechanism's rules depend on, learned from what they read as they play."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from caos_agents.contract import checked
from caos_agents.planning import Planner
from caos_agents.scripted import Caos, Memory, Policy
from caos_agents.scripted.policy import same_b
from caos_agents.scripted.promises import PROMISES, STEPS
from caos_agents.scripted.recording import (
    Record,
    RecordingMemory,
    RecordingView,
    changes,
    write_back,
)
from caos_agents.support.ownership import overridden
from caos_env import Phase, View

Answer = TypeVar("Answer")

#: What a rehearsal can't show a rule.
_UNREHEARSED = ("view.rewards", "view.totals", "view.draws", "view.coins")
_COUNTS = {"view.pulls": "pulls", "memory.pulls": "pulls", "memory.totals": "totals"}


class NotPooled(Exception):  # noqa: N818 (it is no error)
    """The search over pooled states doesn't cover this game."""


class Reader:
    """Puts questions to the mechanism that every seat plays, and notes what it reads."""

    def __init__(self, policies: Sequence[Policy], planner: Planner) -> None:
        mechanism = policies[0]
        if not isinstance(mechanism, Caos) or any(each is not mechanism for each in policies):
            raise NotPooled("the seats don't all play one variant of CAOS")
        if not same_b(mechanism, planner):
            raise NotPooled("it plays alone under another prior, or to another horizon")
        if planner.settings.loss:
            raise NotPooled("a lost message lets the members' pools differ")
        # A rehearsal takes the protocol apart, so only the rules may be the user's.
        if steps := overridden(mechanism, "alone", *STEPS, *PROMISES):
            raise NotPooled(f"it overrides {steps[0]}")
        self.mechanism = checked(mechanism)
        #: Which of `pulls` and `totals` the rules have read, as they stood before the round.
        self.read: set[str] = set()

    def ask(self, step: Callable[[View, Memory], Answer], view: View, memory: Memory) -> Answer:
        """A step of the mechanism, on a view and a memory that record each field that is read."""
        record = Record()
        lent = RecordingMemory(memory, record)
        try:
            answer = step(RecordingView(view, record), lent)
        finally:  # Raised here, where no rule can catch it.
            self._note(record, pooled=view.phase is Phase.ACT and not view.opens_round)
        write_back(lent, changes(lent))
        return answer

    def _note(self, record: Record, pooled: bool) -> None:
        """Once the round's rewards are `pooled`, the totals hold marks that stand for them."""
        for field, code in record:
            if code is Caos._add_to_pool.__code__:
                pooled = True
            elif field in _UNREHEARSED or (pooled and field == "memory.totals"):
                raise NotPooled(f"its rules read {field}")
            elif field in _COUNTS:
                self.read.add(_COUNTS[field])
