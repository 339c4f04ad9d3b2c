"""Point-based value iteration for a finite prior (after Pineau, Gordon and Thrun, 2003).

A vector is what one plan for the remaining rounds earns on each instance. Each round keeps the best
plans for a sample of posteriors, built from the next round's.
"""

import math

import numpy as np

from caos_agents.approximate import reward_stacks
from caos_agents.planning import TIE
from caos_env.arrays import Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.priors.kinds import InstancePrior
from caos_env.support.jit import compiled

_FEWEST, _MOST = 32, 512
_MULTIPLICATIONS = 1e10
_STORED_NUMBERS = 2e7
#: The posteriors come from agents who pull at random this often, and otherwise greedily...
_RANDOM_RATES = (0.05, 0.2, 0.5, 1.0)
#: ...and who see so many rewards a round, since B also takes over from a team.
_SPEEDS = (1, 1, 1, 2, 4)


def unit_means(prior: InstancePrior) -> Floats:
    """The instances' means, on a scale from 0 for the lowest reward to 1 for the highest."""
    low, high = prior.reward_range
    return ((prior.instance_means - low) / (high - low)).clip(0, 1)


def vector_count(prior: InstancePrior, horizon: int) -> int:
    """How many plans a round we can afford, or 0 if too few to be of use."""
    affordable = math.sqrt(_MULTIPLICATIONS / (prior.instance_laws.size * horizon))
    count = int(min(affordable, _STORED_NUMBERS / len(prior.instance_laws) / horizon, _MOST))
    return count if count >= _FEWEST else 0


def plan_vectors(prior: InstancePrior, horizon: int, count: int) -> tuple[Floats, Ints]:
    """The plans as `[rounds left - 1, instances, plans]`, and the arm that each begins with."""
    laws, points = prior.instance_laws, _posteriors(prior, horizon, count)
    means, later, layers = unit_means(prior), np.zeros((len(laws), 1)), []
    for round in range(horizon, 0, -1):
        # Late in a long game the sample is all but certain, so earlier rounds fill the gaps.
        earlier = [points[(round - 1) >> halvings] for halvings in range(round.bit_length() + 1)]
        vectors, arms = _back_up(means, laws, later, _far_apart(np.vstack(earlier))[:count])
        kept = np.sort(np.unique(vectors, axis=0, return_index=True)[1])
        kept = kept[np.argsort(arms[kept], kind="stable")]  # Ties go to the lowest arm.
        later = np.ascontiguousarray(vectors[kept].T)
        layers.append((later, arms[kept]))
    width = max(len(arms) for _, arms in layers)
    spare = [(0, width - len(arms)) for _, arms in layers]
    return (
        np.array([np.pad(each[0], [(0, 0), pad]) for each, pad in zip(layers, spare, strict=True)]),
        np.array([np.pad(each[1], pad) for each, pad in zip(layers, spare, strict=True)]),
    )


def _posteriors(prior: InstancePrior, horizon: int, count: int) -> list[Floats]:
    """For each round, up to `count` different posteriors that might be met in it."""
    seeds = episode_seeds(0, 4 * count, "approximate: posteriors")
    random, luck = np.random.default_rng(0), reward_stacks.Luck.dealt(prior, seeds)
    rates, speeds = np.resize(_RANDOM_RATES, len(seeds)), np.resize(_SPEEDS, len(seeds))
    (pulls, totals), points = prior.tally.blank(len(seeds)), []
    for _ in range(horizon):
        points.append(_far_apart(prior.posterior_weights(pulls, totals))[:count].copy())
        arms = prior.posterior_means(pulls, totals).argmax(axis=1)
        explores = random.random(len(seeds)) < rates
        arms = np.where(explores, random.integers(prior.arms, size=len(seeds)), arms)
        for speed in set(_SPEEDS):
            rows = speeds == speed
            pulled = arms[rows, None].repeat(speed, axis=1).astype(np.int32)
            pulls[rows], totals[rows] = reward_stacks.after_pulling(
                pulls[rows], totals[rows], pulled, luck.take(rows), 0.0
            )
    return points


def _far_apart(points: Floats) -> Floats:
    """The rows in their order, less those that are nearly the same as an earlier one."""
    cells = np.rint(np.sqrt(points) * 100).astype(np.uint8, order="C")
    keys = cells.view(f"V{cells.shape[1]}").ravel()
    return points[np.sort(np.unique(keys, return_index=True)[1])]


@compiled
def _back_up(means: Floats, laws: Floats, later: Floats, points: Floats) -> tuple[Floats, Ints]:
    """For each posterior, the best plan that pulls an arm and then follows a later plan."""
    vectors, arms = np.empty(points.shape), np.empty(len(points), np.int32)
    scores = np.empty(later.shape[1])
    for p in range(len(points)):
        top = -np.inf
        for arm in range(means.shape[1]):
            vector = means[:, arm].copy()
            for paid in range(laws.shape[2]):
                odds = laws[:, arm, paid]
                vector += odds * later[:, best_vector(later, points[p] * odds, scores)]
            value = (vector * points[p]).sum()
            if value > top + TIE:
                top, arms[p], vectors[p] = value, arm, vector
    return vectors, arms


@compiled(_nrt=False)
def best_vector(vectors: Floats, weights: Floats, scores: Floats) -> int:
    """The column of `[instances, plans]` that is best for these weights. `scores` is scratch."""
    for plan in range(len(scores)):
        scores[plan] = 0
    for row in range(len(weights)):
        weight = weights[row]
        if weight > 1e-12:
            for plan in range(len(scores)):
                scores[plan] += weight * vectors[row, plan]
    best, top = 0, scores[0]
    for plan in range(1, len(scores)):
        if scores[plan] > top + TIE:
            best, top = plan, scores[plan]
    return best
