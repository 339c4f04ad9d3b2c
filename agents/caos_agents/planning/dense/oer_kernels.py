"""The compiled loops of dense OER: rho at every state of a dense layer, and who then stays."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as at  # Unsigned indices can't wrap round, so loops over them vectorise.

from caos_agents.planning.dense.lattice import inlined, linked_row, my_blocks, next_row
from caos_agents.planning.teams.builtin import upper_bound
from caos_env.arrays import Floats, Ints
from caos_env.support.jit import compiled


class Rule(NamedTuple):
    """The prior, the team's index, the coalition's size, a member's cost, the rounds left."""

    prior_wins: Floats
    prior_sizes: Floats
    radius: float
    tie: float
    size: int
    cost: float
    rounds: int


@compiled
def take_rho(
    pulls: Ints,
    starts: Ints,
    links: Ints,
    rule: Rule,
    margin: float,
    later: Floats,
    values: Floats,
    part: int,
    parts: int,
) -> None:
    """Put rho in the place of each solo value that it beats by the margin."""
    arms, longest = pulls.shape[1], pulls.max() + 1
    wins, rest = np.zeros(arms, np.int64), np.zeros(longest)
    means, indices = np.empty((arms, longest)), np.empty((arms, longest))
    laws = np.empty((arms, rule.size + 1, longest))
    first, end = my_blocks(starts, part, parts)
    for block in range(first, end):
        for arm in range(arms):
            _tabulate(rule, arm, pulls[block, arm], means[arm], indices[arm], laws[arm])
        row, length, turn = at(starts[block]), pulls[block, 0] + 1, 0
        band = _band(rule, pulls[block, 0], pulls[block, 1])
        while row < at(starts[block + 1]):
            # Arm 0's index grows along the row. Before the turn, its best rival is pulled.
            rival, bar = _rival(indices, wins, rule.tie)
            while turn > 0 and indices[0, at(turn - 1)] >= bar:
                turn -= 1
            while turn < length and indices[0, at(turn)] < bar:
                turn += 1
            won, own = at(wins[rival]), at(linked_row(links, block, 0, wins))
            none, step = at(linked_row(links, block, rival, wins)), at(links[block, rival, rival])
            one, two, stride = none + step, none + step + step, at(links[block, rival, 0])
            mean = means[rival, won]
            low = int(min(max(band[0] + band[1] * mean, 0), length))
            high = int(min(max(band[2] + band[3] * mean, low), length))
            split = min(max(turn, low), high)

            # Every team has 0, 1 and 2 wins among its outcomes. One pass takes in those three.
            for more in range(3, rule.size + 1):
                odds, after, keep = laws[rival, more, won], none + at(more) * step, more > 3
                for s in range(at(low), at(split)):
                    rest[s] = keep * rest[s] + odds * later[after + s * stride]
                for s in range(at(split), at(high)):
                    rest[s] = keep * rest[s] + laws[0, more, s] * later[own + at(more) + s]
            net = mean - rule.cost
            p0, p1, p2 = laws[rival, 0, won], laws[rival, 1, won], laws[rival, 2, won]
            for s in range(at(low), at(split)):
                k = s * stride
                rho = net + p0 * later[none + k] + p1 * later[one + k] + p2 * later[two + k]
                values[row + s] = _either(rho + rest[s], values[row + s], margin)
            for s in range(at(split), at(high)):
                k = own + s
                rho = means[0, s] - rule.cost + laws[0, 0, s] * later[k]
                rho += laws[0, 1, s] * later[k + at(1)]
                rho += laws[0, 2, s] * later[k + at(2)]
                values[row + s] = _either(rho + rest[s], values[row + s], margin)
            next_row(wins, pulls, block)
            row += at(length)


@compiled
def _band(rule: Rule, pulls_0: int, pulls_1: int) -> tuple[float, float, float, float]:
    """Two lines in arm 1's mean. If arm 0's wins aren't between them, no coalition can gain.

    There, one of two arms leads by a safe gap even if it loses at every pull that is left. Pulling
    it then teaches nothing of use, and pulling the other costs more than the most that it could
    teach, by the bound from Hoeffding's lemma in `beliefs.ceiling`. A cost only lowers rho further.
    """
    if len(rule.prior_wins) > 2:
        return 0.0, 0.0, math.inf, 0.0
    more, size_0 = rule.size * (rule.rounds - 1), rule.prior_sizes[0] + pulls_0
    size_1 = rule.prior_sizes[1] + pulls_1
    proxy = more / (size_0 + more) / (4 * size_0) + more / (size_1 + more) / (4 * size_1)
    gap = math.sqrt(proxy * max(1, 2 * math.log(rule.rounds) - 2))
    low = -gap * size_0 - rule.prior_wins[0], size_0 * size_1 / (size_1 + more)
    high = gap * (size_0 + more) - rule.prior_wins[0] + 1, size_0 + more
    return low[0], low[1], high[0], high[1]


@inlined
def _either(rho: float, solo_value: float, margin: float) -> float:
    return rho if rho > solo_value + margin else solo_value


@compiled
def _tabulate(
    rule: Rule, arm: int, pulls: int, means: Floats, indices: Floats, law: Floats
) -> None:
    """For each number of wins so far: the arm's mean, its index, and the law of the team's wins."""
    wins, size, length = rule.prior_wins[arm], rule.prior_sizes[arm] + pulls, at(pulls + 1)
    for s in range(length):
        means[s], law[0, s] = (wins + s) / size, 1.0
        indices[s] = upper_bound(pulls, float(s), rule.radius) if rule.radius else means[s]
    for pull in range(rule.size):
        scale = 1 / (size + pull)
        law[pull + 1, :length] = 0
        for won in range(pull, -1, -1):
            for s in range(length):
                winning = law[at(won), s] * ((wins + won + s) * scale)
                law[at(won), s] -= winning
                law[at(won + 1), s] += winning


@inlined
def _rival(indices: Floats, wins: Ints, tie: float) -> tuple[int, float]:
    """The first of arms 1, 2, ... to tie for their top index, and the least that ties with it."""
    top, rival = indices[1, wins[1]], 1
    for arm in range(2, len(wins)):
        top = max(top, indices[arm, wins[arm]])
    while indices[rival, wins[rival]] < top - tie:
        rival += 1
    return rival, top - tie


@compiled
def fall_back(
    last: Floats, solo: Floats, smaller: Floats, values: Floats, part: int, parts: int
) -> None:
    """Where the last member leaves, the others get what the smaller coalition gives them."""
    for s in range(at(len(values) * part // parts), at(len(values) * (part + 1) // parts)):
        together, apart = values[s], smaller[s]
        values[s] = together if last[s] > solo[s] else apart
