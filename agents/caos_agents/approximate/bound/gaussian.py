"""The ceiling of `beta.py`, for independent Gaussian arms.

A posterior mean can be any number, so each change in it is rounded to a lattice, at random and
without bias. What she can earn is convex in the means, so that only raises the ceiling. An offer
then depends on the mean less the price alone, and one table serves every mean and every price.
Normal tails past 8 standard deviations are left out, as they are below a float's rounding.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from caos_agents.approximate.bound.dual import Outlook, distinct_rows
from caos_agents.approximate.episodes import Episodes
from caos_agents.planning import Pool
from caos_agents.support.progress import progress
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import GaussianPrior
from caos_env.support.jit import compiled

#: Lattice steps to a standard deviation of what can be learned: in the game, and in one offer.
_STEPS, _FINE_STEPS = 80, 32
_MOST_FINE_STEPS = 64
_REACH = 8
_CELLS = 128


class _Offer(NamedTuple):
    """An offer's two numbers, by the lattice steps from the price up to the arm's mean."""

    #: The steps of the first entry. Below it the arm is never pulled; past the last, never dropped.
    low: int
    kept: Floats
    trials: Floats


def fits(prior: GaussianPrior) -> bool:
    """One table serves all the arms, so they must be alike, and have something to be learned."""
    return not (np.ptp(prior.arm_means) or np.ptp(prior.arm_stds) or prior.known.any())


class GaussianCeiling:
    """An arm's mark is its rounded mean, in lattice steps from the prior's."""

    def __init__(self, prior: GaussianPrior, most_pulls: int) -> None:
        self._prior, self._count = prior, float(prior.prior_pulls[0])
        self._mean = float(prior.arm_means[0])
        self._step = prior.noise * _learnt(self._count, most_pulls) / _STEPS
        #: The noise, in steps.
        self._noise = prior.noise / self._step

    def marks(self, marks: Ints, before: Pool, after: Episodes, luck: np.random.Generator) -> Ints:
        # Taken from the totals, since the difference of two means near 1e6 has few digits left.
        old, new = (
            (pool.totals - pool.pulls * self._mean) / (self._count + pool.pulls)
            for pool in (before, after.pool)
        )
        moves: Ints = np.floor((new - old) / self._step + luck.random(old.shape)).astype(np.int32)
        return marks + moves

    def means(self, outlook: Outlook) -> Floats:
        return self._mean + self._step * outlook.marks

    def best_means(self, outlook: Outlook) -> Floats:
        """Each true mean is rounded at random to a cell's edge, without bias."""
        means, stds = self.means(outlook), self._prior.posterior_stds(outlook.pulls)
        low, high = ((means + side * _REACH * stds).max(axis=1) for side in (-1, 1))
        edges, width = np.linspace(low, high, _CELLS + 1, axis=1), (high - low) / _CELLS
        below = np.ones((len(means), _CELLS))
        for mean, std in zip(means.T[:, :, None], stds.T[:, :, None], strict=True):
            z = (edges - mean) / std
            shortfall = std * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(math.tau))
            below *= np.diff(shortfall, axis=1) / width[:, None]
        best: Floats = high - width * below.sum(axis=1)
        return best

    def alone(self, outlook: Outlook) -> Floats:
        # Allowing an arm a few more pulls keeps the ceiling valid, and lets offers share work.
        grain = 2 ** np.log2(1 + outlook.rounds / 64).astype(int)
        allowed = np.maximum(-(-outlook.rounds // grain) * grain, 1)
        columns = allowed[:, None], outlook.pulls + outlook.coming, outlook.coming
        offers, offer_of = distinct_rows(*np.broadcast_arrays(*columns))
        tables, solved = [], None
        with progress("Bounding play alone", len(offers)) as advance:
            for most, pulls, coming in offers.tolist():
                if solved != (most, pulls):
                    solved, table = (most, pulls), self._offer(pulls, most)
                spread = self._noise * _learnt(self._count + pulls - coming, coming)
                tables.append(_averaged(table, _rounding(spread)) if coming else table)
                advance()
        lows, kept, trials = zip(*tables, strict=True)
        starts = np.cumsum([0, *map(len, kept)])
        flat = np.array(lows), starts, np.concatenate(kept), np.concatenate(trials)
        charged = _prevailing_charges(
            outlook.rounds, outlook.marks.astype(np.int64), offer_of, *flat
        )
        return outlook.rounds * self._mean + self._step * charged

    def _offer(self, pulls: int, allowed: int) -> _Offer:
        """The offer is solved on a lattice that is `fine` times finer, where the arm needs one."""
        count = self._count + pulls
        spread = self._noise * _learnt(count, allowed)
        fine = min(math.ceil(_FINE_STEPS / spread), _MOST_FINE_STEPS)
        reach = math.ceil(_REACH * spread + _FINE_STEPS / fine)
        profits, kept = _one_armed(count, self._noise * fine, allowed, reach * fine)
        profits, kept = profits[::fine] / fine, kept[:-1:fine]
        trials = np.diff(profits) - allowed * kept
        first = int(np.argmax(profits[1:] > 0))
        return _Offer(first - reach, kept[first:], trials[first:])


def _averaged(table: _Offer, odds: Floats) -> _Offer:
    """The table before a move of the mean that has these odds."""
    kept = np.convolve(np.pad(table.kept, (0, len(odds) - 1), constant_values=1), odds)
    trials = np.convolve(table.trials, odds)
    return _Offer(table.low - len(odds) // 2, kept[: len(trials)], trials)


@compiled
def _learnt(count: float, more: int) -> float:
    """The standard deviation of the change that `more` pulls make to a mean, for a noise of 1."""
    return math.sqrt(more / count / (count + more))


@compiled
def _rounding(spread: float) -> Floats:
    """The odds of each whole number, when a centred normal is rounded at random."""
    reach = math.ceil(_REACH * spread) + 1
    excess, odds = np.empty(reach + 2), np.zeros(2 * reach + 1)
    for steps in range(reach + 2):
        z = steps / spread
        tail = math.erfc(z / math.sqrt(2)) / 2
        excess[steps] = spread * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - steps * tail
    for steps in range(1, reach + 1):
        chance = excess[steps - 1] - 2 * excess[steps] + excess[steps + 1]
        odds[reach - steps] = odds[reach + steps] = chance
    odds[reach] = 1 - odds.sum()
    return odds


@compiled
def _one_armed(count: float, noise: float, allowed: int, reach: int) -> tuple[Floats, Floats]:
    """By the mean less the price, within `reach`: the best profit, and the chance of keeping on.

    Late pulls come in growing blocks, and she sees all but a block's last reward before it begins.
    """
    ends = [1]
    while ends[-1] < allowed:
        ends.append(min(allowed, ends[-1] + 1 + ends[-1] // 8))
    size = 2 * reach + 1
    profits, kept = np.zeros(size), np.ones(size)
    for block in range(len(ends) - 1, -1, -1):
        end = ends[block]
        if end < allowed:
            odds = _rounding(noise * _learnt(count + end - 1, ends[block + 1] - end))
            profits = _after_a_move(profits, allowed - end, odds)
            kept = _after_a_move(kept, 0, odds)
        pulls = end - (ends[block - 1] if block else 0)
        for i in range(size):
            profits[i] += pulls * (i - reach)
            if profits[i] <= 0:
                profits[i] = kept[i] = 0
    return profits, kept


@compiled
def _after_a_move(values: Floats, slope: int, odds: Floats) -> Floats:
    """The expected values. Below the first they are 0, and past the last they rise by `slope`."""
    size, reach = len(values), len(odds) // 2
    padded, expected = np.zeros(size + 2 * reach), np.zeros(size)
    for i in range(size + reach):
        padded[reach + i] = values[i] if i < size else values[-1] + slope * (i - size + 1)
    for move in range(len(odds)):
        moved, chance = padded[move:], odds[move]
        for i in range(size):
            expected[i] += chance * moved[i]
    return expected


@compiled
def _prevailing_charges(
    rounds: Ints,
    marks: Ints,
    offer_of: Ints,
    lows: Ints,
    starts: Ints,
    kept: Floats,
    trials: Floats,
) -> Floats:
    """`beta._pulls_sold`, added up over the prices at which no arm is surely kept."""
    charged = np.empty(len(rounds))
    for e in range(len(rounds)):
        floor = top = -(2**62)
        for arm, offer in enumerate(offer_of[e]):
            dearest = marks[e, arm] - lows[offer]
            top, floor = max(top, dearest), max(floor, dearest - starts[offer + 1] + starts[offer])
        # Both run from the price `top` down.
        none_kept, tried = np.ones(top - floor), np.zeros(top - floor)
        for arm, offer in enumerate(offer_of[e]):
            skipped = top - (marks[e, arm] - lows[offer])
            none, so_far = none_kept[skipped:], tried[skipped:]
            keeps, tries = kept[starts[offer] :], trials[starts[offer] :]
            for i in range(len(none)):
                so_far[i] = so_far[i] * (1 - keeps[i]) + none[i] * tries[i]
                none[i] *= 1 - keeps[i]
        charged[e] = rounds[e] * (top - none_kept.sum()) + tried.sum()
    return charged
