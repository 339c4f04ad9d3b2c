"""How many beliefs a finite prior leads to. It sizes a search and picks a method, and no more."""

import functools
import math
from typing import NamedTuple

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sizing import counting
from caos_env.priors.kinds import InstancePrior

_SURE = 1e-14


class Sharpness(NamedTuple):
    """How fast a belief moves, and in how many ways."""

    #: About how many pulls of their best arms it takes to be sure which of two instances is true.
    pulls: float
    #: In how many independent directions the rewards move a belief.
    directions: int


def sharpness(prior: InstancePrior) -> Sharpness:
    """Doubt falls with each pull by the Bhattacharyya coefficient of the two instances' laws."""
    laws, means = prior.instance_laws, prior.instance_means
    return _sharpness(laws.shape, laws.tobytes(), means.tobytes())


def beliefs_met(prior: InstancePrior, agents: int, horizon: int) -> float:
    """About how many beliefs a search from the first round opens."""
    pulls, directions = sharpness(prior)
    beliefs = counting.splits(int(min(agents * horizon, max(pulls, 40))), directions + 1)
    return beliefs / (math.factorial(prior.arms) if prior_traits.exchangeable(prior) else 1)


@functools.lru_cache(maxsize=16)
def _sharpness(shape: tuple[int, ...], law_bytes: bytes, mean_bytes: bytes) -> Sharpness:
    laws, means = np.frombuffer(law_bytes).reshape(shape), np.frombuffer(mean_bytes)
    best = means.reshape(shape[:2]) == means.reshape(shape[:2]).max(axis=1, keepdims=True)
    alike = np.einsum("iav,jav->ija", np.sqrt(laws), np.sqrt(laws))
    # An arm that always pays the same teaches nothing, but adds no states either.
    pulled = (best[:, None] | best) & (laws.any(axis=0).sum(axis=1) > 1)
    rivals = ~(best[:, None] & best).any(axis=2)
    fading = float(alike.max(initial=1e-3, where=pulled & rivals[..., None]))
    # The logarithm of each different probability is taken for a direction of its own.
    _, kinds = np.unique(laws.round(13), return_inverse=True)
    steps = np.eye(kinds.max() + 1)[kinds.reshape(len(laws), -1)]
    steps = (steps - steps[0]).swapaxes(0, 1).reshape(laws[0].size, -1)
    steps *= (laws > 0).sum(axis=0).reshape(-1, 1) > 1
    pulls = math.log(_SURE) / math.log(fading) if fading < 1 else math.inf
    return Sharpness(pulls, int(np.linalg.matrix_rank(steps)))
