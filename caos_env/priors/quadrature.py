"""Which of several independent arms is best, by numerical integration good to about 1e-13."""

import math

import numpy as np
from scipy import special

from caos_env.arrays import Floats

_CELLS_AT_ONCE = 2**21
_UNDERFLOW = -600.0
#: A normal law has nothing that a float can hold beyond this many standard deviations.
_REACH = 8.5
_LEGENDRE = np.polynomial.legendre.leggauss(10)


@np.errstate(under="ignore")
def beta_best(alpha: Floats, beta: Floats) -> Floats:
    """P(arm is best), for `[states, arms]` Beta parameters.

    The integral runs over z = logit(mean), where every density is smooth, with z = sinh(u) to reach
    the long tails of small parameters.
    """
    pairs, which = np.unique(alpha + 1j * beta, return_inverse=True)
    a, b = pairs.real[:, None], pairs.imag[:, None]
    u, step = _beta_nodes(pairs.real, pairs.imag, alpha.shape[1])
    log_x, log_rest = special.log_expit(np.sinh(u)), special.log_expit(-np.sinh(u))
    mass = np.exp(a * log_x + b * log_rest - special.betaln(a, b)) * np.cosh(u) * step
    below = np.hstack([_beta_tail(a, b, log_x[u < 0]), 1 - _beta_tail(b, a, log_rest[u >= 0])])

    which = which.reshape(alpha.shape)
    parts = np.array_split(which, max(1, which.size * len(u) // _CELLS_AT_ONCE))
    return np.concatenate([best_of(mass[part], below[part]) for part in parts])


def _beta_nodes(a: Floats, b: Floats, arms: int) -> tuple[Floats, Floats | float]:
    """Ascending nodes and their weights: the trapezoid rule's, unless some law is very narrow.

    Then they are those of Gauss's rule, on panels that widen with the distance from each law.
    """
    reach = math.asinh(40 / min(a.min(), b.min(), 1) + np.abs(np.log(a / b)).max() + 10)
    a, b = a.clip(1), b.clip(1)  # A small parameter lengthens one tail, and leaves the other steep.
    centres, widths = np.arcsinh(np.log(a / b)), np.sqrt(1 / a + 1 / b) / np.hypot(1, np.log(a / b))
    fineness, (nodes, weights) = 3 + math.log(arms), _LEGENDRE
    step, edges = min(float(widths.min()), 0.6) / fineness, [-reach]
    while edges[-1] < reach and (len(edges) + 100) * len(nodes) < 2 * reach / step:
        nearest = np.maximum(widths, np.abs(centres - edges[-1]) / 6).min()
        edges.append(edges[-1] + 4 * min(nearest, 0.4) / fineness)
    if edges[-1] < reach:
        half = math.ceil(reach / step)
        return step * np.arange(-half, half + 1, dtype=np.float64), step
    halves = np.diff(edges)[:, None] / 2
    places = np.array(edges[:-1])[:, None] + halves * (1 + nodes)
    return places.ravel(), (halves * weights).ravel()


def _beta_tail(a: Floats, b: Floats, log_x: Floats) -> Floats:
    """P(Beta(a, b) < x), also where x itself is too small for a float."""
    leading = np.exp(np.minimum(a * log_x - np.log(a) - special.betaln(a, b), 0))
    return np.where(log_x < _UNDERFLOW, leading, special.betainc(a, b, np.exp(log_x)))


@np.errstate(under="ignore")
def normal_best(means: Floats, deviations: Floats) -> Floats:
    """P(arm is best), for `[states, arms]` normal laws. Of known arms that tie, the lowest wins."""
    odds = np.zeros(means.shape)
    for e, (mean, deviation) in enumerate(zip(means, deviations, strict=True)):
        lengths, z = _normal_nodes(mean, deviation)
        unsure = deviation > 0
        if unsure.any():
            density = np.exp(-z * z / 2) / (math.sqrt(math.tau) * deviation[unsure, None])
            below = np.maximum(special.ndtr(z), 1e-300)
            odds[e, unsure] = (density * (below.prod(axis=0) / below)) @ lengths
        if not unsure.all():
            known = np.where(unsure, -np.inf, mean).argmax()
            odds[e, known] = special.ndtr((mean[known] - mean[unsure]) / deviation[unsure]).prod()
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


@np.errstate(under="ignore")
def normal_highest(means: Floats, deviations: Floats) -> float:
    """The expectation of the highest of `[arms]` normal variables."""
    lengths, z = _normal_nodes(means, deviations)
    floor = (means - _REACH * deviations).max()
    return float(floor + (1 - special.ndtr(z).prod(axis=0)) @ lengths)


def _normal_nodes(means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Where the highest may lie: the nodes' weights, and their z-scores for each unknown arm.

    The nodes start at a floor that one arm is sure to pass. Any other that matters has the floor
    within its reach, so panels may widen with the distance from there, however the widths differ.
    """
    heights = means - (means - _REACH * deviations).max()
    heights, deviations = heights[deviations > 0, None], deviations[deviations > 0, None]
    first = deviations.min() if len(deviations) else 1.0
    last = (heights + _REACH * deviations).max(initial=first)
    growth = 0.25 / (1 + math.log(len(means)))
    panels = 2 + math.ceil(math.log(last / first) / growth)
    edges = np.append(0, np.geomspace(first, last, panels))[:, None]
    halves, (nodes, weights) = np.diff(edges, axis=0) / 2, _LEGENDRE
    places = (edges[:-1] + halves * (1 + nodes)).ravel()
    return (halves * weights).ravel(), (places - heights) / deviations


def best_of(mass: Floats, below: Floats) -> Floats:
    """Sum, over the nodes, an arm's mass times the chance that all the others lie below."""
    below = np.maximum(below, 1e-300)
    odds: Floats = (mass * (below.prod(axis=1, keepdims=True) / below)).sum(axis=2)
    odds /= odds.sum(axis=1, keepdims=True)
    return odds
