"""Row-wise operations that NumPy does slowly when the rows are as short as a team."""

import numpy as np

from caos_env.arrays import Bools
from caos_env.support.jit import compiled


def anyone(agents: Bools) -> Bools:
    """`agents.any(axis=1)`."""
    return _anyone(agents) if isinstance(agents, np.ndarray) else np.any(agents, axis=1)


def only_if(episodes: Bools, agents: Bools) -> Bools:
    """`agents` in the marked episodes, and nobody in the rest."""
    if isinstance(episodes, np.ndarray) and isinstance(agents, np.ndarray):
        return _only_if(episodes, agents)
    return episodes[:, None] & agents  # For an `Unknown`, which compiled code can't take.


@compiled
def _anyone(agents: Bools) -> Bools:
    found = np.zeros(len(agents), np.bool_)
    for agent in range(agents.shape[1]):
        for e in range(agents.shape[0]):
            found[e] |= agents[e, agent]
    return found


@compiled
def _only_if(episodes: Bools, agents: Bools) -> Bools:
    kept = np.empty(agents.shape, np.bool_)
    for agent in range(agents.shape[1]):
        for e in range(agents.shape[0]):
            kept[e, agent] = episodes[e] & agents[e, agent]
    return kept
