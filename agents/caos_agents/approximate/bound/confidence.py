"""A confidence bound on a mean that holds for any number of samples, and any law with a top.

If X is at most `most` and has mean m, then x = (m - X) / (most - m) has mean 0 and is at least -1.
So for a stake s in 0..1, the product of 1 + s x over the samples has mean 1, and by Markov's
inequality it reaches 1 / risk with a chance of at most `risk`. It grows with m, so every m from the
first at which it does is ruled out. Since log(1 + s x) >= s x + (s + log(1 - s)) x**2, the samples'
mean and variance are enough to find such an m.
"""

import math

import numpy as np

from caos_env.arrays import Floats

#: Each is tried, with an equal share of the risk. Small ones suit noisy samples.
_STAKES = 1 / (1 + 2.0 ** np.arange(-4, 8))[:, None]


def highest_mean(mean: Floats, variance: Floats, count: int, most: float, risk: float) -> Floats:
    """The highest true means that independent samples with these moments leave possible.

    `variance` is the mean squared distance from `mean`. No sample can be above `most`.
    """
    room = np.maximum(most - mean, 1e-100)
    penalty, spread = -_STAKES - np.log1p(-_STAKES), variance / room**2
    # With u = (m - mean) / (most - m), the product is large enough once a u**2 - b u + c <= 0.
    a, b = penalty * (1 + spread), _STAKES - 2 * penalty * spread
    c = math.log(len(_STAKES) / risk) / count + penalty * spread
    solvable = (b > 0) & (b**2 >= 4 * a * c)
    root = np.sqrt(np.where(solvable, b**2 - 4 * a * c, 0))
    shares = np.divide(2 * c, 2 * c + b + root, out=np.ones_like(c), where=solvable)  # u / (1 + u)
    highest: Floats = mean + room * shares.min(axis=0)
    return highest
