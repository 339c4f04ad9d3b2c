"""An exact best response as a policy that can sit in a seat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.fingerprints import fingerprints
from caos_agents.planning import Planner
from caos_agents.scripted import Memory, Policy
from caos_env import Actions, Move, Phase, Settings, View
from caos_env.arrays import Bools, Floats, Ints, Seeds

#: The node of an episode that has left the tree, as it can against other opponents.
LOST = -1
_RECEIVED = ("told", "heard", "rewards", "relayed", "carried")
_NEWS = {Phase.REPORT: ("alarms",), Phase.ACT: ("rewards",), Phase.SHOW: ("shown",)}


def news(view: View, played: Phase) -> Seeds:
    """The fingerprint of what a seat has learned from the phase just played."""
    fields = [getattr(view, field) for field in _NEWS.get(played, _RECEIVED)]
    if played > Phase.ACT:
        fields.append(view.forged & view.others)
    if played > Phase.SHOW and route_is_news(view.settings):
        fields.append(view.vouched)
    return fingerprints(fields, view.episodes)


def route_is_news(settings: Settings) -> bool:
    """Whether a receipt can come in either of two relays, so that `vouched` may tell her which."""
    return settings.agents > 3 and settings.relay != "off"


class Lookup(NamedTuple):
    """Finds rows by a key and by the interval of the public draw that each covers."""

    keys: Seeds
    lows: Floats
    highs: Floats
    rows: Ints

    @classmethod
    def of(cls, keys: Seeds, lows: Floats, highs: Floats) -> "Lookup":
        """The look-up for rows with these keys and intervals."""
        order = np.lexsort((lows, keys))
        return cls(keys[order], lows[order], highs[order], order)

    def find(self, keys: Seeds, draws: Floats) -> Ints:
        """The row for each key and draw, or `LOST`."""
        first, lows, _ = self._intervals(keys)
        last = first + (lows <= draws[:, None]).sum(axis=1) - 1
        found = (last >= first) & (draws < self.highs.take(last, mode="clip"))
        return np.where(found, self.rows.take(last, mode="clip"), LOST)

    def cuts(self, keys: Seeds) -> Floats:
        """The draws at which each key's row changes, padded with 1."""
        return np.hstack(self._intervals(keys)[1:])

    def _intervals(self, keys: Seeds) -> tuple[Ints, Floats, Floats]:
        first, end = self.keys.searchsorted(keys), self.keys.searchsorted(keys, side="right")
        at = first[:, None] + np.arange((end - first).max(initial=0))
        lows, highs = (np.where(at < end[:, None], e.take(at, mode="clip"), 1) for e in self[1:3])
        return first, lows, highs


class Edges(NamedTuple):
    """The ways from one step's nodes to the next one's."""

    parents: Ints
    options: Ints
    #: The fingerprint of what she then sees, and the interval of the draw, if a round opens.
    news: Seeds
    lows: Floats
    highs: Floats
    chances: Floats
    children: Ints

    def take(self, rows: Ints) -> "Edges":
        """Just these rows."""
        return Edges._make(each[rows] for each in self)


class Ends(NamedTuple):
    """The nodes at which B takes over, in order, and the counts that her belief there comes to."""

    nodes: Ints
    pulls: Ints
    totals: Floats


class Stage(NamedTuple):
    """One step of the solved tree: how to find one's node, and what is best there."""

    edges: Lookup
    children: Ints
    actions: Ints | None
    #: `[nodes, options]`
    best: Bools
    ends: Ends | None

    @classmethod
    def of(cls, edges: Edges, actions: Ints | None, best: Bools, ends: Ends | None) -> "Stage":
        """The stage that these edges lead to."""
        keys = _key(edges.parents, edges.options, edges.news)
        return cls(Lookup.of(keys, edges.lows, edges.highs), edges.children, actions, best, ends)


class ResponsePolicy(Policy):
    """Walks the solved tree. It makes the `usual` policy's move wherever that is as good as any."""

    def __init__(
        self, actions: Actions, stages: Sequence[Stage], usual: Policy, planner: Planner
    ) -> None:
        self._actions, self._stages, self._usual, self.planner = actions, stages, usual, planner

    def start(self, seat: int, episodes: int) -> Memory:
        nodes, options = np.zeros((2, episodes), np.int64)
        counts = episodes, self._actions.settings.arms
        return Memory(
            nodes=nodes,
            options=options,
            usual=self._usual.start(seat, episodes),
            alone=np.zeros(episodes, np.bool_),
            # Once she is alone: the rewards that she has inferred, without ever hearing them.
            pulls=np.zeros(counts, np.int32),
            totals=np.zeros(counts),
        )

    def act(self, view: View, memory: Memory) -> Move:
        move = self._usual.act(view, memory.usual)
        if _step(view) < len(self._stages):
            move = self._walk(self._stages[_step(view)], view, memory, move)
        if view.phase is not Phase.ACT or not memory.alone.any():
            return move
        arms, rows = np.full(view.episodes, move.choice, np.int32), np.flatnonzero(memory.alone)
        counts = (view.pulls + memory.pulls)[rows], (view.totals + memory.totals)[rows]
        arms[rows] = self.planner.solo_arms(view.round, *counts)
        return Move.pull(arms)

    def cuts(self, view: View, memory: Memory) -> Floats:
        cuts = [self._usual.cuts(view, memory.usual)]
        if _step(view) < len(self._stages):
            cuts.append(self._stages[_step(view)].edges.cuts(_arrival(view, memory)))
        return np.hstack(cuts)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        alone: Bools = memory.alone & ~(memory.pulls.any(axis=1) | memory.totals.any(axis=1))
        return alone

    def _walk(self, stage: Stage, view: View, memory: Memory, usual: Move) -> Move:
        edges = stage.edges.find(_arrival(view, memory), view.draws)
        memory.nodes = nodes = np.where(edges == LOST, LOST, stage.children[edges])
        if stage.ends is not None:
            rows = np.flatnonzero(np.isin(nodes, stage.ends.nodes))
            ends = stage.ends.nodes.searchsorted(nodes[rows])
            memory.alone[rows], nodes[rows] = True, LOST
            memory.pulls[rows] = stage.ends.pulls[ends] - view.pulls[rows]
            memory.totals[rows] = stage.ends.totals[ends] - view.totals[rows]
        if stage.actions is None:
            memory.options = np.zeros_like(nodes)
            return usual
        is_usual = stage.actions == self._actions.encode(view, usual)[:, None]
        memory.options = (stage.best[nodes] * (1 + is_usual)).argmax(axis=1) * (nodes != LOST)
        return usual.where(nodes == LOST, self._actions.decode(view, stage.actions[memory.options]))


def _step(view: View) -> int:
    phases = view.settings.phases
    return (view.round - 1) * len(phases) + phases.index(view.phase)


def _arrival(view: View, memory: Memory) -> Seeds:
    """The key of the edge by which each episode has come to this step."""
    if _step(view) == 0:
        return _key(memory.nodes, memory.options, np.zeros(view.episodes, np.uint64))
    phases = view.settings.phases
    seen = news(view, phases[phases.index(view.phase) - 1])
    return _key(memory.nodes, memory.options, seen[:, 0])


def _key(parents: Ints, options: Ints, seen: Seeds) -> Seeds:
    return fingerprints([parents, options, seen], len(seen))[:, 0]
