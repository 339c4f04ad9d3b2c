"""Which part of the tree to open next. Nothing here bears on whether a bound holds.

Two flows of probability run down the tree. Her *hopes* take the options whose ceilings are near the
top, and the other flow takes those that attain the floor. An arm is opened, with all the messages
after it, if its flow times what it might add passes a threshold, which falls with each sweep.
"""

import numpy as np

from caos_agents.planning import TIE
from caos_agents.valuing.exact.rows import sums
from caos_agents.valuing.exact.tree import Layer, Tree, Worth
from caos_env import Phase
from caos_env.arrays import Bools, Floats

#: What a sweep multiplies the threshold by.
_FALL = 0.5
#: An option has hope if its ceiling is within this share of the node's range from the top.
_NEAR = 0.5
#: A world that has this chance in its node is always followed.
_LIKELY = 1e-3
_MET = TIE / 100


def sweep(tree: Tree, threshold: float, unlikely: float) -> float:
    """Open the arms that pass the threshold. Returns the next one, or 0 if nothing is left to open.

    Worlds whose chance in the whole game is under `unlikely` are closed one by one.
    """
    worths, passed_over = dict(enumerate(tree.induct())), 0.0
    flows = np.tile(sums(tree.opening.children, tree.opening.chances), (2, 1))
    for number, layer in enumerate(tree.layers):  # Opening a step may add the next one.
        if layer.is_last:
            break
        wanted = layer.closed
        if layer.phase is Phase.ACT:
            gaps = np.where(wanted, worths[number].option_highs - worths[number].lows[:, None], 0)
            priorities = flows.sum(axis=0)[:, None] * _hopes(worths[number]) * gaps * (gaps > _MET)
            passed_over = max(passed_over, priorities.max())
            wanted = priorities > threshold
        if wanted.any():
            last = _open_round(tree, number, wanted, flows.sum(axis=0), unlikely)
            for each in range(last, number - 1, -1):
                worths[each] = tree.layers[each].worth(worths.get(each + 1))
        flows = _passed_on(layer, worths[number], flows, tree.size(number + 1))
    return _FALL * min(threshold, passed_over)


def _open_round(tree: Tree, number: int, wanted: Bools, reach: Floats, unlikely: float) -> int:
    """Open some options, and all messages up to the next pull. Returns the last step reached."""
    while True:
        least = np.minimum(unlikely / reach.clip(unlikely), _LIKELY) if unlikely else None
        tree.open(number, wanted, least)
        layer, following = tree.layers[number : number + 2]
        number += 1
        if following.phase is Phase.ACT or not (wanted := following.closed).any():
            return number
        reach = layer.passed_on(reach.repeat(layer.options), tree.size(number))


def _hopes(worth: Worth) -> Floats:
    """`[nodes, options]`: the shares of the options whose ceilings are near the top."""
    line = worth.highs - _NEAR * (worth.highs - worth.lows).clip(0) - _MET / 10
    above = (worth.option_highs - line[:, None]).clip(0)
    total = above.sum(axis=1, keepdims=True)
    shares: Floats = np.divide(above, total, out=np.zeros_like(above), where=total > 0)
    return shares


def _passed_on(layer: Layer, worth: Worth, flows: Floats, count: int) -> Floats:
    """Both flows at the next step."""
    hopes = _hopes(worth)
    best = worth.option_lows.argmax(axis=1)[:, None] == np.arange(layer.options)
    goes_alone = worth.option_lows.max(axis=1) < worth.lows
    shares = np.stack([hopes, np.where(goes_alone[:, None], hopes, best)])
    return np.stack([layer.passed_on(each, count) for each in flows[:, :, None] * shares])
