"""The finite-horizon Gittins index of a Beta or a Gaussian arm, by interpolation in a table.

An arm's index is the sure reward for which an agent with so many rounds left would just give the
arm up. The tables depend on nothing but the horizon. Their knots are half an octave apart.
"""

import functools
import math

import numpy as np

from caos_env.arrays import Floats
from caos_env.support.jit import compiled

#: Counts past these are clipped. Below, the index has converged. Above, it depends on the ratio of
#: the rounds left to the count, so the two are scaled down together.
_FEWEST, _MOST = 2.0**-6, 2.0**6
_COUNTS = _FEWEST * 2 ** (np.arange(25) / 2)
#: After so many pulls of a Beta arm, the table's agent keeps it or drops it for good.
_LEARNING_PULLS = 400
#: The index explores too little, as it weighs an arm against a reward that can't disappoint.
#: Raising its bonus by 5-10% did best for Beta and Gaussian arms, from 2 arms to 30.
_BONUS_SCALE = 1.08


def index_table(horizon: int, gaussian: bool) -> Floats:
    """The table for `beta_index` or `gaussian_index`, as `[rounds left, count, count]`."""
    layer = _gaussian_layer if gaussian else _beta_layer
    layers = [layer(knot) for knot in range(int(2 * math.log2(horizon)) + 2)]
    # Playing an episode quickly relies on an idle arm's index never rising.
    return np.maximum.accumulate(_BONUS_SCALE * np.array(layers), axis=0)


@compiled(_nrt=False)
def beta_index(table: Floats, alpha: float, beta: float, rounds: int) -> float:
    """The index of a Beta(alpha, beta) arm with so many rounds left, this one included."""
    a, b = min(alpha, _MOST), min(beta, _MOST)
    lift = _interpolate(table, rounds * ((a + b) / (alpha + beta)), a, b)
    return alpha / (alpha + beta * math.exp(-lift * _logit_spread(alpha, beta)))


@compiled(_nrt=False)
def gaussian_index(table: Floats, count: float, total: float, noise: float, rounds: int) -> float:
    """The index of a Gaussian arm whose posterior is worth `count` pulls with this total."""
    clipped = min(count, _MOST)
    lift = _interpolate(table, rounds * (clipped / count), clipped, _FEWEST)
    return total / count + lift * noise / math.sqrt(count)


@compiled(_nrt=False)
def _interpolate(table: Floats, rounds: float, first: float, second: float) -> float:
    h, u = _knot(rounds, table.shape[0])
    i, v = _knot(first / _FEWEST, table.shape[1])
    j, w = _knot(second / _FEWEST, table.shape[2])
    value = 0.0
    for dh in range(2):
        for di in range(2):
            along = (1 - w) * table[h + dh, i + di, j] + w * table[h + dh, i + di, j + 1]
            value += (u if dh else 1 - u) * (v if di else 1 - v) * along
    return value


@compiled(_nrt=False)
def _knot(value: float, knots: int) -> tuple[int, float]:
    position = 2 * math.log2(max(value, 1.0))
    below = min(int(position), knots - 2)
    return below, position - below


@compiled(_nrt=False)
def _logit_spread(alpha: float, beta: float) -> float:
    return math.sqrt(1 / (alpha + 1) + 1 / (beta + 1))


@functools.cache
def _beta_layer(knot: int) -> Floats:
    """How far the index's logit is above the mean's, in units of `_logit_spread`."""
    alpha, beta = np.meshgrid(_COUNTS, _COUNTS, indexing="ij")
    index = np.vectorize(_calibrate_beta)(alpha, beta, 2 ** (knot / 2))
    lift = np.log(index / (1 - index) * beta / alpha) / np.vectorize(_logit_spread)(alpha, beta)
    layer: Floats = np.maximum(lift, 0) if knot else np.zeros_like(lift)
    return layer


@compiled
def _calibrate_beta(alpha: float, beta: float, rounds: float) -> float:
    """The best ratio of expected reward to expected pulls, by Dinkelbach's iteration."""
    depth = min(math.ceil(rounds), _LEARNING_PULLS)
    profit, pulls = np.empty((2, depth + 1)), np.empty((2, depth + 1))
    price = alpha / (alpha + beta)
    while True:
        profit[:], pulls[:] = 0, 0
        for n in range(depth - 1, -1, -1):
            length, share = rounds - n if n == depth - 1 else 1.0, 1 / (alpha + beta + n)
            now, then = n % 2, 1 - n % 2
            for s in range(n, -1, -1):
                mean = (alpha + s) * share
                later = mean * profit[then, s + 1] + (1 - mean) * profit[then, s]
                gain = length * (mean - price) + later
                if gain <= 0 and n > 0:
                    profit[now, : s + 1], pulls[now, : s + 1] = 0, 0
                    break
                profit[now, s] = gain
                pulls[now, s] = length + mean * pulls[then, s + 1] + (1 - mean) * pulls[then, s]
        step: float = profit[0, 0] / pulls[0, 0]
        price += step
        if step < 1e-4 * price * (1 - price):
            return price


@functools.cache
def _gaussian_layer(knot: int) -> Floats:
    """How far the index is above the mean, in posterior standard deviations."""
    lift = [_calibrate_gaussian(count, 2 ** (knot / 2)) if knot else 0.0 for count in _COUNTS]
    return np.array([lift, lift]).T


def _calibrate_gaussian(count: float, rounds: float) -> float:
    """Backward induction on the mean less the price. Late pulls are taken in growing blocks."""
    starts = [0.0]
    while (following := starts[-1] + max(1.0, starts[-1] // 8)) < rounds:
        starts.append(following)
    excess, step = np.linspace(-8, 8, 801, retstep=True)
    unit = math.sqrt(rounds / (count + rounds))
    profit, end = np.zeros(len(excess)), rounds
    for start in starts[::-1]:
        spread = math.sqrt(count / (count + start) - count / (count + end)) / unit / step
        reach = math.ceil(5 * spread)
        odds = np.exp(-((np.arange(-reach, reach + 1) / spread) ** 2) / 2)
        later = np.pad(profit.clip(0), reach, mode="reflect", reflect_type="odd")
        profit, end = (end - start) * excess + np.convolve(later, odds / odds.sum(), "valid"), start
    return -unit * float(np.interp(0.0, profit, excess))
