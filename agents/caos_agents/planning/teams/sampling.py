"""Posterior samples that all agents can compute alike, because the public draw seeds them."""

import math

import numpy as np

from caos_env.arrays import Floats, Ints, Seeds
from caos_env.chance import mix, uniform_from
from caos_env.priors.discrete import DirichletPrior
from caos_env.priors.kinds import BetaPrior, GaussianPrior
from caos_env.support.jit import compiled

_STEP = np.uint64(0x9E3779B97F4A7C15)


def best_sampled_arms(
    prior: BetaPrior | DirichletPrior | GaussianPrior,
    round: int,
    pulls: Ints,
    totals: Floats,
    draws: Floats,
) -> Ints:
    """The best arm of one instance from the posterior, for each row."""
    seeds = np.ascontiguousarray(draws, np.float64).view(np.uint64) + np.uint64(round)
    if isinstance(prior, BetaPrior):
        samples = _beta_logits(prior.alpha + totals, prior.beta + (pulls - totals), seeds)
    elif isinstance(prior, DirichletPrior):
        samples = _dirichlet_ranks(prior.posterior_alpha(pulls, totals), prior.values, seeds)
    else:
        noise = _normals(seeds, prior.arms) * prior.posterior_stds(pulls)
        samples = prior.posterior_means(pulls, totals) + noise
    arms: Ints = samples.argmax(axis=1).astype(np.int32)
    return arms


@compiled
def _beta_logits(alpha: Floats, beta: Floats, seeds: Seeds) -> Floats:
    """Logits order the arms as the means do, and don't round to a tie near 0 or 1."""
    logits = np.empty(alpha.shape)
    for e in range(len(seeds)):
        stream = mix(seeds[e])
        for arm in range(alpha.shape[1]):
            stream, wins = _log_gamma(stream, alpha[e, arm])
            stream, losses = _log_gamma(stream, beta[e, arm])
            logits[e, arm] = wins - losses
    return logits


@compiled
def _dirichlet_ranks(alpha: Floats, values: Floats, seeds: Seeds) -> Floats:
    """Numbers that order the arms as sampled means do, and don't round to a tie near a value."""
    ranks, logs = np.empty(alpha.shape[:2]), np.empty(len(values))
    for e in range(len(seeds)):
        stream = mix(seeds[e])
        for arm in range(alpha.shape[1]):
            for value in range(len(values)):
                stream, logs[value] = _log_gamma(stream, alpha[e, arm, value])
            ranks[e, arm] = _rank(logs, values)
    return ranks


@compiled
def _rank(logs: Floats, values: Floats) -> float:
    """Rises with the mean of the law that has these log-weights, and is steepest at the values."""
    for gap in range(len(values) - 1):
        under, log_under = _offset(logs, values, values[gap])
        above, log_above = _offset(logs, values, values[gap + 1])
        if above < 0:
            logit = log_under - log_above if under > 0 else -math.inf
            return gap + math.atan(math.asinh(logit) / 8) / math.pi
    return float(len(values))


@compiled
def _offset(logs: Floats, values: Floats, point: float) -> tuple[float, float]:
    """How far the weights lie above a point: a number of that sign, and the log of its size."""
    top, total = -math.inf, 0.0
    for value in range(len(values)):
        top = max(top, logs[value]) if values[value] != point else top
    for value in range(len(values)):
        total += (values[value] - point) * math.exp(min(logs[value] - top, 0.0))
    return total, top + math.log(abs(total))


@compiled
def _normals(seeds: Seeds, count: int) -> Floats:
    normals = np.empty((len(seeds), count))
    for e in range(len(seeds)):
        stream = mix(seeds[e])
        for k in range(count):
            stream, normals[e, k] = _normal(stream)
    return normals


@compiled
def _log_gamma(stream: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """The logarithm of a Gamma variate, by the method of Marsaglia and Tsang (2000)."""
    boost = 0.0
    if shape < 1:
        stream, u = _uniform(stream)
        boost, shape = math.log(u) / shape, shape + 1
    d = shape - 1 / 3
    while True:
        stream, z = _normal(stream)
        stream, u = _uniform(stream)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))):
            return stream, math.log(d * v) + boost


@compiled
def _normal(stream: np.uint64) -> tuple[np.uint64, float]:
    """Marsaglia's polar method."""
    while True:
        stream, u = _uniform(stream)
        stream, v = _uniform(stream)
        square = (2 * u - 1) ** 2 + (2 * v - 1) ** 2
        if square < 1:
            return stream, (2 * u - 1) * math.sqrt(-2 * math.log(square) / square)


@compiled
def _uniform(stream: np.uint64) -> tuple[np.uint64, float]:
    stream += _STEP
    return stream, uniform_from(mix(stream))
