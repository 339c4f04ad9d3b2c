"""Scores for choosing among policies, on episodes that neither training nor an audit uses."""

from typing import NamedTuple

import numpy as np

from caos_agents.learned.recipes import FEWEST_EPISODES, LARGEST_ROLLOUT
from caos_agents.learned.training.episodes import Task
from caos_agents.learned.training.rollouts import Behaviour, greedy_returns
from caos_agents.support.confidence import z_value
from caos_env.arrays import Floats
from caos_env.chance import episode_seeds


class Lead(NamedTuple):
    """How far one policy is ahead of another, and the standard error of that."""

    mean: float
    error: float

    @property
    def margin(self) -> float:
        """Half its 95% interval."""
        return z_value() * self.error


def validate(task: Task, behaviour: Behaviour | None, rounds: int, seed: int) -> Floats:
    """The returns of about so many rounds of episodes. All policies start on the same ones."""
    seeds = episode_seeds(seed, max(FEWEST_EPISODES, min(rounds, LARGEST_ROLLOUT)), "validation")
    first, played = greedy_returns(task, behaviour, seeds[:FEWEST_EPISODES])
    rest = seeds[FEWEST_EPISODES : rounds * FEWEST_EPISODES // played]
    return np.append(first, greedy_returns(task, behaviour, rest)[0]) if len(rest) else first


def lead(one: Floats, other: Floats) -> Lead:
    """From two results of `validate`, on the episodes that both have played."""
    leads = one[: len(other)] - other[: len(one)]
    return Lead(float(leads.mean()), float(leads.std() / len(leads) ** 0.5))
