"""An exact best response as a policy that can sit in a seat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from caos_agents.audit.exact.fingerprints import fingerprints
from caos_agents.scripted import Memory, Policy
from caos_env import Actions, Move, Phase, View
from caos_env.arrays import Bools, Floats, Ints, Seeds

#: The node of an episode that has left the tree, as it can against other opponents.
_LOST = -1
_RECEIVED = ("told", "heard", "rewards", "relayed", "carried", "vouched", "forged")
_NEWS = {Phase.REPORT: ("alarms",), Phase.ACT: ("rewards",), Phase.SHOW: ("shown", "forged")}


def news(view: View, played: Phase) -> Seeds:
    """The fingerprint of what a seat has learned from the phase just played."""
    fields = _NEWS.get(played, _RECEIVED)
    return fingerprints([getattr(view, field) for field in fields], view.episodes)


class Stage(NamedTuple):
    """One step of the solved tree: how to find one's node, and what is best there."""

    #: For each edge, sorted: the fingerprint of its parent, option and news.
    keys: Seeds
    #: For each edge: the least public draw that takes it, and its node.
    lows: Floats
    children: Ints
    actions: Ints | None
    #: `[nodes, options]`
    best: Bools

    @classmethod
    def of(cls, edges: Memory, actions: Ints | None, best: Bools) -> "Stage":
        """The stage that these edges lead to."""
        keys = _key(edges.parents, edges.options, edges.news)
        order = np.lexsort((edges.lows, keys))
        return cls(keys[order], edges.lows[order], edges.children[order], actions, best)

    def intervals(self, keys: Seeds) -> tuple[Ints, Floats]:
        """The first edge with each key, and the lows of all with that key, padded with 1."""
        first, end = self.keys.searchsorted(keys), self.keys.searchsorted(keys, side="right")
        edges = first[:, None] + np.arange((end - first).max())
        return first, np.where(edges < end[:, None], self.lows.take(edges, mode="clip"), 1)


class ResponsePolicy(Policy):
    """Walks the solved tree. It makes the `usual` policy's move wherever that is as good as any."""

    def __init__(self, actions: Actions, stages: Sequence[Stage], usual: Policy) -> None:
        self._actions, self._stages, self._usual = actions, stages, usual

    def start(self, seat: int, episodes: int) -> Memory:
        nodes, options = np.zeros((2, episodes), np.int64)
        return Memory(nodes=nodes, options=options, usual=self._usual.start(seat, episodes))

    def act(self, view: View, memory: Memory) -> Move:
        usual = self._usual.act(view, memory.usual)
        if _step(view) >= len(self._stages):
            return usual
        stage = self._stages[_step(view)]
        first, lows = stage.intervals(_arrival(view, memory))
        passed = (lows <= view.draws[:, None]).sum(axis=1)
        nodes = np.where(passed, stage.children.take(first + passed - 1, mode="clip"), _LOST)
        memory.nodes = nodes
        if stage.actions is None:
            return usual
        is_usual = stage.actions == self._actions.encode(view, usual)[:, None]
        memory.options = (stage.best[nodes] * (1 + is_usual)).argmax(axis=1)
        return usual.where(
            nodes == _LOST, self._actions.decode(view, stage.actions[memory.options])
        )

    def cuts(self, view: View, memory: Memory) -> Floats:
        _, lows = self._stages[_step(view)].intervals(_arrival(view, memory))
        return np.hstack([lows, self._usual.cuts(view, memory.usual)])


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
