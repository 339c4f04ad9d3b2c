"""B's value under Beta priors, by backward induction over dense layers."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy import uint64 as at  # Unsigned indices can't wrap round, so loops over them vectorise.

from caos_agents.planning.dense.lattice import (
    Lattice,
    Layer,
    inlined,
    linked_row,
    my_blocks,
    next_row,
)
from caos_agents.planning.sizing import counting
from caos_agents.support.progress import progress
from caos_agents.support.threads import Crew
from caos_env.arrays import Floats, Ints
from caos_env.support.jit import compiled


def solo_layers(
    lattice: Lattice, wins: Floats, sizes: Floats, rounds: int
) -> Iterator[tuple[int, Floats]]:
    """Solve games of so many rounds, whose priors are Beta(`wins`, `sizes - wins`), a game a row.

    Yields each number of pulls from `rounds - 1` down to 0, with its layer's values for each game.
    They stay valid while the next layer is yielded, and no longer.
    """
    games = len(wins)
    buffers = lattice.ram.empty((2, games * lattice[rounds - 1].size))
    later, states = None, counting.splits(rounds - 1, 2 * lattice.arms + 1)
    with Crew() as crew, progress("solving alone", states) as advance:
        for pulls in reversed(range(rounds)):
            layer = lattice[pulls]
            values = buffers[pulls % 2, : games * layer.size].reshape(games, -1)
            crew.share(solo_step(layer, wins, sizes, later, values), values.size)
            advance(counting.splits(pulls, 2 * lattice.arms))
            yield pulls, values
            later = values


def solo_step(
    layer: Layer, wins: Floats, sizes: Floats, later: Floats | None, values: Floats
) -> "functools.partial[None]":
    """The work of filling in `values`, for a `Crew`. In the last round, nothing is `later`."""
    if later is None:
        blocks, arms = layer.pulls.shape
        links, later = np.zeros((blocks, arms, arms + 1), np.int64), np.zeros((1, layer.size + 1))
        links[:, :, 0] = 1
    else:
        links = layer.links(1)
    return functools.partial(_best, layer.pulls, layer.starts, links, wins, sizes, later, values)


@compiled
def _best(
    pulls: Ints,
    starts: Ints,
    links: Ints,
    prior_wins: Floats,
    prior_sizes: Floats,
    later: Floats,
    values: Floats,
    part: int,
    parts: int,
) -> None:
    """Each state's value is that of its best arm."""
    wins, means = np.zeros(pulls.shape[1], np.int64), np.empty(pulls[:, 0].max() + 1)
    first, end = my_blocks(starts, part, parts)
    for game in range(len(values)):
        g, h = at(game), at(min(game, len(later) - 1))
        for block in range(first, end):
            length = at(pulls[block, 0] + 1)
            for s in range(length):
                means[s] = (prior_wins[g, 0] + s) / (prior_sizes[g, 0] + pulls[block, 0])
            row = at(starts[block])
            while row < at(starts[block + 1]):
                own = at(linked_row(links, block, 0, wins))
                for arm in range(1, len(wins)):
                    size = prior_sizes[g, arm] + pulls[block, arm]
                    mean = (prior_wins[g, arm] + wins[arm]) / size
                    lost = at(linked_row(links, block, arm, wins))
                    won, stride = lost + at(links[block, arm, arm]), at(links[block, arm, 0])
                    if arm == 1 and stride == 1:  # The usual case gets a loop of its own.
                        for s in range(length):
                            best = _pull(means[s], later[h, own + s], later[h, own + s + at(1)])
                            value = _pull(mean, later[h, lost + s], later[h, won + s])
                            values[g, row + s] = value if value > best else best
                        continue
                    for s in range(length):
                        best = _pull(means[s], later[h, own + s], later[h, own + s + at(1)])
                        best = best if arm == 1 else values[g, row + s]
                        value = _pull(mean, later[h, lost + s * stride], later[h, won + s * stride])
                        values[g, row + s] = value if value > best else best
                next_row(wins, pulls, block)
                row += length


@inlined
def _pull(mean: float, after_loss: float, after_win: float) -> float:
    return after_loss + mean * (1 + after_win - after_loss)
