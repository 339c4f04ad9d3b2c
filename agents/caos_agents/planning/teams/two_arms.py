"""Which of two Beta arms is better, by a recurrence that is far quicker than integration.

With X ~ Beta(a, b), Y ~ Beta(c, d) and h = B(a + c, b + d) / (B(a, b) B(c, d)), adding 1 to a, b, c
or d changes P(X > Y) by h/a, -h/b, -h/c or h/d.
"""

import math

import numpy as np

from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import BetaPrior
from caos_env.support.jit import compiled

#: Integration is as quick after more pulls than this, and is needed if h all but underflows.
_MOST_PULLS, _LEAST_H = 600, 1e-280


class TwoArmOdds:
    """`best_arm_odds`, for a prior with two arms."""

    def __init__(self, prior: BetaPrior) -> None:
        self._prior = prior
        self._start = np.column_stack([prior.alpha, prior.beta]).ravel()
        self._odds = float(prior.best_arm_odds(np.zeros((1, 2), np.int32), np.zeros((1, 2)))[0, 0])
        self._h = _h(*self._start.tolist())

    def __call__(self, pulls: Ints, totals: Floats) -> Floats:
        first = _first_is_better(self._start, self._odds, self._h, pulls, totals).clip(0, 1)
        if (rest := np.isnan(first)).any():
            first[rest] = self._prior.best_arm_odds(pulls[rest], totals[rest])[:, 0]
        return np.column_stack([first, 1 - first])


def _h(a: float, b: float, c: float, d: float) -> float:
    """By rising factorials, which keep their digits beside a sure arm. NaN if they overflow."""
    from scipy.special import beta, poch

    (a, b), (c, d) = sorted([(a, b), (c, d)], key=sum)
    with np.errstate(all="ignore"):
        return float(poch(c, a) / poch(c + d, a + b) * poch(d, b) / beta(a, b))


@compiled
def _first_is_better(
    start: Floats, start_odds: float, start_h: float, pulls: Ints, totals: Floats
) -> Floats:
    """NaN where the recurrence won't serve. Within each loop h is least at one of the ends."""
    odds = np.full(len(pulls), np.nan)
    for e in range(len(pulls)):
        if pulls[e, 0] + pulls[e, 1] > _MOST_PULLS:
            continue
        h, least, chance = start_h, start_h, start_odds
        a, b, c, d = start[0], start[1], start[2], start[3]
        for _ in range(int(totals[e, 0])):
            h, chance, a = h * _growth(a, b, c, d), chance + h / a, a + 1
        least = min(least, h)
        for _ in range(int(totals[e, 1])):
            h, chance, c = h * _growth(c, d, a, b), chance - h / c, c + 1
        least = min(least, h)
        for _ in range(pulls[e, 0] - int(totals[e, 0])):
            h, chance, b = h * _growth(b, a, d, c), chance - h / b, b + 1
        least = min(least, h)
        for _ in range(pulls[e, 1] - int(totals[e, 1])):
            h, chance, d = h * _growth(d, c, b, a), chance + h / d, d + 1
        if min(h, least) > _LEAST_H and math.isfinite(h):
            odds[e] = chance
    return odds


@compiled
def _growth(a: float, b: float, c: float, d: float) -> float:
    """What h is multiplied by when 1 is added to a."""
    return (a + c) * (a + b) / ((a + b + c + d) * a)
