"""Which of two Beta arms is better, by a recurrence that is far quicker than integration.

With X ~ Beta(a, b), Y ~ Beta(c, d) and h = B(a + c, b + d) / (B(a, b) B(c, d)), adding 1 to a, b, c
or d changes P(X > Y) by h/a, -h/b, -h/c or h/d.
"""

import math

import numpy as np

from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import BetaPrior
from caos_env.support.jit import compiled

#: With more evidence than this, the prior's included, h could underflow on the way.
_MOST_EVIDENCE = 600


class TwoArmOdds:
    """`best_arm_odds`, for a prior with two arms."""

    def __init__(self, prior: BetaPrior) -> None:
        self._prior = prior
        self._start = np.column_stack([prior.alpha, prior.beta]).ravel()
        self._odds = float(prior.best_arm_odds(np.zeros((1, 2), np.int32), np.zeros((1, 2)))[0, 0])

    def __call__(self, pulls: Ints, totals: Floats) -> Floats:
        if (pulls[:, 0] + pulls[:, 1]).max() + self._start.sum() > _MOST_EVIDENCE:
            return self._prior.best_arm_odds(pulls, totals)
        first = _first_is_better(self._start, self._odds, pulls, totals).clip(0, 1)
        return np.column_stack([first, 1 - first])


@compiled
def _first_is_better(start: Floats, start_odds: float, pulls: Ints, totals: Floats) -> Floats:
    a, b, c, d = start[0], start[1], start[2], start[3]
    start_h = math.exp(_log_beta(a + c, b + d) - _log_beta(a, b) - _log_beta(c, d))
    odds = np.empty(len(pulls))
    for e in range(len(pulls)):
        h, chance = start_h, start_odds
        a, b, c, d = start[0], start[1], start[2], start[3]
        for _ in range(int(totals[e, 0])):
            h, chance, a = h * _growth(a, b, c, d), chance + h / a, a + 1
        for _ in range(int(totals[e, 1])):
            h, chance, c = h * _growth(c, d, a, b), chance - h / c, c + 1
        for _ in range(pulls[e, 0] - int(totals[e, 0])):
            h, chance, b = h * _growth(b, a, d, c), chance - h / b, b + 1
        for _ in range(pulls[e, 1] - int(totals[e, 1])):
            h, chance, d = h * _growth(d, c, b, a), chance + h / d, d + 1
        odds[e] = chance
    return odds


@compiled
def _growth(a: float, b: float, c: float, d: float) -> float:
    """What h is multiplied by when 1 is added to a."""
    return (a + c) * (a + b) / ((a + b + c + d) * a)


@compiled
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
