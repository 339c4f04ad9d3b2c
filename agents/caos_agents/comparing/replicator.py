"""Replicator dynamics: a policy's share of a population grows as it earns more than the mean."""

import numpy as np

from caos_agents.planning import TIE
from caos_env.arrays import Floats

#: Time is in units in which the largest gain from a switch is 1. This is the long run.
LONG_RUN = 10_000.0
TIMES = np.append(0, np.geomspace(0.01, LONG_RUN, 240))


class Replicator:
    """For `[..., seat]` payoffs. A member's seat, and the others at her table, are random."""

    def __init__(self, payoffs: Floats) -> None:
        agents, count = payoffs.shape[-1], payoffs.shape[0]
        #: Her policy first, and then the others'.
        hers = [np.moveaxis(payoffs[..., seat], seat, 0) for seat in range(agents)]
        self._table: Floats = np.mean(hers, axis=0).reshape(count, -1)
        self._others = agents - 1
        self._scale = float(np.ptp(self._table, axis=0).max())

    def fitness(self, shares: Floats) -> Floats:
        """What each policy expects to earn in a population with these shares."""
        odds = np.ones(1)
        for _ in range(self._others):
            odds = np.outer(odds, shares).ravel()
        return self._table @ odds

    def path(self, start: Floats) -> Floats:
        """`[times, policies]`: the shares at each of `TIMES`. A share of 0 stays 0."""
        from scipy.integrate import solve_ivp
        from scipy.special import softmax

        if self._scale <= TIE:
            return np.tile(start, (len(TIMES), 1))
        # In logarithms, no share can be rounded to nothing or below.
        present, path = start > 0, np.zeros((len(TIMES), len(start)))

        def growth(_: float, logs: Floats) -> Floats:
            shares = np.zeros(len(start))
            shares[present] = softmax(logs)
            fitness = self.fitness(shares)
            return (fitness[present] - float(shares @ fitness)) / self._scale

        found = solve_ivp(
            growth, (0, LONG_RUN), np.log(start[present]), "LSODA", TIMES, rtol=1e-7, atol=1e-9
        )
        path[:, present] = softmax(found.y.T, axis=1)
        return path
