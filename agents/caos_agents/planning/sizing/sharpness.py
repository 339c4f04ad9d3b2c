"""How many beliefs a finite prior leads to. It sizes a search and picks a method, and no more."""

import functools
import math
from typing import NamedTuple

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sizing import counting
from caos_agents.planning.states import MAX_PULLS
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


def pulls_to_fade(prior: InstancePrior) -> float:
    """About how many pulls it takes for doubt to fall by a factor of e."""
    return sharpness(prior).pulls / -math.log(_SURE)


def beliefs_met(prior: InstancePrior, agents: int, horizon: int) -> float:
    """About how many beliefs a search from the first round opens."""
    pulls, directions = sharpness(prior)
    # Fitted: the more directions there are, the smaller the share of them that stays in doubt.
    settled = counting.splits(int(min(max(pulls, 40), MAX_PULLS)), directions + 1)
    settled /= 4 ** min(max(directions - 4, 0), 4)
    beliefs = min(
        counting.splits(agents * horizon, directions + 1), settled if pulls < math.inf else math.inf
    )
    return beliefs / (math.factorial(prior.arms) if prior_traits.exchangeable(prior) else 1)


@functools.lru_cache(maxsize=16)
def _sharpness(shape: tuple[int, ...], law_bytes: bytes, mean_bytes: bytes) -> Sharpness:
    laws, means = np.frombuffer(law_bytes).reshape(shape), np.frombuffer(mean_bytes)
    best = means.reshape(shape[:2]) == means.reshape(shape[:2]).max(axis=1, keepdims=True)
    alike = np.einsum("iav,jav->ija", np.sqrt(laws), np.sqrt(laws))
    # An arm that is the same in every instance teaches nothing, but adds no beliefs either.
    pulled = (best[:, None] | best) & np.ptp(laws, axis=0).any(axis=1)
    rivals = ~(best[:, None] & best).any(axis=2)
    fading = float(alike.max(initial=1e-3, where=pulled & rivals[..., None]))
    # The logarithm of each different probability is taken for a direction of its own.
    _, kinds = np.unique(laws.round(13), return_inverse=True)
    steps = np.eye(kinds.max() + 1)[kinds.reshape(len(laws), -1)]
    steps = (steps - steps[0]).swapaxes(0, 1).reshape(laws[0].size, -1)
    steps *= (laws > 0).sum(axis=0).reshape(-1, 1) > 1
    pulls = math.log(_SURE) / math.log(fading) if fading < 1 else math.inf
    return Sharpness(pulls, int(np.linalg.matrix_rank(steps)))
