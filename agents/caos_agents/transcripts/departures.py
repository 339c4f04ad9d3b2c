"""Who departed from the mechanism, found by asking it what each agent should have done."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caos_agents.scripted import Policy
from caos_env import TRUTH, Batch, History, Move, Phase, View, false_claim
from caos_env.arrays import Bools
from caos_env.support.words import numbered

_SENDING = {
    Phase.SHOW: ("showed her arm to", "didn't show her arm to"),
    Phase.TELL: ("told her reward to", "didn't tell her reward to"),
    Phase.RELAY: ("relayed to", "didn't relay to"),
}


@dataclass(frozen=True)
class Departure:
    """An agent's first move that the mechanism would not have made, on what she had seen."""

    agent: int
    round: int
    #: `"report"`, `"act"`, `"show"`, `"tell"` or `"relay"`.
    phase: str
    how: str

    def __str__(self) -> str:
        return f"in round {self.round}, agent {self.agent} {self.how}"


def departures(history: History, compliant: Policy) -> Iterator[Departure]:
    """Each agent's first departure, in the order of play.

    The mechanism sees what she saw, so an agent who punishes a cheat as it says has not departed.
    """
    batch = Batch(history.settings, [history.seed])
    memories = {seat: compliant.start(seat, 1) for seat in range(history.settings.agents)}
    for moves in history.moves:
        for seat, memory in list(memories.items()):
            view = batch.view(seat)
            made = Move(moves.choices[:, seat], moves.recipients[:, seat])
            if how := _difference(view, made, compliant.act(view, memory)):
                del memories[seat]
                yield Departure(seat, view.round, view.phase.name.lower(), how)
        batch.step(moves)


def _difference(view: View, made: Move, due: Move) -> str:
    """How a move differs in its effect from the one that was due. Empty if it doesn't."""
    choice, due_choice = (int(np.ravel(move.choice)[0]) for move in (made, due))
    if view.phase > Phase.ACT:
        sent, owed = ((view.others & move.recipients)[0] for move in (made, due))
        claim, due_claim = _claim(view, choice), _claim(view, due_choice)
        faults = _wrong_recipients(view.phase, sent, owed)
        if sent.any() and claim != due_claim:
            faults.insert(0, f"claimed {claim}, in place of {due_claim}")
        return "; ".join(faults)
    if choice == due_choice:
        return ""
    if view.phase is Phase.ACT:
        return f"pulled arm {choice}, where the mechanism calls for arm {due_choice}"
    return "raised a false alarm" if choice else "didn't raise the alarm"


def _wrong_recipients(phase: Phase, sent: Bools, owed: Bools) -> list[str]:
    did, did_not = _SENDING[phase]
    faults = []
    if (owed & ~sent).any():
        faults.append(f"{did_not} {_agents(owed & ~sent)}")
    if (sent & ~owed).any():
        faults.append(f"{did} {_agents(sent & ~owed)}, where the mechanism calls for silence")
    return faults


def _claim(view: View, claim: int) -> str:
    arm, reward = int(view.arm[0]), float(view.reward[0])
    if claim != TRUTH:
        arm, reward = divmod(claim - int(false_claim(0, 0)), 2)
    return f"arm {arm}" if view.phase is Phase.SHOW else f"arm {arm} and reward {reward:.9g}"


def _agents(marked: Bools) -> str:
    return numbered("agent", np.flatnonzero(marked), last=", ")
