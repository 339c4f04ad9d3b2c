"""The rewards of simulated episodes: each arm has a stack, and its n-th pull takes the n-th.

A team and a lone agent who start from one state then meet the same luck, which takes much of the
noise out of the difference between their payoffs.
"""

import math
from typing import NamedTuple

import numpy as np

from caos_env.arrays import Bools, Floats, Ints, Seeds
from caos_env.chance import mix, uniform_from
from caos_env.priors.kinds import Prior
from caos_env.support.jit import compiled

_STEP = np.uint64(0xD1B54A32D192ED03)


class Luck(NamedTuple):
    """The true arms of a batch of episodes, as `Prior.deal` gives them, and their stacks' seeds."""

    means: Floats
    tails: Floats
    seeds: Seeds

    @classmethod
    def dealt(cls, prior: Prior, seeds: Seeds) -> "Luck":
        """The instances of these seeds."""
        return cls(*prior.deal(seeds), seeds)

    def take(self, rows: Ints | Bools | slice) -> "Luck":
        """Just these episodes."""
        return Luck(self.means[rows], self.tails[rows], self.seeds[rows])


@compiled(_nrt=False, forceinline=True)
def value_paid(luck: Luck, e: int, arm: int, pull: int) -> int:
    """One cell, as its place among the values that an arm can pay."""
    steps, chance = (
        luck.tails.shape[1] // luck.means.shape[1],
        uniform_from(_bits(luck, e, arm, pull)),
    )
    value = 0
    for step in range(steps):
        value += chance < luck.tails[e, arm * steps + step]
    return value


@compiled(_nrt=False, forceinline=True)
def pull(luck: Luck, e: int, arm: int, noise: float, pulls: Ints, totals: Floats) -> None:
    """Count an arm's next reward in row `e`. It is Gaussian if there is any `noise`."""
    if noise:
        bits = _bits(luck, e, arm, pulls[e, arm])
        angle = 2 * math.pi * uniform_from(mix(bits + _STEP))
        normal = math.sqrt(-2 * math.log(uniform_from(bits))) * math.cos(angle)
        totals[e, arm] += luck.means[e, arm] + noise * normal
    elif totals.shape[1] == pulls.shape[1]:  # Coins are most of all play, and need no branch.
        totals[e, arm] += uniform_from(_bits(luck, e, arm, pulls[e, arm])) < luck.tails[e, arm]
    else:
        steps, value = totals.shape[1] // pulls.shape[1], value_paid(luck, e, arm, pulls[e, arm])
        totals[e, arm * steps + max(value - 1, 0)] += value > 0
    pulls[e, arm] += 1


@compiled(_nrt=False, forceinline=True)
def _bits(luck: Luck, e: int, arm: int, pull: int) -> np.uint64:
    return mix(luck.seeds[e] + np.uint64((arm << 32) + pull + 1) * _STEP)


@compiled
def after_pulling(
    pulls: Ints, totals: Floats, arms: Ints, luck: Luck, noise: float
) -> tuple[Ints, Floats]:
    """The evidence once each row has pulled all of its `arms`."""
    pulls, totals = pulls.copy(), totals.copy()
    for e in range(len(arms)):
        for arm in arms[e]:
            pull(luck, e, arm, noise, pulls, totals)
    return pulls, totals
