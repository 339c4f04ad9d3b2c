"""Checks that sealed lines tell of an episode that the game's rules allow, and rebuilds it.

A seal says only that the key's holder wrote a line. These checks hold her to the rules as well.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from caos_agents.transcripts.record import delivered_in, step_lines
from caos_agents.transcripts.seals import BadLineError, Fields, Line, canonical
from caos_env import History, Phase, Receipt, false_claim
from caos_env.history import Fact
from caos_env.rules import Moves
from caos_env.support import inputs


class Replay:
    """Plays the moves that the lines state into `history`, and holds the lines to the outcome."""

    def __init__(
        self, history: History, header: Line, lines: Iterator[Line], public_key: bytes
    ) -> None:
        self.history, self.settings = history, history.settings
        self.episode = header.hex("episode", 16).hex()
        #: How many receipts the environment signed, and how many messages lied.
        self.signatures = self.lies = 0
        self._public_key, self._lines, self._last = public_key, lines, header
        self._next: Line | None = None
        self._round = 0
        # In this round: each agent's arm receipt and reward receipt, and who was told whose reward.
        self._own: list[tuple[Receipt, Receipt]] = []
        self._told = np.zeros((self.settings.agents,) * 2, np.bool_)

    def run(self) -> None:
        """Take every line after the header, or raise `BadLineError` at the first bad one."""
        while self._round < self.settings.horizon:
            self._round += 1
            self._own.clear()
            self._told.fill(False)
            for phase in self.settings.phases:
                self._step(phase)
        _compare(self._take("end"), {"type": "end"})
        if extra := next(self._lines, None):
            raise extra.fault("it comes after the end of the transcript")

    def _step(self, phase: Phase) -> None:
        agents = self.settings.agents
        moves = Moves(np.zeros((1, agents), np.int32), np.zeros((1, agents, agents), np.bool_))
        lines = [self._take("draw")] if phase is self.settings.phases[0] else []
        if phase is Phase.REPORT:
            lines.append(self._take("report"))
            moves.choices[0, self._agents(lines[-1], "alarms")] = 1
        if phase is Phase.ACT:
            lines += [self._act(agent, moves) for agent in range(agents)]
        for kind in delivered_in(self.settings, phase):
            sender = -1
            while self._peek().fields.get("type") == kind.name.lower():
                lines.append(self._take(kind.name.lower()))
                sender = _whole(lines[-1], lines[-1].fields, "agent", range(sender + 1, agents))
                self._message(lines[-1], kind, sender, moves if kind is phase else None)
        self.history.moves.append(moves)
        due = step_lines(self.settings, self.history.rounds[-1], phase, self._issued)
        for line, expected in zip(lines, due, strict=False):
            _compare(line, expected)
        if len(lines) > len(due):
            raise lines[len(due)].fault("the rules deliver no such message")
        if len(lines) < len(due):
            _compare(self._peek(), due[len(lines)])

    def _act(self, agent: int, moves: Moves) -> Line:
        line = self._take("act")
        given = line.fields.get("receipts")
        if not isinstance(given, list) or len(given) != 2:
            raise line.fault("it must hold an arm receipt and a reward receipt")
        arm = self._receipt(line, given[0], agent, "arm")
        reward = self._receipt(line, given[1], agent, "reward")
        for receipt in (arm, reward):
            if not self.settings.signed and receipt.signature:
                raise line.fault("a receipt is signed, in a game without signatures")
            if self.settings.signed and not receipt.verify(self._public_key):
                raise line.fault(f"the signature of agent {agent}'s {receipt.kind} receipt is bad")
            self.signatures += self.settings.signed
        self._own.append((arm, reward))
        moves.choices[0, agent] = arm.arm
        return line

    def _message(self, line: Line, kind: Phase, sender: int, moves: Moves | None) -> None:
        """Check that the sender held what she sent. A bundled relay is no move of its own."""
        recipients = self._agents(line, "to")
        if moves is not None:
            moves.recipients[0, sender, recipients] = True
        if kind is Phase.RELAY:
            for origin in self._agents(line, "of"):
                if not self._told[sender, origin]:
                    raise line.fault(
                        f"agent {sender} relays agent {origin}'s reward, which she wasn't told"
                    )
            return
        held = self._own[sender][kind is Phase.TELL]
        sent = self._receipt(line, line.fields.get("receipt"), sender, held.kind)
        if sent != held and moves is not None:
            moves.choices[0, sender] = self._lie(line, sent)
        if kind is Phase.TELL and (sent == held or not self.settings.signed):
            lost = self._agents(line, "lost") if self.settings.loss else []
            self._told[[each for each in recipients if each not in lost], sender] = True

    def _lie(self, line: Line, sent: Receipt) -> int:
        """The claim behind a false receipt. Where the game allows lies, a true record has them."""
        values = self.settings.tally.values.tolist()
        if not self.settings.forgery or sent.reward not in (None, *values):
            raise line.fault(
                f"agent {sent.agent} sends a {sent.kind} receipt that she doesn't hold"
            )
        self.lies += 1
        reward = values[0] if sent.reward is None else sent.reward
        return int(false_claim(sent.arm, reward, self.settings.prior))

    def _receipt(self, line: Line, fields: Any, agent: int, kind: str) -> Receipt:
        """A receipt that must be this agent's, from this round of this episode."""
        if not isinstance(fields, dict):
            raise line.fault(f"its {kind} receipt is missing")
        for key, due in (("episode", self.episode), ("round", self._round), ("agent", agent)):
            if fields.get(key) != due:
                raise line.fault(f"its {kind} receipt is from another {key}")
        arm = _whole(line, fields, "arm", range(self.settings.arms))
        try:
            reward = inputs.number("reward", fields.get("reward")) if kind == "reward" else None
            signature = bytes.fromhex(fields["signature"])
        except (KeyError, TypeError, ValueError):
            raise line.fault(f"its {kind} receipt is malformed") from None
        return Receipt(self.episode, self._round, agent, arm, reward, signature)

    def _issued(self, fact: Fact) -> Receipt:
        """The receipt that goes with a fact. For a lie, it bears the signature of the truth."""
        signature = self._own[fact.agent][fact.reward is not None].signature
        return Receipt(self.episode, fact.round, fact.agent, fact.arm, fact.reward, signature)

    def _agents(self, line: Line, key: str) -> list[int]:
        given, agents = line.fields.get(key), range(self.settings.agents)
        if not isinstance(given, list) or not all(each in agents for each in given):
            raise line.fault(f"its {key!r} must be a list of this game's agents")
        return [int(each) for each in given]

    def _peek(self) -> Line:
        self._next = self._next or next(self._lines, None)
        if self._next is None:
            raise BadLineError(
                self._last.number + 1,
                f"the end is missing: the file stops in round {self._round} "
                f"of {self.settings.horizon}, with no end line",
            )
        return self._next

    def _take(self, kind: str) -> Line:
        self._last, self._next = self._peek(), None
        if (found := self._last.fields.get("type")) != kind:
            raise self._last.fault(f"its type is {inputs.quoted(found)} where {kind!r} is due")
        return self._last


def _whole(line: Line, fields: Fields, key: str, allowed: range) -> int:
    if fields.get(key) not in allowed:
        raise line.fault(f"its {key} can't be {inputs.quoted(fields.get(key))} here")
    return int(fields[key])


def _compare(line: Line, expected: Fields) -> None:
    if canonical(line.fields) != canonical(expected):
        raise line.fault(_difference("line", line.fields, expected))


def _difference(key: str, found: Any, due: Any) -> str:
    """The first field in which two unequal values differ, in words."""
    parts: list[tuple[str, Any, Any]] = []
    if isinstance(found, dict) and isinstance(due, dict):
        unknown = sorted(found.keys() - due.keys())
        if unknown and found.get("type") == due.get("type"):
            return f"it has an unknown field, {inputs.quoted(unknown[0])}"
        parts = [(name, found.get(name), value) for name, value in due.items()]
    elif key == "receipts":
        parts = [(key, *pair) for pair in zip(found, due, strict=True)]
    for name, part, due_part in parts:
        if canonical(part) != canonical(due_part):
            return _difference(name, part, due_part)
    return (
        f"its {key!r} is {inputs.quoted(found)}, "
        f"where the game, the seed and the moves give {inputs.quoted(due)}"
    )
