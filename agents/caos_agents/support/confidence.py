"""The one kind of interval that a simulated payoff, regret or gain has."""

import math
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from caos_env import Settings
from caos_env.arrays import Floats
from caos_env.chance import episode_seeds

Errors = TypeVar("Errors", float, Floats)

#: The chance that an interval misses.
RISK = 0.05
_INSTANCES = 200


def z_value(jointly: int = 1) -> float:
    """The standard errors each way of a normal 95% interval, if so many are to hold `jointly`."""
    return NormalDist().inv_cdf(1 - RISK / jointly / 2)


def unseen(jointly: int = 1) -> float:
    """How many times an event can be expected in a simulation, and yet not turn up."""
    return math.log(2 * jointly / RISK)


def half_width(error: Errors, count: int, span: float, jointly: int = 1) -> Errors:
    """Of the interval for a mean of `count` samples, given its standard error.

    The normal interval is blind to an event too rare to have turned up. Given the `span` by which
    one could move a sample, this also allows for the likeliest event that could be missed.
    """
    half: Errors = ((z_value(jointly) * error) ** 2 + (span * unseen(jointly) / count) ** 2) ** 0.5
    return half


def payoff_span(settings: Settings) -> float:
    """How far apart two payoffs of one agent can be.

    Gaussian means have no ends, so there it takes the usual gap from the worst arm to the best.
    """
    low, high = settings.prior.reward_range
    if math.isinf(gap := high - low):
        means = settings.prior.sample(episode_seeds(0, _INSTANCES, "span"))
        gap = float(np.ptp(means, axis=1).mean())
    return settings.horizon * (gap + settings.tell_cost * (settings.agents - 1))
