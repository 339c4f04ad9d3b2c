"""Setups in mid-round, moved on by the real rules and the real mechanism."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from caos_agents.planning import OUT
from caos_agents.scripted import Memory
from caos_agents.scripted.departures import difference
from caos_agents.scripted.silence import layout
from caos_agents.valuing.exact.pooled.menu import ALONE, Menu
from caos_agents.valuing.exact.pooled.reading import NotPooled, Reader
from caos_agents.valuing.exact.rows import Rows
from caos_env import NOTHING, Move, Phase, Settings, View, rules
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Bools, Floats, Ints
from caos_env.batch import stack_moves
from caos_env.priors.discrete import MAX_REWARD
from caos_env.rules import Moves, State

#: Each other agent's reward is marked by a power of two, and their sum must stay exact.
MOST_AGENTS = 36
_FIRST_MARK = math.floor(math.log2(MAX_REWARD)) + 1


@dataclass
class Standings(Rows):
    """Standings, or setups if the members' memories hold their counts and plans."""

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
    setup: Ints
    #: The counts that the round opened with, and everyone's arms.
    pulls: Ints
    totals: Floats
    arms: Ints
    #: The same for rows that differ only in what she does once she has heard some rewards.
    stem: Ints
    #: The index of her reward, and her moves as `Menu` has them.
    own: Ints
    choices: Ints
    asked: Ints
    recipients: Bools
    asked_to: Bools
    departed: Bools


class Scene:
    """A row is split into one for each move that she can make."""

    def __init__(self, settings: Settings, reader: Reader, seat: int, setups: Standings) -> None:
        self._settings, self._reader, self._seat = settings, reader, seat
        count, agents = len(setups.on_path), settings.agents
        state = rules.initial_state(count, agents, agents, settings.tally)
        mine = setups.memories[self._seat]
        state.pulls[:], state.totals[:] = mine.pulls[:, None], mine.totals[:, None]
        state.told[:], state.alarms[:] = setups.told, setups.alarms
        self._rows = _Plays(
            state=state,
            memories=[memory.copy() for memory in setups.memories],
            on_path=setups.on_path.copy(),
            free=setups.free,
            setup=np.arange(count),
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
        return len(self._rows.setup)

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

    def options(self, standings: Ints) -> Menu:
        """The rows as options, given the standing that each leads to."""
        rows, state, seat = self._rows, self._state, self._seat
        heard, live = state.heard != NOTHING, self._members() & (standings != ALONE)[:, None]
        counted = self._counted(live)
        self._check_pools(counted, live)
        by_arm = counted[..., None] & (rows.arms[..., None] == np.arange(self._settings.arms))
        by_arm[:, seat] = False
        values = np.arange(len(self._settings.tally.values))
        options = Menu(
            rows.setup,
            rows.choices[:, Phase.ACT],
            (rows.own[:, None] == values) | (not self._settings.forgery),
            by_arm.sum(axis=1, dtype=np.int32),
            (counted & ~heard[:, seat]).any(axis=1),
            standings,
            rows.on_path & (self._departures() == 0),
            self._settings.tell_cost * state.told_to[:, seat].sum(axis=1),
            *(rows.choices, rows.recipients, rows.asked, rows.asked_to, rows.departed),
        )
        return options.take(np.lexsort((self._departures(), options.cost, rows.setup)))

    def _counted(self, live: Bools) -> Bools:
        """`[rows, agents]`: whose rewards she or a `live` member hears, in any row of the stem."""
        stem, heard = self._rows.stem, self._state.heard != NOTHING
        by_anyone = heard[:, self._seat] | (heard & live[..., None]).any(axis=1)
        counted = np.zeros((stem.max() + 1, self._settings.agents), np.bool_)
        np.logical_or.at(counted, stem, by_anyone)
        return counted[stem]

    def _check_pools(self, counted: Bools, live: Bools) -> None:
        """All who are still in must know, and have pooled, just the rewards that are counted."""
        rows, state = self._rows, self._state
        pulls, totals = rows.pulls.copy(), rows.totals.copy()
        self._settings.tally.add(pulls, totals, counted, rows.arms, self._rewards())
        for agent, memory in self._memories():
            alike = (memory.pulls == pulls) & (state.pulls[:, agent] == pulls)
            summed = (memory.totals == totals) & (state.totals[:, agent] == totals)
            if not (alike[live[:, agent]].all() and summed[live[:, agent]].all()):
                raise NotPooled("the members' pools can come to differ")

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
