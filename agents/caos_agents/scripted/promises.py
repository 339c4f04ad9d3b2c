"""What a search may assume of a policy: when she is silent for good, and when she plays B.

For a variant of CAOS that is proved from its rules, once for each seat, and kept as `Promises`.
Any other policy states its own promises, by defining `retire`, `shuns` or `plays_alone`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from caos_agents.planning import OUT
from caos_agents.scripted.policy import Mechanism, Memory, Policy
from caos_agents.scripted.rows import only_if
from caos_agents.scripted.silence import Silence, layout, proved_silence, raises_alarms
from caos_agents.support.ownership import overridden, unchecked
from caos_env import Settings, View
from caos_env.arrays import Bools, Ints
from caos_env.support.blame import is_ours

PROMISES = ("retire", "shuns", "plays_alone")
#: The protocol round the rules. The proof takes it for granted, so it must be ours.
STEPS = ("act", "_catch_up", "_add_to_pool", "_join", "_adopt", "_ask")
#: So it does these, in a game with reports. The last is the plain form's name for the first.
_ALARMS = ("alarm", "knows_of_departure", "raises_alarm")


class Promises(NamedTuple):
    """What has been proved of one seat of a variant of CAOS, in one game."""

    silence: Silence
    #: Which of `PROMISES` she makes, where her silence allows.
    made: frozenset[str]
    #: The user's methods that the proof can't follow.
    unfollowed: list[str]
    #: Whether a member's alarm surely gives no reward away.
    discreet: bool


def prove(mechanism: Mechanism, settings: Settings, seat: int) -> Promises:
    """The promises of a variant of CAOS in the game that is played, whichever it plans for."""
    steps = (*STEPS, *_ALARMS) if settings.reports else STEPS
    needs = {"retire": steps, "shuns": steps, "plays_alone": (*steps, "alone")}
    made = frozenset(
        promise
        for promise, methods in needs.items()
        if not overridden(mechanism, *methods) or covers(mechanism, promise, *methods)
    )
    if overridden(mechanism, "retire"):  # She then shuns just where that says.
        made -= {"shuns"}
    # A user's rules may judge a member by his reward. And an alarm at a lost message shows that the
    # coalition was still there, which its rewards decide.
    alarms = raises_alarms(mechanism, settings)
    discreet = not alarms or (_is_wholly_ours(mechanism) and not settings.loss)
    silence = proved_silence(mechanism, settings, seat)
    return Promises(silence, made, overridden(mechanism, *steps), discreet)


def covers(policy: Policy, promise: str, *methods: str) -> bool:
    """Whether these methods are still those of the class that made the promise."""
    kind, held = type(policy), vars(unchecked(policy))
    maker = next(each for each in kind.__mro__ if promise in vars(each))
    return promise in held or all(
        name not in held and getattr(kind, name, None) is getattr(maker, name, None)
        for name in methods
    )


def _is_wholly_ours(mechanism: Mechanism) -> bool:
    return is_ours(type(mechanism)) and not overridden(mechanism, *vars(unchecked(mechanism)))


@dataclass
class _Proofs:
    """Those of one object in one game. A copy of the object may have other parameters."""

    owner: Mechanism
    settings: Settings
    by_seat: dict[int, Promises] = field(default_factory=dict)


class Provable(Mechanism):
    """The base of `Caos`. It answers a search from the `Promises` that its rules prove."""

    def retire(self, view: View, memory: Memory) -> Bools:
        left = self._left_for_good("retire", view, memory)
        memory.arms[left] = OUT
        for counts in (memory.pulls, memory.totals, memory.team):
            counts[left] = 0
        return left

    def shuns(self, view: View, memory: Memory) -> Bools:
        proved = self._promises(view.settings, view.seat)
        if "shuns" not in proved.made:
            return super().shuns(view, memory)
        if (
            proved.discreet
            and view.round >= proved.silence.to_outsiders
            and layout(memory) == proved.silence.layout
        ):
            outsiders: Bools = ~memory.coalition
            return outsiders
        return only_if(self._left_for_good("shuns", view, memory), np.ones_like(memory.coalition))

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        return self._left_for_good("plays_alone", view, memory)

    def _promises(self, settings: Settings, seat: int) -> Promises:
        proofs: _Proofs | None = vars(self).get("_caos_proofs")
        if not proofs or proofs.owner is not self or proofs.settings is not settings:
            proofs = vars(self)["_caos_proofs"] = _Proofs(self, settings)
        if seat not in proofs.by_seat:
            proofs.by_seat[seat] = prove(self, settings, seat)
        return proofs.by_seat[seat]

    def _left_for_good(self, promise: str, view: View, memory: Memory) -> Bools:
        proved = self._promises(view.settings, view.seat)
        left: Bools = ~memory.coalition[:, view.seat] & (promise in proved.made)
        silence = proved.silence
        if left.any() and not (
            view.round >= silence.after_leaving and layout(memory) == silence.layout
        ):
            left[left] = self._silent_with(view, memory, np.flatnonzero(left))
        return left

    def _silent_with(self, view: View, memory: Memory, rows: Ints) -> Bools:
        """Where the proof fails for some memories: whether it holds for the ones in these rows."""
        return np.zeros(len(rows), np.bool_)

    def _unproved_rule(self, settings: Settings, seat: int) -> str:
        """The rule that may make her speak after she has left, or "" if none may."""
        return self._promises(settings, seat).silence.obstacle
