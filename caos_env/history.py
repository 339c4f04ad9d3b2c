"""The story of one episode: who pulled what, and who sent what to whom."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from caos_env import rules
from caos_env.arrays import Bools
from caos_env.batch import Batch
from caos_env.rules import Moves
from caos_env.settings import Phase, Settings


@dataclass(frozen=True)
class Fact:
    """What a receipt says. An arm receipt has no reward."""

    round: int
    agent: int
    arm: int
    reward: float | None = None


@dataclass(frozen=True)
class Message:
    """One agent's show, tell or relay. A bundled relay is a message of its own."""

    phase: Phase
    sender: int
    recipients: tuple[int, ...]
    facts: tuple[Fact, ...]
    #: Whether it arrived and failed the recipients' check, so that they hold nothing from it.
    rejected: bool = False
    #: The recipients whom it never reached.
    lost: tuple[int, ...] = ()

    @property
    def reached(self) -> tuple[int, ...]:
        """The recipients at whom it arrived."""
        return tuple(each for each in self.recipients if each not in self.lost)


@dataclass
class Round:
    """One round, as far as it has been played."""

    number: int
    draw: float
    #: Who raised the alarm.
    alarms: tuple[int, ...] = ()
    arms: tuple[int, ...] = ()
    rewards: tuple[float, ...] = ()
    messages: list[Message] = field(default_factory=list)
    #: What each agent paid to tell. It is empty where telling is free.
    costs: tuple[float, ...] = ()

    def truths(self, agent: int) -> tuple[Fact, Fact]:
        """What an agent's own arm receipt and reward receipt say."""
        arm = self.arms[agent]
        return Fact(self.number, agent, arm), Fact(self.number, agent, arm, self.rewards[agent])

    def is_true(self, fact: Fact) -> bool:
        """Whether a fact about this round is what happened."""
        return fact in self.truths(fact.agent)


class History:
    """An episode's seed and moves. The rest is replayed when asked for, so stepping stays cheap."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self.settings = settings
        self.seed = seed
        #: One for each step, for a batch of one episode. Append to it as the episode goes.
        self.moves: list[Moves] = []
        self._replay: Batch | None = None
        self._replayed = 0
        self._rounds: list[Round] = []

    @property
    def means(self) -> tuple[float, ...]:
        """The true mean of each arm."""
        return tuple(self._caught_up().means[0].tolist())

    @property
    def rounds(self) -> list[Round]:
        """Every round in which something has happened."""
        self._caught_up()
        return self._rounds

    @property
    def payoffs(self) -> tuple[float, ...]:
        """Each agent's rewards so far, less what she has paid to tell."""
        return tuple(
            sum(round.rewards[agent] for round in self.rounds if round.rewards)
            - sum(round.costs[agent] for round in self.rounds if round.costs)
            for agent in range(self.settings.agents)
        )

    def _caught_up(self) -> Batch:
        if self._replay is None:
            self._replay = Batch(self.settings, [self.seed])
        for moves in self.moves[self._replayed :]:
            self._play(self._replay, moves)
            self._replayed += 1
        return self._replay

    def _play(self, batch: Batch, moves: Moves) -> None:
        phase = batch.phase
        if phase is self.settings.phases[0]:
            self._rounds.append(Round(batch.round, float(batch.draws[0])))
        round, lost = self._rounds[-1], batch.lost
        rewards = batch.step(moves)
        if phase is Phase.REPORT:
            round.alarms = tuple(np.flatnonzero(moves.choices[0]).tolist())
        elif phase is Phase.ACT:
            round.arms, round.rewards = tuple(moves.choices[0].tolist()), tuple(rewards[0].tolist())
        else:
            round.messages += self._messages(batch.state, round, phase, moves, lost)
            if phase is Phase.TELL and self.settings.tell_cost:
                round.costs = tuple(np.abs(rewards[0]).tolist())
            if phase is Phase.TELL and self.settings.relay == "bundled":
                round.messages += self._messages(batch.state, round, Phase.RELAY, moves, lost)

    def _messages(
        self, state: rules.State, round: Round, phase: Phase, moves: Moves, lost: Bools | None
    ) -> Iterator[Message]:
        agents = range(self.settings.agents)
        for sender in agents:
            recipients = tuple(j for j in agents if j != sender and moves.recipients[0, sender, j])
            if not recipients:
                continue
            missed = () if lost is None else tuple(j for j in recipients if lost[0, sender, j])
            if phase is Phase.RELAY:
                arms, rewards = state.heard[0, sender].tolist(), state.rewards[0, sender].tolist()
                load = [j for j in agents if rules.carries(state, 0, sender, j)]
                facts = tuple(Fact(round.number, j, arms[j], rewards[j]) for j in load)
                yield Message(phase, sender, recipients, facts, lost=missed)
                continue
            claim = int(moves.choices[0, sender])
            arm, reward = rules.claimed(state, 0, sender, claim, self.settings.tally.values)
            fact = Fact(round.number, sender, arm, reward if phase is Phase.TELL else None)
            message = Message(phase, sender, recipients, (fact,), lost=missed)
            yield replace(message, rejected=_turned_down(state, message))


def _turned_down(state: rules.State, message: Message) -> bool:
    """Whether a show or a tell arrived, and the rules kept it out."""
    if not (reached := message.reached):
        return False
    cell = 0, reached[0], message.sender
    return not (
        state.told[cell] if message.phase is Phase.TELL else state.shown[cell] != rules.NOTHING
    )


def history_of(batch: Batch, moves: Sequence[Moves], episode: int) -> History:
    """One episode of a batch, from the moves that the whole batch has played."""
    history, row = History(batch.settings, int(batch.seeds[episode])), [episode]
    history.moves = [Moves(each.choices[row], each.recipients[row]) for each in moves]
    return history
