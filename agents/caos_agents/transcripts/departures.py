"""Who departed from the mechanism, found by asking it what each agent should have done."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caos_agents.scripted import Policy, Table
from caos_agents.scripted.departures import claimed, difference
from caos_env import History, Move, Phase, View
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
    seats = range(history.settings.agents)
    table = Table(history.settings, [compliant for _ in seats], [history.seed])
    for moves in history.moves:
        made = {seat: Move(moves.choices[:, seat], moves.recipients[:, seat]) for seat in seats}
        table.decide(made)
        for seat, (_, view, _) in table.seated().items():
            if how := _in_words(view, made[seat], table.move(seat)):
                table.policies[seat] = None
                yield Departure(seat, view.round, view.phase.name.lower(), how)
        table.batch.step(moves)


def _in_words(view: View, made: Move, due: Move) -> str:
    """How a move differs in its effect from the one that was due. Empty if it doesn't."""
    differs = difference(view, made, due)
    if not differs.departed[0]:
        return ""
    choice, due_choice = (int(np.ravel(move.choice)[0]) for move in (made, due))
    if view.phase is Phase.REPORT:
        return "raised a false alarm" if choice else "didn't raise the alarm"
    if view.phase is Phase.ACT:
        return f"pulled arm {choice}, where the mechanism calls for arm {due_choice}"
    sent, owed = ((view.others & move.recipients)[0] for move in (made, due))
    faults = _wrong_recipients(view.phase, sent, owed)
    if differs.choice[0]:
        faults.insert(0, f"claimed {_claim(view, choice)}, in place of {_claim(view, due_choice)}")
    return "; ".join(faults)


def _wrong_recipients(phase: Phase, sent: Bools, owed: Bools) -> list[str]:
    did, did_not = _SENDING[phase]
    faults = []
    if (owed & ~sent).any():
        faults.append(f"{did_not} {_agents(owed & ~sent)}")
    if (sent & ~owed).any():
        faults.append(f"{did} {_agents(sent & ~owed)}, where the mechanism calls for silence")
    return faults


def _claim(view: View, claim: int) -> str:
    (arm,), (reward,) = claimed(view, claim)
    return f"arm {arm}" if view.phase is Phase.SHOW else f"arm {arm} and reward {reward:.9g}"


def _agents(marked: Bools) -> str:
    return numbered("agent", np.flatnonzero(marked), last=", ")
