"""A policy whose answers are paid for, such as a language model's."""

import numpy as np

from caos_agents.scripted import Policy
from caos_env import CaosError, Settings


class CallsError(CaosError):
    """A metered policy can't get an answer. No other method may stand in: the job must stop."""


class Metered(Policy):
    """It is given few episodes by default, and no learner is trained against it.

    It keeps its own answers, and so is pure unless it says `why_inexact`.
    """

    why_inexact = ""
    one_by_one = True

    def __init__(self, settings: Settings) -> None:
        self.made_for = settings
        #: By seat: how many of its actions in play were masked out, and how many there were.
        self.counts = np.zeros((settings.agents, 2), np.int64)
