"""The rewards of simulated episodes: each arm has a stack, and its n-th pull takes the n-th.

A team and a lone agent who start from one state then meet the same luck, which takes much of the
noise out of the difference between their payoffs.
"""

import math

import numpy as np

from caos_env.arrays import Floats, Ints, Seeds
from caos_env.chance import mix, uniform_from
from caos_env.support.jit import compiled

_STEP = np.uint64(0xD1B54A32D192ED03)


@compiled(_nrt=False)
def reward(seed: np.uint64, arm: int, pull: int, mean: float, noise: float) -> float:
    """One cell: Gaussian with this noise, or Bernoulli if it is 0."""
    bits = mix(seed + np.uint64((arm << 32) + pull + 1) * _STEP)
    if noise == 0:
        return 1.0 if uniform_from(bits) < mean else 0.0
    angle = 2 * math.pi * uniform_from(mix(bits + _STEP))
    return mean + noise * math.sqrt(-2 * math.log(uniform_from(bits))) * math.cos(angle)


@compiled
def after_pulling(
    pulls: Ints, totals: Floats, arms: Ints, means: Floats, seeds: Seeds, noise: float
) -> tuple[Ints, Floats]:
    """The evidence once each row has pulled all of its `arms`."""
    pulls, totals = pulls.copy(), totals.copy()
    for e in range(len(arms)):
        for arm in arms[e]:
            totals[e, arm] += reward(seeds[e], arm, pulls[e, arm], means[e, arm], noise)
            pulls[e, arm] += 1
    return pulls, totals
