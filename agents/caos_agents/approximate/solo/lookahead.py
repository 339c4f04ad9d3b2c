"""A second opinion on exploring, for Beta arms with few rounds left.

An index weighs an arm against a sure reward, so it misses that the riskier of two close arms is
often the one to try first. In a short game that matters, and the two arms can be solved exactly.
"""

import numpy as np

from caos_agents.planning import TIE
from caos_env.support.jit import compiled


@compiled
def challenger_wins(
    challenger: tuple[float, float], leader: tuple[float, float], floor: float, rounds: int
) -> bool:
    """Whether to pull the first of two (alpha, beta) arms, with a sure `floor` also on offer."""
    # Values by the first arm's pulls, its wins and the second's wins, in two alternating layers.
    values = np.zeros((2, rounds + 1, rounds + 1, rounds + 1))
    first = second = 0.0
    for pulls in range(rounds - 1, -1, -1):
        now, then, sure = values[pulls % 2], values[1 - pulls % 2], floor * (rounds - pulls)
        for n in range(pulls + 1):
            share = 1 / (leader[0] + leader[1] + pulls - n)
            for s in range(n + 1):
                p = (challenger[0] + s) / (challenger[0] + challenger[1] + n)
                for t in range(pulls - n + 1):
                    q = (leader[0] + t) * share
                    first = p * (1 + then[n + 1, s + 1, t]) + (1 - p) * then[n + 1, s, t]
                    second = q * (1 + then[n, s, t + 1]) + (1 - q) * then[n, s, t]
                    now[n, s, t] = max(first, second, sure)
    return first > second + TIE
