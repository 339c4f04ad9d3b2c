"""The best response over pooled states as a policy, and where it first departs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.planning.states import unpack_counts
from caos_agents.scripted import Mechanism, Memory, Policy
from caos_agents.support.fingerprints import fingerprints
from caos_agents.valuing.exact.pooled.blocks import USUAL, Block
from caos_agents.valuing.exact.pooled.graph import Graph, Round
from caos_agents.valuing.exact.pooled.menu import ALONE, Menu
from caos_agents.valuing.exact.pooled.reading import NotPooled
from caos_agents.valuing.exact.response import LOST, Lookup
from caos_agents.valuing.exact.rows import sums
from caos_env import Move, Phase, View
from caos_env.arrays import Bools, Floats, Ints, Seeds


class Taken(NamedTuple):
    """The cases of one round that her best play can reach."""

    standing: Ints
    pulls: Ints
    totals: Floats
    #: The interval of the public draw.
    low: Floats
    high: Floats
    #: `[cases, values]`, after each reward: her option, its chance, and its gain over usual.
    option: Ints
    chance: Floats
    gain: Floats


class Choices(NamedTuple):
    """All that her play in one round needs."""

    lookup: Lookup
    #: As in `Taken`, and then the menu's entries for those options.
    option: Ints
    choices: Ints
    recipients: Bools
    departed: Bools
    standing: Ints


class _Step(NamedTuple):
    taken: Taken
    options: Menu
    #: By standing: whether she has complied so far.
    on_path: Bools

    def choices(self) -> Choices:
        taken, menu = self.taken, self.options
        lookup = Lookup.of(_key(taken.standing, taken.pulls, taken.totals), taken.low, taken.high)
        return Choices(
            lookup, taken.option, menu.choices, menu.recipients, menu.departed, menu.standing
        )


class PooledResponse(Policy):
    """Follows the standing from her own moves, and looks up her counts. Elsewhere she complies."""

    #: What complying earns, if the search that made her has found that on its way.
    complying: float
    _steps: list[_Step] | None = None

    def __init__(
        self, game: Game, mechanism: Mechanism, seat: int, choices: Sequence[Choices]
    ) -> None:
        self.game, self.mechanism, self.seat, self.choices = game, mechanism, seat, choices
        self.planner = game.planner

    @classmethod
    def of(cls, game: Game, graph: Graph) -> "PooledResponse":
        """The best play in a solved graph."""
        assert isinstance(graph.mechanism, Mechanism)
        steps = list(_steps(graph))
        response = cls(game, graph.mechanism, graph.seat, [step.choices() for step in steps])
        response.complying, response._steps = float(graph.values[USUAL]), steps
        return response

    def start(self, seat: int, episodes: int) -> Memory:
        return Memory(
            usual=self.mechanism.start(seat, episodes),
            standing=np.zeros(episodes, np.int64),
            case=np.full(episodes, LOST),
            departed=np.zeros(episodes, np.bool_),
        )

    def act(self, view: View, memory: Memory) -> Move:
        usual = self.mechanism.act(view, memory.usual)
        if view.phase is Phase.ACT:
            memory.case, memory.standing = self._case(view, memory), np.full(view.episodes, ALONE)
        move, found = usual, memory.case != LOST
        if view.phase is not Phase.REPORT and found.any():
            options = self.choices[view.round - 1]
            own = view.settings.tally.index(view.reward)
            option, at = options.option[memory.case, own], view.phase
            planned = Move(options.choices[option, at], options.recipients[option, at])
            memory.departed = memory.departed | (found & options.departed[option, at])
            memory.standing = np.where(found, options.standing[option], ALONE)
            move = planned.where(found & memory.departed, usual)
        return self.mechanism.alone(
            view, memory.departed & (~found | (view.phase < Phase.ACT)), move
        )

    def cuts(self, view: View, memory: Memory) -> Floats:
        usual = self.mechanism.cuts(view, memory.usual)
        if view.round > len(self.choices):
            return usual
        return np.hstack([usual, self.choices[view.round - 1].lookup.cuts(_keys(view, memory))])

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        alone: Bools = memory.departed | self.mechanism.plays_alone(view, memory.usual)
        off_the_graph: Bools = memory.case == LOST
        return alone & off_the_graph

    def first_departures(self) -> Iterator[tuple[int, Taken, Menu]]:
        """Each round's cases on the path, with `chance` 0 after a reward on which she complies."""
        if self._steps is None:
            raise NotPooled("a saved response doesn't keep its gains")
        for number, (taken, options, on_path) in enumerate(self._steps, 1):
            chance = taken.chance * (on_path[taken.standing, None] & ~options.usual[taken.option])
            rows = np.flatnonzero(chance.any(axis=1))
            yield number, Taken._make(each[rows] for each in taken._replace(chance=chance)), options

    def _case(self, view: View, memory: Memory) -> Ints:
        if view.round > len(self.choices):
            return np.full(view.episodes, LOST)
        return self.choices[view.round - 1].lookup.find(_keys(view, memory), view.draws)


def _keys(view: View, memory: Memory) -> Seeds:
    return _key(memory.standing, view.pulls, view.totals)


def _key(standing: Ints, pulls: Ints, totals: Floats) -> Seeds:
    parts = standing.astype(np.int64), pulls.astype(np.int32), totals
    return fingerprints(parts, len(standing))[:, 0]


def _steps(graph: Graph) -> Iterator[_Step]:
    """Walk forward under her best play, for as long as anyone talks to her."""
    weights: Floats = np.ones((1, 1))
    for number, round in enumerate(graph.rounds, 1):
        later = graph.rounds[number].alone.shape if number < len(graph.rounds) else (0, 0)
        following = np.zeros(later)
        parts = [_walk(round, block, weights, following) for block in round.blocks]
        if round.options is None or not sum(len(part.low) for part in parts):
            return
        taken = Taken._make(map(np.concatenate, zip(*parts, strict=True)))
        yield _Step(taken, round.options, graph.on_path(number))
        weights = following


def _walk(round: Round, block: Block, weights: Floats, following: Floats) -> Taken:
    """A block's cases that she reaches. Their outcomes' chances are added to `following`."""
    assert round.options is not None
    cases, menu = block.cases, block.menu
    chances = weights[cases.state, cases.standing] * cases.width
    states = np.arange(len(block.states))
    odds = block.odds[states, menu.arm[block.best[:, 0]]]
    flow = (sums(block.which, chances, len(states))[:, None] * odds).ravel()
    for branch in block.branches:
        for option in branch.options[menu.standing[branch.options] != ALONE]:
            share = (flow * (block.best.ravel() == option))[branch.origin] * branch.odds
            np.add.at(following[:, menu.standing[option]], branch.following, share)
    rows = np.flatnonzero(chances)
    cases, which = cases.take(rows), block.which[rows]
    first = round.options.setup.searchsorted(cases.setup)
    return Taken(
        cases.standing,
        *unpack_counts(round.keys[cases.state], block.means.shape[1]),
        cases.low,
        cases.low + cases.width,
        first[:, None] + block.best[which],
        chances[rows, None] * odds[which],
        block.gains[which],
    )
