"""One round of messages, played by the real rules and policies for each move that the seat has.

A *standing* is all that a round opens with but the counts. A *situation* is a standing once the
round's plan is known. The seat's own compliant policy plays along for as long as she has kept to
it, so that her usual move is known.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caos_agents.planning import OUT, Plan
from caos_agents.scripted import Memory
from caos_agents.scripted.departures import difference
from caos_agents.scripted.silence import layout
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.pooled.reading import NotPooled, Reader
from caos_agents.valuing.exact.rows import Rows, in_chunks
from caos_env import NOTHING, Move, Phase, Settings, View, rules
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.batch import episode_bytes, stack_moves
from caos_env.priors.discrete import MAX_REWARD
from caos_env.rules import Moves, State

#: In place of a standing: nobody will talk to her again, and B is her best.
ALONE = -1
#: Each other agent's reward is marked by a power of two, and their sum must stay exact.
_MOST_AGENTS = 36
_FIRST_MARK = math.floor(math.log2(MAX_REWARD)) + 1


class Options(NamedTuple):
    """Her ways to play a round, a row each: an arm, and then her messages given its reward."""

    situation: Ints
    arm: Ints
    #: `[rows, values]`: whether it is a way to go on after each reward.
    own: Bools
    #: `[rows, arms]`: the others' pulls whose rewards count from then on.
    shared: Ints
    #: Whether she hears only some of those. Its value is then just an upper bound.
    hidden: Bools
    #: The standing that it leads to.
    standing: Ints
    #: Whether it is what the mechanism asks of her.
    usual: Bools
    #: What she pays for telling.
    cost: Floats
    #: `[rows, phases]` and `[rows, phases, agents]`, by `Phase`: her moves, and those asked of her.
    choices: Ints
    recipients: Bools
    asked: Ints
    asked_to: Bools
    #: `[rows, phases]`: where the two differ.
    departed: Bools

    def take(self, rows: Ints) -> "Options":
        """Just these rows."""
        return Options._make(field[rows] for field in self)

    def effects(self) -> Sequence[Array]:
        """All that the value of an option depends on, but its cost."""
        return self.arm, self.own, self.shared, self.hidden, self.standing, self.usual


@dataclass
class Standings(Rows):
    """Standings, or situations if the members' memories hold their counts and plans."""

    #: By seat.
    memories: list[Memory]
    #: `[rows, agents, agents]`: the fields of the rules' state that outlast a round.
    told: Bools
    alarms: Bools
    #: Whether she has complied so far, and whether she may now do otherwise.
    on_path: Bools
    free: Bools


@dataclass
class _Plays(Rows):
    """Ways in which a round has gone so far."""

    state: State
    memories: list[Memory]
    on_path: Bools
    free: Bools
    situation: Ints
    #: The counts that the round opened with, and everyone's arms.
    pulls: Ints
    totals: Floats
    arms: Ints
    #: The same for rows that differ only in what she does once she has heard some rewards.
    stem: Ints
    #: The index of her reward, and her moves as `Options` has them.
    own: Ints
    choices: Ints
    asked: Ints
    recipients: Bools
    asked_to: Bools
    departed: Bools


def most_options(settings: Settings, listeners: Ints | int) -> Floats:
    """In how many ways she can play a round, with so many others to send to."""
    messages = sum(phase > Phase.ACT for phase in settings.phases)
    lies = (1 + settings.arms) * settings.choices(Phase.TELL)
    claims = len(settings.tally.values) * lies if settings.forgery else 1
    return np.asarray(settings.arms * claims * 2.0 ** (messages * listeners + settings.reports))


def row_cost(agents: int) -> float:
    """The time that a row takes, in worlds of a game of three."""
    return max(1, agents**2 / 12)


class Rehearsal:
    """The standings of each round, numbered as they turn up, and the options between them."""

    def __init__(self, settings: Settings, reader: Reader, seat: int, budget: WorldLimit) -> None:
        self.settings, self.reader, self.seat, self._budget = settings, reader, seat, budget
        if self.settings.agents > _MOST_AGENTS:
            raise NotPooled("there are too many agents")
        self._agents = range(self.settings.agents)
        self._fresh = [reader.mechanism.start(agent, 1) for agent in self._agents]
        if any(memory.pulls.any() or memory.totals.any() for memory in self._fresh):
            raise NotPooled("its pool starts with rewards that nobody has seen")
        self._numbers: dict[tuple[int, bytes], int] = {}
        #: By round and by number: one row each.
        self.standings: dict[int, list[Standings]] = {}

    def opening(self, free: bool) -> int:
        """The standing of round 1."""
        grid = np.zeros((1, len(self._agents), len(self._agents)), np.bool_)
        start = Standings(self._fresh, grid, grid, np.ones(1, np.bool_), np.array([free]))
        return int(self._open(_Scene(self, start), 1)[0])

    def members(self, standing: Standings) -> Iterator[tuple[int, Memory]]:
        """The agents who haven't left in a standing of one row, with their memories."""
        for agent, memory in enumerate(standing.memories):
            if memory.coalition[0, agent]:
                yield agent, memory

    def adopt(self, round: int, situations: Standings, plans: dict[int, Plan]) -> Bools:
        """Give the members their plans. Returns the situations in which she is then alone."""
        for agent, plan in plans.items():
            self.reader.mechanism._adopt(agent, situations.memories[agent], plan)
        return _Scene(self, situations).deserted(round)

    def options(self, round: int, situations: Standings) -> Options:
        """By situation, the cheapest and then the most usual option that has each effect."""
        settings, memories = self.settings, enumerate(situations.memories)
        members = sum(m.coalition[:, agent] for agent, m in memories if agent != self.seat)
        sizes = most_options(settings, settings.agents - 1 if settings.reports else members)
        sizes = np.where(situations.free, sizes if self._matter(round) else settings.arms, 1)
        self._budget.hold(round, sizes.max() * episode_bytes(settings))
        self._budget.spend(round, sizes.sum() * row_cost(settings.agents))
        parts = []
        for rows in in_chunks(sizes, self._budget.chunk):
            some = _distinct(self._play(round, situations.take(rows)))
            parts.append(some._replace(situation=rows[some.situation]))
        return Options._make(map(np.concatenate, zip(*parts, strict=True)))

    def _play(self, round: int, situations: Standings) -> Options:
        scene, last = _Scene(self, situations), round == self.settings.horizon
        scene.pull(round)
        for phase in self.settings.phases:
            if phase > Phase.ACT and self._matter(round):
                scene.move(round, phase)
        standings = np.full(len(scene), ALONE) if last else self._open(scene, round + 1)
        return scene.options(standings)

    def _matter(self, round: int) -> bool:
        """Whether a round's messages can change a payoff."""
        return round < self.settings.horizon or self.settings.tell_cost > 0

    def _open(self, scene: "_Scene", round: int) -> Ints:
        """Play up to the next plan, and number the standings that result."""
        if self.settings.reports:
            scene.move(round, Phase.REPORT)
        scene.catch_up(round)
        alone, dissents = scene.deserted(round), scene.dissents()
        # An alarm is raised after the round's draw is seen, which an option doesn't allow for. That
        # costs nothing if any other answer than the usual one leaves her alone.
        if (dissents & ~alone).any():
            raise NotPooled("she can lie in the report phase, and still be heard")
        alone = alone[scene.keep(np.flatnonzero(~dissents))]
        standings, rows = np.full(len(scene), ALONE), np.flatnonzero(~alone)
        found = scene.standings(self._fresh).take(rows)
        prints = fingerprints(found.arrays(), len(rows))
        which, firsts = group(prints)
        known = self.standings.setdefault(round, [])
        for first in firsts:
            if self._numbers.setdefault((round, prints[first].tobytes()), len(known)) == len(known):
                known.append(found.take(first[None]))
        numbers = [self._numbers[round, prints[first].tobytes()] for first in firsts]
        standings[rows] = np.array(numbers, np.int64)[which]
        return standings


class _Scene:
    """Situations in mid-round. A row is split into one for each move that she can make."""

    def __init__(self, rehearsal: Rehearsal, situations: Standings) -> None:
        self._reader, self._seat = rehearsal.reader, rehearsal.seat
        self._settings = settings = rehearsal.settings
        count, agents = len(situations.on_path), settings.agents
        state = rules.initial_state(count, agents, agents, settings.tally)
        mine = situations.memories[self._seat]
        state.pulls[:], state.totals[:] = mine.pulls[:, None], mine.totals[:, None]
        state.told[:], state.alarms[:] = situations.told, situations.alarms
        self._rows = _Plays(
            state=state,
            memories=[memory.copy() for memory in situations.memories],
            on_path=situations.on_path.copy(),
            free=situations.free,
            situation=np.arange(count),
            pulls=mine.pulls,
            totals=mine.totals,
            arms=np.zeros((count, agents), np.int32),
            stem=np.arange(count),
            own=np.ones(count, np.int64),
            choices=np.zeros((count, len(Phase)), np.int32),
            asked=np.zeros((count, len(Phase)), np.int32),
            recipients=np.zeros((count, len(Phase), agents), np.bool_),
            asked_to=np.zeros((count, len(Phase), agents), np.bool_),
            departed=np.zeros((count, len(Phase)), np.bool_),
        )

    def __len__(self) -> int:
        return len(self._rows.situation)

    def keep(self, rows: Ints) -> Ints:
        """Go on with just these rows."""
        self._rows = self._rows.take(rows)
        return rows

    def pull(self, round: int) -> None:
        """She pulls each arm. Her reward matters only to whether a claim is true."""
        seat, settings = self._seat, self._settings
        arms = np.column_stack([memory.arms[:, agent] for agent, memory in self._memories()])
        if (self._rows.on_path & (arms[:, seat] == OUT)).any():
            raise NotPooled("the others talk to her after she has left")
        allowed = self._rows.free[:, None] | (arms[:, [seat]] == np.arange(settings.arms))
        top = len(settings.tally.values) - 1
        rows, hers, down = np.nonzero(allowed[..., None].repeat(1 + top * settings.forgery, axis=2))
        arms = arms[self.keep(rows)].clip(0)
        self._rows.asked[:, Phase.ACT], self._rows.own = arms[:, seat], top - down
        arms[:, seat] = hers
        self._note(round, Phase.ACT, Move.pull(hers))
        nobody = np.zeros((len(rows), settings.agents, settings.agents), np.bool_)
        rules.apply(settings, self._state, Phase.ACT, Moves(arms, nobody), self._rewards())
        self._rows.arms = arms

    def move(self, round: int, phase: Phase) -> None:
        """The others answer, and she makes her usual move and every other."""
        seat, settings, act = self._seat, self._settings, self._reader.mechanism.act
        answers = [
            self._reader.ask(act, self._view(i, round, phase), m) for i, m in self._memories()
        ]
        answers[seat] = answers[seat].where(self._rows.on_path, Move())
        moves = stack_moves(settings, phase, len(self), answers)
        moves.recipients[:, seat, seat] = False
        self._rows.asked[:, phase] = moves.choices[:, seat]
        self._rows.asked_to[:, phase] = moves.recipients[:, seat]
        if self._rows.free.any():
            moves = self._try_all(phase, moves)
        self._note(round, phase, Move(moves.choices[:, seat], moves.recipients[:, seat]))
        if Phase.SHOW <= phase <= Phase.TELL:
            self._rows.stem = np.arange(len(self))
        rules.apply(settings, self._state, phase, moves, np.empty((0, 0)))

    def catch_up(self, round: int) -> None:
        """Everyone pools the rewards and judges who complied."""
        for agent, memory in self._memories():
            view = self._view(agent, round, Phase.ACT)
            self._reader.ask(self._reader.mechanism._catch_up, view, memory)
        self._rows.on_path &= self._departures() == 0

    def deserted(self, round: int) -> Bools:
        """Where all the others shun her, and she has no more to do with the mechanism."""
        alone, seat = np.ones(len(self), np.bool_), self._seat
        for agent, memory in self._memories():
            shuns = self._reader.mechanism.shuns(self._view(agent, round, Phase.ACT), memory)
            left = ~memory.coalition[:, agent]
            if not shuns[left].all():
                raise NotPooled("one who has left may speak again")
            alone &= left | ~self._rows.on_path if agent == seat else shuns[:, seat]
        return alone

    def dissents(self) -> Bools:
        """Where her report wasn't the usual one."""
        return self._rows.departed[:, Phase.REPORT]

    def standings(self, fresh: list[Memory]) -> Standings:
        """What each row carries into the next round, with all that can't matter blanked."""
        rows, state, unset = self._rows, self._state, np.zeros(len(self), np.bool_)
        found = Standings(rows.memories, state.told, state.alarms, rows.on_path, unset).map(np.copy)
        for agent, memory in enumerate(found.memories):
            if layout(memory) != layout(fresh[agent]):
                raise NotPooled("its memory grows")
            gone = ~self._members()[:, agent]
            # One who has left is silent whatever she remembers, but she may yet raise an alarm.
            forgets = (
                gone & ~rows.on_path if agent == self._seat else gone & (not self._settings.reports)
            )
            for array, blank in zip(memory.arrays(), fresh[agent].arrays(), strict=True):
                array[forgets] = blank
            memory.pulls[:], memory.totals[:], memory.arms[:], memory.team[gone] = 0, 0, OUT, 0
            memory.coalition[gone] = False
            found.told[forgets, agent] = found.alarms[forgets, agent] = False
        return found

    def options(self, standings: Ints) -> Options:
        """The rows as options. All who are still in must know just what she does, or is handed."""
        rows, state, seat = self._rows, self._state, self._seat
        heard, live = state.heard != NOTHING, self._members() & (standings != ALONE)[:, None]
        counted = np.zeros((rows.stem.max() + 1, self._settings.agents), np.bool_)
        np.logical_or.at(counted, rows.stem, heard[:, seat] | (heard & live[..., None]).any(axis=1))
        counted = counted[rows.stem]
        by_arm = counted[..., None] & (rows.arms[..., None] == np.arange(self._settings.arms))
        pulls, totals, tally = rows.pulls.copy(), rows.totals.copy(), self._settings.tally
        tally.add(pulls, totals, counted, rows.arms, self._rewards())
        for agent, memory in self._memories():
            alike = (memory.pulls == pulls) & (state.pulls[:, agent] == pulls)
            summed = (memory.totals == totals) & (state.totals[:, agent] == totals)
            if not (alike[live[:, agent]].all() and summed[live[:, agent]].all()):
                raise NotPooled("the members' pools can come to differ")
        by_arm[:, seat] = False
        options = Options(
            rows.situation,
            rows.choices[:, Phase.ACT],
            (rows.own[:, None] == np.arange(len(tally.values))) | (not self._settings.forgery),
            by_arm.sum(axis=1, dtype=np.int32),
            (counted & ~heard[:, seat]).any(axis=1),
            standings,
            rows.on_path & (self._departures() == 0),
            self._settings.tell_cost * state.told_to[:, seat].sum(axis=1),
            *(rows.choices, rows.recipients, rows.asked, rows.asked_to, rows.departed),
        )
        return options.take(np.lexsort((self._departures(), options.cost, rows.situation)))

    def _try_all(self, phase: Phase, moves: Moves) -> Moves:
        """Split each free row by her move. What she sends to one who has left changes nothing."""
        seat, actions = self._seat, DiscreteActions(self._settings)
        every = actions.decode_seats(phase, np.flatnonzero(actions.masks[phase])[:, None], seat)[0]
        choices, recipients = every.choices[:, 0], every.recipients[:, 0]
        deaf = ~self._members() & (not self._settings.reports)
        allowed = self._rows.free[:, None] & ~(deaf @ recipients.T)
        rows, which = np.nonzero(np.column_stack([np.ones(len(self), np.bool_), allowed]))
        self.keep(rows)
        moves, hers = Moves(moves.choices[rows], moves.recipients[rows]), which > 0
        moves.choices[hers, seat] = choices[which[hers] - 1]
        moves.recipients[hers, seat] = recipients[which[hers] - 1]
        return moves

    def _note(self, round: int, phase: Phase, made: Move) -> None:
        """Keep her move, and whether it is the one asked of her."""
        rows, view = self._rows, self._view(self._seat, round, phase)
        rows.choices[:, phase], rows.recipients[:, phase] = made
        due = Move(rows.asked[:, phase], rows.asked_to[:, phase])
        rows.departed[:, phase] = difference(view, made, due).departed

    def _departures(self) -> Ints:
        """In how many phases her move wasn't the usual one."""
        count: Ints = self._rows.departed.sum(axis=1)
        return count

    def _members(self) -> Bools:
        members = np.column_stack([m.coalition[:, agent] for agent, m in self._memories()])
        members[:, self._seat] &= self._rows.on_path
        return members

    def _rewards(self) -> Floats:
        """The others' rewards are marks, by which a sum tells whose it holds. No rule reads one."""
        rewards = np.tile(2.0 ** (_FIRST_MARK + np.arange(self._settings.agents)), (len(self), 1))
        rewards[:, self._seat] = self._settings.tally.values[self._rows.own]
        return rewards

    def _memories(self) -> Iterator[tuple[int, Memory]]:
        return enumerate(self._rows.memories)

    def _view(self, agent: int, round: int, phase: Phase) -> View:
        return View(self._settings, self._state, agent, round, phase, np.full(len(self), 0.5))

    @property
    def _state(self) -> State:
        return self._rows.state


def _distinct(options: Options) -> Options:
    """The first option with each effect, in an order that is the same wherever the effects are."""
    effects = fingerprints(options.effects(), len(options.arm))
    _, firsts = group(fingerprints([options.situation, effects], len(effects)))
    return options.take(firsts[np.lexsort((effects[firsts, 0], options.situation[firsts]))])
