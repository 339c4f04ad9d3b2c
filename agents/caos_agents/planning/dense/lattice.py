"""Dense layers: a place in one flat array for every state with so many pulls in all.

A layer is made of blocks, one for each way to share the pulls among the arms. A block is an array
with an axis for each arm's wins, of which arm 0's is contiguous. A run along it is a row.
"""

import math
from functools import cached_property
from typing import TypeGuard

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.memo import KeyTable
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import BetaPrior, Prior
from caos_env.support.jit import compiled

#: With more arms, rows are too short for dense layers to pay.
_MOST_ARMS = 8
#: For helpers that run once a row, where counting references would cost more than the row.
inlined = compiled(forceinline=True, _nrt=False)


def suits_lattice(prior: Prior) -> TypeGuard[BetaPrior]:
    """Whether dense layers can hold the prior's states, and are worth it."""
    return prior_traits.is_beta(prior) and prior.arms <= _MOST_ARMS


def lattice_need(arms: int, pulls: int, merged: bool) -> float:
    """The bytes of the layouts of the layers up to so many pulls, with one step's links."""
    blocks = counting.splits(pulls, arms + 1) / (math.factorial(arms) if merged else 1)
    return blocks * (8 * arms * (arms + 2) + 24)


class Lattice:
    """The layers of so many arms. If they are `merged`, arms are renamed by descending pulls."""

    def __init__(self, arms: int, merged: bool, ram: MemoryLimit) -> None:
        self.arms, self.merged, self.ram = arms, merged, ram
        self._layers: dict[int, Layer] = {}

    def __getitem__(self, pulls: int) -> "Layer":
        if pulls not in self._layers:
            self._layers[pulls] = Layer(self, pulls)
        return self._layers[pulls]


class Layer:
    """The states with `total` pulls."""

    def __init__(self, lattice: Lattice, total: int) -> None:
        self._lattice, self._total = lattice, total
        self._blocks = KeyTable(lattice.arms, lattice.ram)
        self._blocks.number(_shares(total, lattice.arms, lattice.merged))
        #: `[blocks, arms]`, and `[blocks + 1]`.
        self.pulls = self._blocks.keys
        self.starts: Ints = np.append(0, (self.pulls + 1).prod(axis=1, dtype=np.int64).cumsum())
        self.size = int(self.starts[-1])
        self._links: dict[int, Ints] = {}

    def links(self, step: int) -> Ints:
        """Where each block leads if each arm is pulled `step` times: `[blocks, arms, axes]`."""
        if step not in self._links:
            arms, after = self._lattice.arms, self._lattice[self._total + step]
            links = self._lattice.ram.empty((len(self.pulls), arms, arms + 1), np.int64)
            for arm in range(arms):
                links[:, arm] = after.axes(self.pulls + np.int32(step) * (np.arange(arms) == arm))
            self._links[step] = links
        return self._links[step]

    def axes(self, pulls: Ints) -> Ints:
        """For each row of pulls: the stride of each arm's wins, and last its block's start."""
        order = np.broadcast_to(np.arange(pulls.shape[1]), pulls.shape)
        if self._lattice.merged:
            order = np.argsort(-pulls, axis=1, kind="stable")
        block = np.take_along_axis(pulls, order, axis=1).astype(np.int32, order="C")
        axes = np.empty((len(pulls), pulls.shape[1] + 1), np.int64)
        np.put_along_axis(axes, order, (block + 1).cumprod(axis=1, dtype=int) // (block + 1), 1)
        axes[:, -1] = self.starts[self._blocks.number(block)]
        return axes

    def places(self, pulls: Ints, totals: Floats) -> Ints:
        """Where these states of the layer are."""
        axes = self.axes(pulls)
        places: Ints = axes[:, -1] + (axes[:, :-1] * totals.astype(np.int64)).sum(axis=1)
        return places

    @cached_property
    def steps(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Every state's pulls and wins, and the places that each arm's loss and win lead to."""
        blocks = np.arange(len(self.pulls)).repeat(np.diff(self.starts))
        pulls, links = self.pulls[blocks], self.links(1)[blocks]
        within = np.arange(self.size) - self.starts[blocks]
        wins = within[:, None] // self.axes(pulls)[:, :-1] % (pulls + 1)
        after_loss = links[:, :, -1] + (links[:, :, :-1] * wins[:, None]).sum(axis=2)
        return pulls, wins, after_loss, after_loss + links.diagonal(axis1=1, axis2=2)


def _shares(total: int, arms: int, descending: bool) -> Ints:
    """Every way to share the pulls among the arms."""
    shares = np.empty((1, 0), np.int64)
    for remaining in range(arms, 0, -1):
        rest = total - shares.sum(axis=1)
        least = -(-rest // remaining) if descending or remaining == 1 else 0 * rest
        most = np.minimum(rest, shares[:, -1]) if descending and shares.size else rest
        rows = np.arange(len(shares)).repeat(most - least + 1)
        nth = np.arange(len(rows)) - rows.searchsorted(rows)
        shares = np.column_stack([shares[rows], least[rows] + nth])
    return shares.astype(np.int32, order="C")


@compiled
def my_blocks(starts: Ints, part: int, parts: int) -> tuple[int, int]:
    """The range of blocks that makes up one of so many even parts of a layer."""
    first = np.searchsorted(starts, starts[-1] * part // parts)
    return int(first), int(np.searchsorted(starts, starts[-1] * (part + 1) // parts))


@inlined
def next_row(wins: Ints, pulls: Ints, block: int) -> None:
    """Step the wins of arms 1, 2, ... like an odometer. After the last row they are 0 again."""
    for arm in range(1, len(wins)):
        if wins[arm] < pulls[block, arm]:
            wins[arm] += 1
            return
        wins[arm] = 0


@inlined
def linked_row(links: Ints, block: int, arm: int, wins: Ints) -> int:
    """Where a row starts in the later layer, if pulling the arm brings no win."""
    start = links[block, arm, len(wins)]
    for axis in range(1, len(wins)):
        start += links[block, arm, axis] * wins[axis]
    return int(start)
