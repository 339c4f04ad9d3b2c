"""What obeying `ucb` earns under a finite prior on coins, without listing the team's states.

Given the instance, each arm's index moves by itself. An arm's *level* is the lowest that its index
has been, and the team takes the arms' turns in descending order of level. So an arm's turn falls
within the game just if the turns at higher levels, its own and the others', are fewer than the
rounds. Only the arms that aren't best need counting, and those have few levels.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from caos_agents.planning.settling import has_remote_states
from caos_agents.planning.team import Team
from caos_agents.planning.teams.builtin import Ucb, upper_bound
from caos_agents.support.progress import progress
from caos_env.arrays import Floats
from caos_env.priors.kinds import InstancePrior
from caos_env.support.jit import compiled

#: Chances under this are dropped. A billion of them would not move a payoff by 1e-10.
_NO_CHANCE = 1e-22


def suits(team: Team, agents: int, horizon: int) -> bool:
    """Whether `obedient_payoff` is the way to follow this team."""
    prior = team.settings.prior
    return type(team) is Ucb and prior.tally.coins and has_remote_states(prior, agents, horizon)


def obedient_payoff(team: Ucb) -> float:
    """Each agent's expected rewards, when all obey to the end."""
    prior, horizon = team.settings.prior, team.settings.horizon
    assert isinstance(prior, InstancePrior)
    regret, by_level = 0.0, defaultdict(list)
    levels = functools.cache(functools.partial(_levels, team))
    for chance, means in zip(prior.probabilities, prior.instance_means.tolist(), strict=True):
        for arm, mean in enumerate(means):
            if loss := chance * (max(means) - mean):
                regret += loss * (arm < horizon)  # Each has a first turn before any has a second.
                for level in levels(mean, max(means)):
                    by_level[level].append((loss, means, arm))
    with progress("following the team", len(by_level)) as advance:
        for level, cases in by_level.items():
            turns = _Level(team, level)
            regret += sum(loss * turns.played(means, arm) for loss, means, arm in cases)
            advance()
    return float(horizon * (prior.probabilities @ prior.instance_means.max(axis=1)) - regret)


def _levels(team: Ucb, mean: float, best: float) -> list[float]:
    """The indices that an arm with this mean may have, and that the best arm may fall to."""
    from scipy.stats import binom

    pulls = team.settings.agents * np.arange(1, team.settings.horizon + 1)
    fewest = np.maximum(binom.ppf(_NO_CHANCE, pulls, best), 0)
    floor, levels = ((fewest + team.radius * np.sqrt(pulls)) / pulls).min() - 1e-9, set()
    for n in pulls.tolist():
        wins = np.arange(max(0, math.floor(floor * n - team.radius * math.sqrt(n))), n + 1)
        wins = wins[binom.pmf(wins, n, mean) > _NO_CHANCE]
        if not len(wins):
            break
        levels |= {upper_bound(n, float(won), team.radius) for won in wins}
    return sorted(levels)


class _Level:
    """The turns that arms take at one level."""

    def __init__(self, team: Ucb, level: float) -> None:
        self._team, self._level, self._horizon = team, level, team.settings.horizon
        self._laws: dict[tuple[float, bool], Floats] = {}

    def played(self, means: list[float], arm: int) -> float:
        """How many of an arm's turns at this level can be expected to fall within the game."""
        # [k]: the chance that it comes to its turn k + 1 at just this level.
        here = (self._turns(means[arm], False) - self._turns(means[arm], True)).cumsum()
        before = np.ones(1)
        for other, mean in enumerate(means):
            if other != arm:  # A tie goes to the lower arm.
                law = self._turns(mean, other < arm)
                before = np.convolve(before, law[: law.nonzero()[0].max(initial=0) + 1])
                before = before[: self._horizon]
        in_time = np.pad(before, (0, self._horizon - len(before))).cumsum()[::-1]
        return float(here[: self._horizon] @ in_time)

    def _turns(self, mean: float, too: bool) -> Floats:
        """`[k]`: the chance that an arm takes just k turns above the level, or at it `too`."""
        if (mean, too) not in self._laws:
            turn: Floats = np.ones(1)
            for _ in range(self._team.settings.agents):
                turn = np.asarray(np.convolve(turn, [1 - mean, mean]), np.float64)
            level = math.nextafter(self._level, -math.inf) if too else self._level
            law = _first_falls(turn, self._team.radius, level, self._horizon)
            self._laws[mean, too] = law
        return self._laws[mean, too]


@compiled
def _first_falls(turn: Floats, radius: float, level: float, horizon: int) -> Floats:
    """The law of the turns until the index is at or under the level, from that of a turn's wins."""
    agents = len(turn) - 1
    law, odds = np.zeros(horizon + 1), np.zeros(agents * horizon + 1)
    after = odds.copy()
    odds[0], low, high = 1.0, 0, 1
    for k in range(1, horizon + 1):
        after[low : high + agents] = 0
        for won in range(agents + 1):
            for wins in range(np.uint64(low), np.uint64(high)):
                after[wins + np.uint64(won)] += odds[wins] * turn[won]
        odds, after, high = after, odds, high + agents
        while low < high and upper_bound(k * agents, float(low), radius) <= level:
            law[k], low = law[k] + odds[low], low + 1
        while low < high and odds[low] < _NO_CHANCE:
            low += 1
        while low < high and odds[high - 1] < _NO_CHANCE:
            high -= 1
        if low == high:
            break
    return law
