"""The confidence that every interval has."""

from statistics import NormalDist

#: The chance that an interval misses.
RISK = 0.05


def z_value(among: int = 1) -> float:
    """The standard errors each way of a normal 95% interval, if `among` are to hold together."""
    return NormalDist().inv_cdf(1 - RISK / among / 2)
