"""The compiled loops of dense OER: rho at every state of a dense layer, and who then stays.

Along a row of a layer only arm 0's wins change, and its index grows with them. So the team pulls
the best of the other arms, the *rival*, up to some point of the row, and arm 0 from there on.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as at  # Unsigned indices can't wrap round, so loops over them vectorise.

from caos_agents.planning.dense.lattice import inlined, linked_row, my_blocks, next_row
from caos_agents.planning.teams.builtin import upper_bound
from caos_env.arrays import Floats, Ints
from caos_env.support.jit import compiled


class TeamRound(NamedTuple):
    """What is the same at every state of a layer."""

    #: The prior: alpha, and alpha + beta.
    prior_wins: Floats
    prior_sizes: Floats
    #: Those of the `IndexTeam`.
    radius: float
    tie: float
    #: The number of members, and what each pays to tell the rest.
    size: int
    cost: float
    #: The rounds left, this one included.
    rounds: int


class _Arms(NamedTuple):
    """The arms in one block of a layer. Each field's last axis is the arm's wins so far."""

    means: Floats
    indices: Floats
    #: `[arms, new wins, wins]`: the chance of so many wins, if every member pulls the arm.
    odds: Floats


class _Run(NamedTuple):
    """The states `first` to `end` of a row, at all of which the team pulls one arm."""

    row: int
    first: int
    end: int
    #: In the next round's layer: where the row starts if every member loses, how far each win
    #: moves that, and how far apart the row's states then are.
    lost: int
    step: int
    stride: int


class _Values(NamedTuple):
    """One member's values, in this layer and in the next round's."""

    now: Floats
    later: Floats
    #: By how much rho must beat a value to take its place.
    margin: float
    #: Room for a row: the part of rho that comes of three or more wins.
    rest: Floats


@compiled
def take_rho(
    pulls: Ints,
    starts: Ints,
    links: Ints,
    team: TeamRound,
    margin: float,
    later: Floats,
    now: Floats,
    part: int,
    parts: int,
) -> None:
    """Put rho in the place of each solo value in `now` that it beats by the margin."""
    count, longest = pulls.shape[1], pulls.max() + 1
    means, indices = np.empty((count, longest)), np.empty((count, longest))
    arms = _Arms(means, indices, np.empty((count, team.size + 1, longest)))
    values, wins = _Values(now, later, margin, np.zeros(longest)), np.zeros(count, np.int64)
    first, end = my_blocks(starts, part, parts)
    for block in range(first, end):
        for arm in range(count):
            _tabulate(team, arm, pulls[block, arm], means[arm], indices[arm], arms.odds[arm])
        _take_in_block(pulls, starts, links, block, team, arms, values, wins)


@compiled(_nrt=False)
def _take_in_block(
    pulls: Ints,
    starts: Ints,
    links: Ints,
    block: int,
    team: TeamRound,
    arms: _Arms,
    values: _Values,
    wins: Ints,
) -> None:
    """Split each row where the team changes arm, and take rho on both sides."""
    row, length, switch = starts[block], pulls[block, 0] + 1, 0
    band = _hopeful_band(team, pulls[block, 0], pulls[block, 1])
    while row < starts[block + 1]:
        rival, bar = _best_rival(arms.indices, wins, team.tie)
        switch = _first_to_reach(arms.indices, bar, length, switch)
        low, high = _within(band, arms.means[rival, wins[rival]], length)
        middle = min(max(switch, low), high)

        lost, axes = linked_row(links, block, rival, wins), links[block, rival]
        run = _Run(row, low, middle, lost, axes[rival], axes[0])
        _take_on_rival(run, at(rival), at(wins[rival]), team, arms, values)
        run = _Run(row, middle, high, linked_row(links, block, 0, wins), 1, 1)
        _take_on_arm_0(run, team, arms, values)

        next_row(wins, pulls, block)
        row += length


@inlined
def _take_on_rival(
    run: _Run, arm: np.uint64, wins: np.uint64, team: TeamRound, arms: _Arms, values: _Values
) -> None:
    """The rival's mean and odds are the same all along the run."""
    (now, later, margin, rest), odds = values, arms.odds
    row, lost, step, stride = at(run.row), at(run.lost), at(run.step), at(run.stride)
    for more in range(3, team.size + 1):
        chance, after, keep = odds[arm, more, wins], lost + at(more) * step, more > 3
        for s in range(at(run.first), at(run.end)):
            rest[s] = keep * rest[s] + chance * later[after + s * stride]
    # Every team has 0, 1 and 2 wins among its outcomes. One pass takes in those three.
    net, one, two = arms.means[arm, wins] - team.cost, lost + step, lost + step + step
    p0, p1, p2 = odds[arm, 0, wins], odds[arm, 1, wins], odds[arm, 2, wins]
    for s in range(at(run.first), at(run.end)):
        k = s * stride
        rho = net + p0 * later[lost + k] + p1 * later[one + k] + p2 * later[two + k]
        now[row + s] = _either(rho + rest[s], now[row + s], margin)


@inlined
def _take_on_arm_0(run: _Run, team: TeamRound, arms: _Arms, values: _Values) -> None:
    """The same sum, where the mean and odds change along the run, and a win is one state on."""
    (now, later, margin, rest), odds = values, arms.odds
    row, lost = at(run.row), at(run.lost)
    for more in range(3, team.size + 1):
        after, keep = lost + at(more), more > 3
        for s in range(at(run.first), at(run.end)):
            rest[s] = keep * rest[s] + odds[0, more, s] * later[after + s]
    for s in range(at(run.first), at(run.end)):
        k = lost + s
        rho = arms.means[0, s] - team.cost + odds[0, 0, s] * later[k]
        rho += odds[0, 1, s] * later[k + at(1)]
        rho += odds[0, 2, s] * later[k + at(2)]
        now[row + s] = _either(rho + rest[s], now[row + s], margin)


@inlined
def _either(rho: float, solo_value: float, margin: float) -> float:
    return rho if rho > solo_value + margin else solo_value


@compiled
def _tabulate(
    team: TeamRound, arm: int, pulls: int, means: Floats, indices: Floats, odds: Floats
) -> None:
    """Fill in one arm's part of `_Arms`, adding the members' pulls to the odds one at a time."""
    wins, size, length = team.prior_wins[arm], team.prior_sizes[arm] + pulls, at(pulls + 1)
    for s in range(length):
        means[s], odds[0, s] = (wins + s) / size, 1.0
        indices[s] = upper_bound(pulls, float(s), team.radius) if team.radius else means[s]
    for pull in range(team.size):
        scale = 1 / (size + pull)
        odds[pull + 1, :length] = 0
        for won in range(pull, -1, -1):
            for s in range(length):
                winning = odds[at(won), s] * ((wins + won + s) * scale)
                odds[at(won), s] -= winning
                odds[at(won + 1), s] += winning


@inlined
def _best_rival(indices: Floats, wins: Ints, tie: float) -> tuple[int, float]:
    """The first of arms 1, 2, ... to tie for their top index, and the least that ties with it."""
    top, rival = indices[1, wins[1]], 1
    for arm in range(2, len(wins)):
        top = max(top, indices[arm, wins[arm]])
    while indices[rival, wins[rival]] < top - tie:
        rival += 1
    return rival, top - tie


@inlined
def _first_to_reach(indices: Floats, bar: float, length: int, guess: int) -> int:
    """The fewest wins with which arm 0's index reaches the bar. The last row's is a good guess."""
    while guess > 0 and indices[0, at(guess - 1)] >= bar:
        guess -= 1
    while guess < length and indices[0, at(guess)] < bar:
        guess += 1
    return guess


class _Band(NamedTuple):
    """Two lines, which give a number of arm 0's wins for each mean of arm 1."""

    low: float
    low_slope: float
    high: float
    high_slope: float


@compiled
def _hopeful_band(team: TeamRound, pulls_0: int, pulls_1: int) -> _Band:
    """With two arms, no coalition can gain outside this band.

    There, one arm leads by a safe gap even if it loses at every pull that is left. Pulling it then
    teaches nothing of use, and pulling the other costs more than the most that it could teach, by
    the bound from Hoeffding's lemma in `prior_traits.ceiling`. A cost only lowers rho further.
    """
    if len(team.prior_wins) > 2:
        return _Band(0.0, 0.0, math.inf, 0.0)
    more, size_0 = team.size * (team.rounds - 1), team.prior_sizes[0] + pulls_0
    size_1 = team.prior_sizes[1] + pulls_1
    proxy = more / (size_0 + more) / (4 * size_0) + more / (size_1 + more) / (4 * size_1)
    gap = math.sqrt(proxy * max(1, 2 * math.log(team.rounds) - 2))
    low, high = -gap * size_0 - team.prior_wins[0], gap * (size_0 + more) - team.prior_wins[0] + 1
    return _Band(low, size_0 * size_1 / (size_1 + more), high, size_0 + more)


@inlined
def _within(band: _Band, mean: float, length: int) -> tuple[int, int]:
    """The range of a row that is in the band."""
    low = int(min(max(band.low + band.low_slope * mean, 0), length))
    return low, int(min(max(band.high + band.high_slope * mean, low), length))


@compiled
def fall_back(
    last: Floats, solo: Floats, smaller: Floats, values: Floats, part: int, parts: int
) -> None:
    """Where the last member leaves, the others get what the smaller coalition gives them."""
    for s in range(at(len(values) * part // parts), at(len(values) * (part + 1) // parts)):
        together, apart = values[s], smaller[s]
        values[s] = together if last[s] > solo[s] else apart
