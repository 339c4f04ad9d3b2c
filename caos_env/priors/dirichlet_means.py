"""The highest of several arms' means under Dirichlet priors, by integration good to about 1e-10.

An arm's mean is below x just when sum((value - x) * gamma) is negative, for independent gamma
variables of shapes `alpha`. That sum's characteristic function is a plain product, and inverting it
(Gil-Pelaez, 1951) gives the mean's distribution. The outer integral runs over each gap between two
values, in z = logit(place in the gap) = sinh(u), as `quadrature.beta_best` does over 0..1.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from caos_env.arrays import Floats, Ints
from caos_env.priors.quadrature import best_of
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

#: Nearer to a value than exp(-this) of the gap, the distribution is a power of the distance.
_EDGE = 34.0
#: exp(-this) is negligible.
_DEPTH = 30.0
_CELLS_AT_ONCE = 2**21


class _Grid(NamedTuple):
    """The nodes within every gap: their logits, and the trapezoid rule's weights."""

    logits: Floats
    weights: Floats


def dirichlet_best(alpha: Floats, values: Floats) -> Floats:
    """P(arm is best), for `[states, arms, values]` Dirichlet parameters."""
    odds = np.empty(alpha.shape[:2])
    for rows, _, mass, below in _on_nodes(alpha, values):
        odds[rows] = best_of(mass, below)
    return odds


def dirichlet_highest(alpha: Floats, values: Floats) -> Floats:
    """`[states]`: the expectation of the highest mean."""
    highest = np.empty(len(alpha))
    for rows, grid, _, below in _on_nodes(alpha, values):
        fall = np.exp(-np.abs(grid.logits))
        lengths = np.outer(np.diff(values), grid.weights * fall / (1 + fall) ** 2).ravel()
        highest[rows] = values[-1] - (below.prod(axis=1) * lengths).sum(axis=1)
    return highest


def _on_nodes(alpha: Floats, values: Floats) -> Iterator[tuple[Ints, _Grid, Floats, Floats]]:
    """Some states, their grid, and each arm's mass at and below each node.

    A state's grid depends on that state alone, so that its answer is the same in any batch.
    """
    arms, listed = alpha.shape[1], tuple(values.tolist())
    sizes = alpha.sum(axis=2)
    rests = sizes - alpha.max(axis=2)
    # An arm that nearly always pays one value has a mean that is sure, but a logit that isn't.
    sureness = np.minimum(sizes, (rests + 1) * (3 + np.log1p(sizes / (rests + 1))) ** 2)
    fineness = np.ceil(np.log2(sureness.max(axis=1) + 8) / 2)
    thinnest = np.floor(np.log2(rests.min(axis=1).clip(1e-12, 1)))
    kinds, kind_of = np.unique(fineness + 1j * thinnest, return_inverse=True)
    for number, kind in enumerate(kinds):
        shape = 1 / (2**kind.real * (1.5 + math.log(arms))), _DEPTH / 2**kind.imag + _EDGE
        grid, states = _grid(*shape), np.flatnonzero(kind_of == number)
        cells = len(states) * arms * len(values) * len(grid.logits)
        for rows in np.array_split(states, min(len(states), 1 + cells // _CELLS_AT_ONCE)):
            laws, which = np.unique(alpha[rows].reshape(-1, len(values)), False, True, axis=0)
            known = _remembered if len(values) * len(grid.logits) < 2_000 else _distribution
            tables = np.array([known(tuple(law), listed, *shape) for law in laws.tolist()])
            mass, below = tables.swapaxes(0, 1)[:, which.reshape(len(rows), arms)]
            yield rows, grid, mass, below


def _grid(step: float, reach: float) -> _Grid:
    half = math.ceil(math.asinh(reach) / step)
    u = step * np.arange(-half, half + 1)
    return _Grid(np.sinh(u), np.cosh(u) * step)


def _distribution(
    alpha: tuple[float, ...], values: tuple[float, ...], step: float, reach: float
) -> Floats:
    """`[2, nodes]`: one arm's mass at each node, and below it."""
    return _across_gaps(np.array(alpha), np.array(values), *_grid(step, reach))


#: A planner meets the same counts of one arm in very many states. This holds at most 130 MB.
_remembered = lru_cache(maxsize=4_096)(_distribution)


@compiled
def _across_gaps(alpha: Floats, values: Floats, logits: Floats, weights: Floats) -> Floats:
    table = np.empty((2, len(values) - 1, len(logits)))
    for gap in range(len(values) - 1):
        density, below, last = 0.0, 0.0, math.inf
        for node in range(len(logits)):
            logit = min(max(logits[node], -_EDGE), _EDGE)
            if logit != last:
                (density, below), last = _at(alpha, values, gap, logit), logit
            nearest, power = gap + (logit > 0), 0.0
            for value in range(len(values)):
                power += alpha[value] * (value != nearest)
            lost = -math.expm1(-power * abs(logits[node] - logit))
            table[0, gap, node] = density * (1 - lost) * weights[node]
            table[1, gap, node] = below + math.copysign(density * lost / power, logit)
    return table.reshape(2, -1)


@inner(_nrt=True)
def _at(alpha: Floats, values: Floats, gap: int, logit: float) -> tuple[float, float]:
    """The mean's density with respect to the logit, and its distribution function, at one point."""
    width = (values[gap + 1] - values[gap]) / (values[-1] - values[0])
    above, under = width / (1 + math.exp(logit)), width / (1 + math.exp(-logit))
    offsets, size, drift = np.empty(len(values)), 0.0, 0.0
    for value in range(len(values)):
        edge, rest = (gap + 1, above) if value > gap else (gap, -under)
        offsets[value] = (values[value] - values[edge]) / (values[-1] - values[0]) + rest
        size, drift = size + alpha[value], drift + alpha[value] * offsets[value]
    if 2 * (size + 1) * (drift / size) ** 2 > _DEPTH:  # The mean is sub-Gaussian.
        return 0.0, 1.0 * (drift < 0)
    # The trapezoid rule in log t, along a ray. At both ends its terms become geometric series.
    (step, tilt), t = _ray(alpha, offsets, size, drift), 1e-6 / (size + 1)
    along, across = math.cos(tilt), math.sin(tilt)
    turned, slope = drift * t * along / math.expm1(step), size * t * along / math.expm1(step)
    while True:
        fall, angle, shares = 0.0, 0.0, 0j
        for value in range(len(values)):
            scaled = t * offsets[value]
            growth = scaled * (scaled + 2 * across)
            fall += alpha[value] * math.log1p(growth) / 2
            angle += alpha[value] * math.atan2(scaled * along, 1 + scaled * across)
            shares += alpha[value] * t / (1 + growth) * complex(along, across + scaled)
        term = math.exp(-fall) * complex(math.cos(angle), math.sin(angle))
        turned, slope = turned + term.imag, slope + (term * shares).real
        if fall > _DEPTH + max(0.0, math.log(t * min(above, under))):
            break
        if t * min(above, under) > math.exp(_DEPTH / (1 + size)) * (1 + size):
            turned += term.imag / math.expm1(step * size)
            slope += (term * shares).real / math.expm1(step * size)
            break
        t *= math.exp(step)
    density = slope * step / math.pi * above * under / width
    return max(density, 0.0), min(max(0.5 - (turned * step + tilt) / math.pi, 0.0), 1.0)


@inner()
def _ray(alpha: Floats, offsets: Floats, size: float, drift: float) -> tuple[float, float]:
    """The step in log t, and the ray's angle to the real axis, that take the fewest terms.

    In general the integrand winds faster, the larger `size` is. It doesn't where the sum is nearly
    normal. Where one value has most of the weight, a tilt makes its factor fade and not wind.
    """
    variance, farthest, main = 0.0, 0.0, 0
    for value in range(len(alpha)):
        variance += alpha[value] * offsets[value] ** 2
        farthest = max(farthest, abs(offsets[value]))
        main = value if alpha[value] > alpha[main] else main
    z = abs(drift) / math.sqrt(variance)
    step, tilt = 0.75 / math.sqrt(size + 12), 2 / math.sqrt(size - alpha[main] + 12)
    if 4 * (12 + 2 * z) * farthest < math.sqrt(variance):
        step = max(step, 0.5 / math.sqrt(z * z + 30))
    return (step, 0.0) if step > tilt / 5.5 else (tilt / 5.5, math.copysign(tilt, offsets[main]))
