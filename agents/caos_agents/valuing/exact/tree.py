"""The beliefs that she can come to hold, as far as they have been opened, and what each is worth.

A *node* is a set of worlds that she can't tell apart, with their probabilities. Two nodes are
merged only when they hold the same worlds with the same probabilities. A world includes what the
other policies remember, so histories that they would tell apart are never confused.

Each node has a floor and a ceiling. An option that hasn't been opened has the ceiling of
`ceilings.py`, and she may always go on alone. Once every option that could be best has been opened,
the two meet.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caos_agents.planning import TIE
from caos_agents.support.fingerprints import fingerprints, group, set_fingerprints
from caos_agents.valuing.exact.budget import WorldLimit
from caos_agents.valuing.exact.chart import Chart, Sights, Step, Ways, numbered_sights
from caos_agents.valuing.exact.closing import Alone, Beliefs, Closing
from caos_agents.valuing.exact.rows import Numbering, Rows, in_chunks, spread, sums
from caos_env import Phase
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.support.jit import compiled

#: Probabilities that agree to this many bits are equal. It costs under 1e-11 of a payoff a step.
_BELIEF_BITS = 38
#: A way that is only looked up takes this share of the time of a world that is played.
_WAY_COST = 0.1
_WAYS_AT_ONCE = 1e6


@dataclass
class Nodes(Rows):
    """The nodes of one step. All but `alone` is `[nodes, options]`."""

    #: The expected reward now, or minus infinity for an option that is left out.
    rewards: Floats
    opened: Bools
    #: The most that later rounds can pay, as it is known without opening the option.
    ceilings: Floats
    alone: Alone


@dataclass
class Edges(Rows):
    """The ways from one step's options to the next one's nodes."""

    #: A node's number times the number of options, plus the option.
    cells: Ints
    sights: Ints
    children: Ints
    chances: Floats


@dataclass
class _Unfollowed(Rows):
    """What the worlds that were too unlikely to follow add to an option."""

    cells: Ints
    #: Whatever she does there, at a guess, and at most.
    worst: Floats
    lows: Floats
    highs: Floats


class Worth(NamedTuple):
    """Floors and ceilings: of each option, as `[nodes, options]`, and of each node."""

    option_lows: Floats
    option_highs: Floats
    lows: Floats
    highs: Floats


class Layer:
    """The nodes of one step, and the edges that lead on from them."""

    def __init__(self, step: Step) -> None:
        self.phase, self.round, self.is_last = step.phase, step.round, step.is_last
        self.actions, self.options = step.actions, step.options
        self.numbering, self.sights = Numbering[Nodes](), step.sights
        #: The worlds of the nodes that have a closed option or a guessed end, in the nodes' order.
        self.beliefs: list[Beliefs] = []
        self.edges: list[Edges] = []
        self.unfollowed: list[_Unfollowed] = []

    @property
    def nodes(self) -> Nodes:
        """All of them, by number."""
        return self.numbering.rows

    @property
    def closed(self) -> Bools:
        """`[nodes, options]`: the options that could yet be opened."""
        closed: Bools = np.isfinite(self.nodes.rewards) & ~self.nodes.opened
        return closed

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        records = (*self.beliefs, *self.edges, *self.unfollowed)
        return self.numbering.nbytes + sum(each.nbytes for each in records)

    def expected(self, values: Floats) -> Floats:
        """`[nodes, options]`: the mean of a value of the next step's nodes, or 0 if not opened."""
        means = np.zeros(self.nodes.rewards.size)
        for edges in self.edges:
            _carry(values, edges.children, edges.chances, edges.cells, means)
        return means.reshape(-1, self.options)

    def worth(self, later: Worth | None) -> Worth:
        """One step of the backward induction."""
        nodes = self.nodes
        lows, highs = map(self.expected, later[2:] if later else np.empty((2, 0)))
        for each in self.unfollowed:
            lows.flat[each.cells] += each.lows
            highs.flat[each.cells] += each.highs
        lows = np.where(nodes.opened, nodes.rewards + lows, -np.inf)
        highs = np.minimum(np.where(nodes.opened, highs, np.inf), nodes.ceilings)
        highs = nodes.rewards + np.where(np.isfinite(nodes.rewards), highs, 0)
        alone = nodes.alone.values
        tops = np.where(nodes.alone.is_best, alone, highs.max(axis=1))
        return Worth(lows, highs, np.maximum(lows.max(axis=1), alone), tops)

    def passed_on(self, flows: Floats, count: int) -> Floats:
        """What reaches each of so many nodes of the next step, if this much takes each option."""
        reached, taken = np.zeros(count), flows.ravel()
        for edges in self.edges:
            _carry(taken, edges.cells, edges.chances, edges.children, reached)
        return reached


class Tree:
    """It grows as options are opened. Without `closing`, no node ends it and no arm is hopeless."""

    def __init__(self, chart: Chart, budget: WorldLimit, closing: Closing | None) -> None:
        self.chart, self._budget, self._closing = chart, budget, closing
        self.layers: list[Layer] = []
        #: The edges to the first step, all from cell 0.
        self.opening, _ = self._arrive(0, 0 * chart.opening.sites, chart.opening, None)

    @property
    def has_unfollowed(self) -> bool:
        """Whether any world has been found too unlikely to follow."""
        return any(layer.unfollowed for layer in self.layers)

    def size(self, number: int) -> int:
        """How many nodes a step has."""
        return self.layers[number].numbering.size if number < len(self.layers) else 0

    def open(self, number: int, wanted: Bools, unlikely: Floats | None = None) -> None:
        """Open some closed options. Worlds under their node's chance in `unlikely` are closed."""
        layer = self.layers[number]
        layer.beliefs = [beliefs := Beliefs.join(layer.beliefs)]
        self._budget.tabulate(wanted.sum(axis=1)[beliefs.nodes].sum())
        rows, options = np.nonzero(wanted[beliefs.nodes])
        nodes, sites = beliefs.nodes[rows], beliefs.sites[rows]
        sizes = sums(nodes, self.chart.chart(number, sites, options))
        self._budget.spend(layer.round, _WAY_COST * sizes.sum())
        least = None if unlikely is None else unlikely.repeat(layer.options)
        for chunk in in_chunks(sizes, _WAYS_AT_ONCE):
            some = slice(*nodes.searchsorted([chunk[0], chunk[-1] + 1]))
            if not sizes[chunk].any():
                continue
            origins, ways = self.chart.ways(number, sites[some], options[some])
            ways.chances *= beliefs.weights[rows[some]][origins]
            cells = (nodes[some] * layer.options + options[some])[origins]
            edges, unfollowed = self._arrive(number + 1, cells, ways, least)
            layer.edges.append(edges)
            layer.unfollowed += unfollowed
            layer.nodes.opened[chunk] |= wanted[chunk]
            for each in self.layers[number : number + 2]:
                self._budget.keep(each, each.nbytes)
        layer.edges = [Edges.join(layer.edges)]
        layer.unfollowed = [_Unfollowed.join(layer.unfollowed)] if layer.unfollowed else []
        needed = layer.closed.any(axis=1) | layer.nodes.alone.is_guess
        layer.beliefs = [beliefs.take(np.flatnonzero(needed[beliefs.nodes]))]

    def induct(self) -> list[Worth]:
        """The backward pass, over every step."""
        worths: list[Worth] = []
        for layer in self.layers[::-1]:
            worths.append(layer.worth(worths[-1] if worths else None))
        return worths[::-1]

    def expected(self, values: Floats) -> float:
        """The mean of a value of the first step's nodes."""
        return float(self.opening.chances @ values[self.opening.children])

    def _arrive(
        self, number: int, cells: Ints, ways: Ways, least: Floats | None
    ) -> tuple[Edges, list[_Unfollowed]]:
        """Sort the ways from some options by what she then sees, and find the nodes so made."""
        step, unfollowed = self.chart.steps[number], []
        cells, ways = _by_common_draws(step, cells, ways)
        alike, firsts = group(fingerprints([cells, ways.sights, ways.sites], len(cells)))
        chances, cells, ways = sums(alike, ways.chances), cells[firsts], ways.take(firsts)
        if least is not None and self._closing and (light := _light(cells, chances, least)).any():
            owners, which = np.unique(cells[light], return_inverse=True)
            ends = self._closing.of_worlds(step, ways.sites[light])
            unfollowed.append(_Unfollowed(owners, *(sums(which, chances[light] * e) for e in ends)))
            chances, cells, ways = chances[~light], cells[~light], ways.take(np.flatnonzero(~light))
        edges, firsts = group(fingerprints([cells, ways.sights], len(cells)))
        totals = sums(edges, chances)
        found = Beliefs(edges, ways.sites, chances / totals[edges])
        layer = self.layers[number] if number < len(self.layers) else Layer(step)
        children = self._numbered(step, layer, found, len(firsts))
        self.layers[number : number + 1] = [layer]
        cells, sights = cells[firsts].astype(np.int32), ways.sights[firsts].astype(np.int32)
        return Edges(cells, sights, children.astype(np.int32), totals), unfollowed

    def _numbered(self, step: Step, layer: Layer, found: Beliefs, count: int) -> Ints:
        """The node of each of so many beliefs."""

        def describe(new: Ints) -> Nodes:
            numbers = np.full(count, -1)
            numbers[new] = np.arange(len(new))
            rows = np.flatnonzero(numbers[found.nodes] >= 0)
            beliefs = found.take(rows[np.argsort(found.nodes[rows], kind="stable")])
            beliefs.nodes = numbers[beliefs.nodes]
            # An arm's worth is found for each world of a node, and a message's only for the node.
            tabled = layer.numbering.size + (len(rows) if step.phase is Phase.ACT else len(new))
            self._budget.tabulate(tabled * step.options)
            nodes = self._described(step, beliefs, len(new))
            beliefs.nodes += layer.numbering.size
            if not step.is_last:
                layer.beliefs.append(beliefs)
            return nodes

        shares = np.rint(np.log2(found.weights) * 2.0**_BELIEF_BITS).astype(np.int64)
        members = fingerprints([found.sites, shares], len(shares))
        return layer.numbering.number(set_fingerprints(members, found.nodes, count), describe)

    def _described(self, step: Step, beliefs: Beliefs, count: int) -> Nodes:
        sites, shape = step.sites.rows, (count, step.options)
        if sites.pays.shape[1]:
            rewards = beliefs.mean(sites.pays[beliefs.sites])
        else:
            rewards = np.tile(-step.costs, (count, 1))
        ceilings: Array = np.full((count, 1), 0 if step.is_last else np.inf)
        alone = Alone.never(count)
        if self._closing and step.free and not step.is_last:
            if step.phase is Phase.ACT:
                ceilings = self._closing.of_arms(step, beliefs)
                alone = self._closing.alone(step, beliefs)
                # An arm is hopeless if, whatever she then learns, she does better to stay put.
                sure = (step.settings.horizon - step.round + 1) * rewards.max(axis=1, keepdims=True)
                rewards[(rewards + ceilings < sure - TIE) | alone.is_best[:, None]] = -np.inf
            else:  # Where all the others are silent for good, nothing that she sends can help her.
                rewards[sums(beliefs.nodes, sites.audience[beliefs.sites]) == 0, 1:] = -np.inf
        return Nodes(rewards, np.full(shape, step.is_last), ceilings, alone)


def _by_common_draws(step: Step, cells: Ints, ways: Ways) -> tuple[Ints, Ways]:
    """Split the ways by the public draw, wherever a world that she can't rule out is split."""
    sights = step.sights.rows
    if not sights.lows.any():
        return cells, ways
    seen = sights.take(ways.sights)
    owners, _ = group(fingerprints([cells, seen.news], len(cells)))
    starts = np.unique(owners + 1j * seen.lows)  # Complex numbers sort by owner, and then by cut.
    ends = np.append(np.where(np.diff(starts.real) == 0, starts.imag[1:], 1), 1)
    first, last = (starts.searchsorted(owners + 1j * each) for each in (seen.lows, seen.highs))
    rows, nth = spread(last - first)
    lows, highs = starts.imag[first[rows] + nth], ends[first[rows] + nth]
    numbers = numbered_sights(step, Sights(seen.news[rows], lows, highs)).astype(np.int32)
    shares = (highs - lows) / (seen.highs - seen.lows)[rows]
    return cells[rows], Ways(numbers, ways.sites[rows], ways.chances[rows] * shares)


@compiled
def _carry(values: Floats, sources: Ints, chances: Floats, targets: Ints, sums: Floats) -> None:
    for edge in range(len(chances)):
        sums[targets[edge]] += chances[edge] * values[sources[edge]]


def _light(cells: Ints, chances: Floats, least: Floats) -> Bools:
    """The ways that are too unlikely to follow. The likeliest of all never is."""
    light: Bools = (chances < least[cells]) & (chances < chances.max())
    return light
