"""Evidence: how known rewards are counted, and how a lie names a reward."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.support.errors import CaosError
from caos_env.support.jit import compiled
from caos_env.support.startup import inner

COIN = (0.0, 1.0)


class Tally:
    """The evidence about some arms, each of which pays one of `values`.

    `pulls` is `[..., arms]`: how many rewards are known of each arm. `totals` is `[..., columns]`:
    arm after arm, how often each value but the lowest was paid. For a coin that is the sum of the
    rewards. Gaussian arms keep that sum too, and their lies claim 0 or 1, so they share its tally.
    """

    def __init__(self, arms: int, values: tuple[float, ...]) -> None:
        self.arms = arms
        #: In ascending order.
        self.values: Floats = np.array(values, np.float64)
        self.columns = arms * (len(values) - 1)
        #: Whether the totals are plain sums of rewards.
        self.coins = values == COIN

    def blank(self, *rows: int) -> tuple[Ints, Floats]:
        """The pulls and totals of those who know nothing."""
        return np.zeros((*rows, self.arms), np.int32), np.zeros((*rows, self.columns))

    def add(self, pulls: Ints, totals: Floats, whose: Bools, arms: Ints, rewards: Floats) -> None:
        """Count the marked agents' rewards, in place. An agent with no arm is passed over."""
        _add(pulls, totals, whose, arms, rewards, self.values)

    def add_one(self, pulls: Ints, totals: Floats, arms: Ints, rewards: Floats) -> None:
        """Count one reward in each row, in place. A row with no arm is passed over."""
        whose = np.ones((len(pulls), 1), np.bool_)
        self.add(pulls, totals, whose, arms.reshape(-1, 1), rewards.reshape(-1, 1))

    def counts(self, pulls: ArrayLike, totals: ArrayLike) -> Floats:
        """`[..., arms, values]`: how often each arm has paid each value."""
        pulls, totals = np.asarray(pulls), np.asarray(totals, np.float64)
        higher = totals.reshape(*pulls.shape, len(self.values) - 1)
        return np.concatenate([(pulls - higher.sum(axis=-1))[..., None], higher], axis=-1)

    def totals(self, counts: Array) -> Floats:
        """The totals of such counts. Their pulls are `counts.sum(axis=-1)`."""
        return np.array(counts[..., 1:], np.float64).reshape(*counts.shape[:-2], self.columns)

    def sums(self, pulls: ArrayLike, totals: ArrayLike) -> Floats:
        """`[..., arms]`: the sum of each arm's rewards."""
        if self.coins:
            return np.asarray(totals)
        pulls = np.asarray(pulls)
        rows = pulls.reshape(-1, self.arms)
        totals = np.asarray(totals, np.float64).reshape(len(rows), self.columns)
        return reward_sums(rows, totals, self.values).reshape(pulls.shape)

    def index(self, rewards: Any) -> Ints:
        """The place in `values` of the value nearest to each reward."""
        return np.asarray(((self.values[1:] + self.values[:-1]) / 2).searchsorted(rewards))

    def claim(self, arm: Any, value: Any) -> Ints:
        """The claim that `arm` paid `values[value]`. Claim 0 is the truth."""
        return np.asarray(1 + len(self.values) * arm + value)

    def claimed(self, claim: Any) -> tuple[Ints, Ints]:
        """The arm, and the index of the value, that `claim` was made from."""
        arm, value = np.divmod(claim - 1, len(self.values))
        return arm, value

    def exact_index(self, rewards: Any) -> Ints:
        """`index`, for rewards that must be among the values."""
        index = self.index(rewards)
        if (strange := np.float32(rewards) != np.float32(self.values[index])).any():
            values = ", ".join(f"{value:g}" for value in self.values)
            reward = np.extract(strange, rewards)[0]
            raise CaosError(f"a claimed reward must be one of {values}, not {reward:g}")
        return index


#: The tally of so many arms with such values.
tally_of = lru_cache(maxsize=64)(Tally)


@inner(forceinline=True)
def are_coins(values: Floats) -> bool:
    """`Tally.coins`, for compiled code to call."""
    return bool(len(values) == 2 and values[0] == 0 and values[1] == 1)


@inner(forceinline=True)
def entry(values: Floats, arm: int, reward: float) -> tuple[int, float]:
    """The column of the totals to which a reward adds, and how much it adds.

    A reward above every value adds itself to its arm's last column, as it does for a coin. A search
    marks rewards in that way, to see whose have been counted.
    """
    steps = len(values) - 1
    if are_coins(values) or reward > values[steps]:
        return (arm + 1) * steps - 1, reward
    value = 1
    while value < steps and reward > values[value]:
        value += 1
    return arm * steps + value - 1, 1.0 * (reward > values[0])


@compiled
def reward_sums(pulls: Ints, totals: Floats, values: Floats) -> Floats:
    """`Tally.sums`, for compiled code to call."""
    sums, steps = np.empty(pulls.shape), len(values) - 1
    for e in range(pulls.shape[0]):
        for arm in range(pulls.shape[1]):
            lowest, total = float(pulls[e, arm]), 0.0
            for step in range(steps):
                lowest -= totals[e, arm * steps + step]
                total += totals[e, arm * steps + step] * values[step + 1]
            sums[e, arm] = total + lowest * values[0]
    return sums


@compiled
def _add(
    pulls: Ints, totals: Floats, whose: Bools, arms: Ints, rewards: Floats, values: Floats
) -> None:
    for e in range(whose.shape[0]):
        for agent in range(whose.shape[1]):
            if whose[e, agent] and arms[e, agent] >= 0:
                column, amount = entry(values, arms[e, agent], rewards[e, agent])
                pulls[e, arms[e, agent]] += 1
                totals[e, column] += amount
