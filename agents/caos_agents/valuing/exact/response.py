"""A searched response as a policy that can sit in a seat."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from caos_agents.game import Game
from caos_agents.scripted import Memory, Policy
from caos_agents.scripted.pact import Pact
from caos_agents.scripted.rows import only_if
from caos_agents.support.fingerprints import fingerprints
from caos_agents.valuing.exact.alone import ByThemselves
from caos_env import Move, Phase, Settings, View
from caos_env.adapters.actions import DiscreteActions
from caos_env.arrays import Bools, Floats, Ints, Seeds

#: The node of an episode that has left the tree, as it can against other opponents.
LOST = -1
_RECEIVED = ("told", "heard", "rewards", "relayed", "carried")
_NEWS = {Phase.REPORT: ("alarms",), Phase.ACT: ("rewards",), Phase.SHOW: ("shown",)}


def news(views: Sequence[View], played: Phase) -> Seeds:
    """The fingerprint of what some seats have learned from the phase just played."""
    fields = [getattr(view, field) for view in views for field in _NEWS.get(played, _RECEIVED)]
    if played > Phase.ACT:
        fields += [view.forged & view.others for view in views]
    if played > Phase.SHOW and route_is_news(views[0].settings):
        fields += [view.vouched for view in views]
    return fingerprints(fields, views[0].episodes)


def route_is_news(settings: Settings) -> bool:
    """Whether a receipt can come in either of two relays, so that `vouched` may tell her which."""
    return settings.agents > 3 and settings.relay != "off"


def price(settings: Settings, phase: Phase) -> float:
    """What a message of this phase costs for each recipient."""
    return settings.tell_cost if phase is Phase.TELL else 0.0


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


class Ends(NamedTuple):
    """The nodes at which B takes over, in order, and the counts from which it does."""

    nodes: Ints
    pulls: Ints
    totals: Floats


class Stage(NamedTuple):
    """One step of the solved tree: how to find one's node, and what is best there."""

    edges: Lookup
    children: Ints
    #: `[options, members]`
    actions: Ints | None
    #: `[nodes, options]`
    best: Bools
    ends: Ends | None
    #: `[nodes, options]`: how much each option loses against the best, if that was asked for.
    costs: Floats | None = None

    @classmethod
    def alone_from_the_start(cls, settings: Settings) -> "Stage":
        """The only stage of a tree that ends at its root."""
        root = np.zeros(1, np.int64)
        edges = Lookup.of(edge_keys(root, root, root.astype(np.uint64)), np.zeros(1), np.ones(1))
        return cls(
            edges, root, None, np.zeros((1, 1), np.bool_), Ends(root, *settings.tally.blank(1))
        )


class ResponsePolicy(Pact):
    """Walks the solved tree. It makes the `usual` policies' moves wherever none are better."""

    def __init__(
        self,
        game: Game,
        stages: Sequence[Stage],
        usual: Mapping[int, Policy],
        by_themselves: ByThemselves,
    ) -> None:
        self.game, self.stages, self.by_themselves = game, stages, by_themselves
        self.seats = tuple(usual)
        # One attribute each, which is where the contract looks for a user's policy.
        vars(self).update({f"_usual_{n}": policy for n, policy in enumerate(usual.values())})
        if len(usual) == 1:
            self.planner = by_themselves.planner

    def start(self, seat: int, episodes: int) -> Memory:
        nodes, options = np.zeros((2, episodes), np.int64)
        pulls, totals = self.game.settings.tally.blank(episodes)
        seats = self.seats if len(self.seats) > 1 else [seat]
        usual = {str(n): self._usual(n).start(each, episodes) for n, each in enumerate(seats)}
        return Memory(
            nodes=nodes,
            options=options,
            usual=Memory(**usual),
            alone=np.zeros(episodes, np.bool_),
            # Once they are alone: the counts that they go by.
            pulls=pulls,
            totals=totals,
        )

    def moves(self, views: Sequence[View], memory: Memory) -> list[Move]:
        view, own = views[0], vars(memory.usual).values()
        # The usual moves only break ties, so any one coin will do, and this policy never samples.
        views = [each.replace(coins=np.full(view.episodes, 0.5)) for each in views]
        moves = [self._usual(n).act(*pair) for n, pair in enumerate(zip(views, own, strict=True))]
        if view.phase is Phase.SHOW:
            for each in views[: self.by_themselves.counted]:
                hers = only_if(memory.alone, ~each.others)
                self.game.settings.tally.add(
                    memory.pulls, memory.totals, hers, each.heard, each.rewards
                )
        if step_of(view) < len(self.stages):
            moves = self._walk(self.stages[step_of(view)], views, memory, moves)
        if price(view.settings, view.phase):
            pointless = memory.alone | (view.round == view.settings.horizon)
            return [Move().where(pointless, move) for move in moves]
        rows = np.flatnonzero(memory.alone)
        if view.phase is not Phase.ACT or not len(rows):
            return moves
        arms = np.column_stack([np.full(view.episodes, move.choice, np.int32) for move in moves])
        arms[rows] = self.by_themselves.arms(view.round, memory.pulls[rows], memory.totals[rows])
        return list(map(Move.pull, arms.T))

    def joint_cuts(self, views: Sequence[View], memory: Memory) -> Floats:
        own = vars(memory.usual).values()
        cuts = [self._usual(n).cuts(*pair) for n, pair in enumerate(zip(views, own, strict=True))]
        if (step := step_of(views[0])) < len(self.stages):
            cuts.append(self.stages[step].edges.cuts(arrival(views, memory)))
        return np.hstack(cuts)

    def plays_alone(self, view: View, memory: Memory) -> Bools:
        heard = np.hstack([memory.pulls == view.pulls, memory.totals == view.totals])
        alone: Bools = memory.alone & heard.all(axis=1) & (len(self.seats) == 1)
        return alone

    @cached_property
    def _actions(self) -> DiscreteActions:
        return DiscreteActions(self.game.settings)

    def _usual(self, member: int) -> Policy:
        policy: Policy = getattr(self, f"_usual_{member}")
        return policy

    def _walk(
        self, stage: Stage, views: Sequence[View], memory: Memory, usual: list[Move]
    ) -> list[Move]:
        edges = stage.edges.find(arrival(views, memory), views[0].draws)
        memory.nodes = nodes = np.where(edges == LOST, LOST, stage.children[edges])
        if stage.ends is not None:
            rows = np.flatnonzero(np.isin(nodes, stage.ends.nodes))
            ends = stage.ends.nodes.searchsorted(nodes[rows])
            memory.alone[rows], nodes[rows] = True, LOST
            memory.pulls[rows], memory.totals[rows] = (
                stage.ends.pulls[ends],
                stage.ends.totals[ends],
            )
        if stage.actions is None:
            memory.options = np.zeros_like(nodes)
            return usual
        members = list(zip(views, usual, stage.actions.T, strict=True))
        as_usual = sum(hers == self._actions.encode(v, move)[:, None] for v, move, hers in members)
        memory.options = (stage.best[nodes] * (1 + as_usual)).argmax(axis=1) * (nodes != LOST)
        return [
            move.where(nodes == LOST, self._actions.decode(view, hers[memory.options]))
            for view, move, hers in members
        ]


def step_of(view: View) -> int:
    """How many steps have been played."""
    phases = view.settings.phases
    return (view.round - 1) * len(phases) + phases.index(view.phase)


def arrival(views: Sequence[View], memory: Memory) -> Seeds:
    """The key of the edge by which each episode has come to this step."""
    view = views[0]
    if step_of(view) == 0:
        return edge_keys(memory.nodes, memory.options, np.zeros(view.episodes, np.uint64))
    phases = view.settings.phases
    seen = news(views, phases[phases.index(view.phase) - 1])
    return edge_keys(memory.nodes, memory.options, seen[:, 0])


def edge_keys(parents: Ints, options: Ints, seen: Seeds) -> Seeds:
    """What an edge is looked up by."""
    return fingerprints([parents.astype(np.int64), options.astype(np.int64), seen], len(seen))[:, 0]
