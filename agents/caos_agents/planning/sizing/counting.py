"""How many states a game has, without listing them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from caos_agents.planning import prior_traits
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import Prior

#: Counts stop growing here, far past any memory, so that they can be multiplied safely.
COUNTLESS = 1e30
_COUNTED_EXACTLY = 120


def states(arms: int | Sequence[int], moves: int, step: int = 1, merged: bool = False) -> Floats:
    """The number of states after 0, 1, ..., `moves` moves, each of `step` pulls of one arm.

    `arms` is a number of coins, or says how many values each arm can pay.
    Where coins are `merged`, only the states whose pulls are in descending order count.
    """
    counts = np.zeros(moves + 1)
    counts[0] = 1
    widths = arms if isinstance(arms, Sequence) else [2] * arms
    for width in widths:
        counts = np.convolve(counts, _numerator(width, step))[: len(counts)]
        for _ in range(width):
            counts = counts.cumsum()
        counts = counts[: counts.searchsorted(COUNTLESS)]
    counts = np.pad(counts, (0, moves + 1 - len(counts)), constant_values=COUNTLESS)
    if merged:
        exact = _partitions(min(len(widths), _COUNTED_EXACTLY), step, 1)[: moves + 1]
        later = counts[len(exact) :]
        later[later < COUNTLESS] *= exact[-1] / counts[len(exact) - 1]
        counts[: len(exact)] = exact
    return counts


def beliefs_after(prior: Prior, moves: int, step: int = 1) -> Floats:
    """The same, counting as one the states that the prior can't tell apart."""
    counts = states(prior_traits.widths(prior), moves, step, prior_traits.exchangeable(prior))
    if prior_traits.cancels(prior):
        leads = _partitions(min(prior.arms, _COUNTED_EXACTLY), 0, 2)
        growth = np.log(np.maximum(np.arange(moves + 1) / _COUNTED_EXACTLY, 1)) * (prior.arms - 1)
        leads = np.pad(leads, (0, moves), "edge")[: moves + 1] * np.exp(growth.clip(max=70))
        counts = np.minimum(counts, leads)
    return counts


@functools.cache
def _numerator(width: int, step: int) -> Floats:
    """An arm's generating function is this polynomial over (1 - z)^width."""
    terms = [math.comb(moves * step + width - 1, width - 1) for moves in range(width)]
    for _ in range(width):
        terms = [term - before for term, before in zip(terms, [0, *terms[:-1]], strict=True)]
    return np.array(terms, np.float64)


def ways(widths: Sequence[int], pulls: Ints) -> Floats:
    """In how many ways `[..., arms]` pulls can turn out, if each arm pays so many values."""
    log = np.zeros(pulls.shape[:-1])
    for more in range(1, max(widths)):
        log += (np.log1p(pulls / more) * (np.array(widths) > more)).sum(axis=-1)
    counts: Floats = np.exp(np.minimum(log, math.log(COUNTLESS))).round()
    return counts


@functools.cache
def _partitions(arms: int, slope: int, intercept: int) -> Floats:
    """Counts states of like arms, if k moves on one can turn out in slope * k + intercept ways."""
    by_arms_used = np.zeros((arms + 1, _COUNTED_EXACTLY + 1))
    by_arms_used[0, 0] = 1
    for k in range(1, _COUNTED_EXACTLY + 1):
        for used in range(arms):
            by_arms_used[used + 1, k:] += (slope * k + intercept) * by_arms_used[used, :-k]
    ways: Floats = np.minimum(by_arms_used.sum(axis=0), COUNTLESS)
    return ways


def splits(things: int, boxes: int) -> float:
    """The number of ways to put so many like things into so many boxes."""
    return float(min(math.comb(things + boxes - 1, things), COUNTLESS))
