"""The public draws at which a part is tried, to see if it tells apart two that no cut does."""

import numpy as np

from caos_agents.contract.watching.hidden import Watch
from caos_env.arrays import Floats, Ints

#: Cuts are rounded, so a draw this near to one may be on either side.
_MARGIN = 1e-10
#: An interval that is no wider has no room for another draw.
NARROW = 10 * _MARGIN
_MOST_THRESHOLDS = 24


def likely_thresholds(watch: Watch) -> Floats:
    """Draws at and beside the numbers in a part's code, which find a sliver however thin it is."""
    numbers = np.array(sorted(each for each in watch.numbers if 0 < each < 1)[:_MOST_THRESHOLDS])
    return np.unique(np.add.outer([numbers, 1 - numbers], [-NARROW, NARROW]))


def draws_within(
    middles: Floats, widths: Floats, grid: int, thresholds: Floats, picks: np.random.Generator
) -> tuple[Ints, Floats]:
    """Each interval's ends, `grid` draws across it and the thresholds in it: whose, and which."""
    lows = (middles - widths / 2 + _MARGIN)[:, None]
    highs = (middles + widths / 2 - _MARGIN)[:, None]
    shares = (np.arange(grid) + picks.random((len(lows), 1))) / max(grid, 1)
    tried = np.hstack([lows, highs, lows + shares * (highs - lows), thresholds + 0 * lows])
    inside = (tried >= lows) & (tried <= highs)
    return np.nonzero(inside)[0], tried[inside]
