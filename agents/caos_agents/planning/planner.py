"""What policies ask of a planner, whether it is exact or approximate."""

from typing import NamedTuple, Protocol

import numpy as np

from caos_env.arrays import Bools, Floats, Ints
from caos_env.settings import Settings

#: Values closer than this are tied, in the solver and in the agents alike.
TIE = 1e-9
#: The arm of an agent who is not in the coalition.
OUT = -1


class Pool(NamedTuple):
    """What a coalition knows at the start of a round, in a batch of episodes."""

    round: int
    #: `[episodes, arms]` int32: the number of pooled rewards of each arm.
    pulls: Ints
    #: Their sum, or under a `DiscretePrior` the count of each value: see `Tally`.
    totals: Floats
    #: `[episodes, agents]`: last round's coalition, which is everyone in round 1.
    coalition: Bools
    #: `[episodes, Planner.memory_size]` int32: the team algorithm's memory, zero in round 1.
    memory: Ints


class Plan(NamedTuple):
    """This round's coalition and its arms."""

    #: `[episodes, agents]` int32: each member's arm, and `OUT` for everyone else.
    arms: Ints
    #: The team algorithm's memory, for the next round's `Pool`.
    memory: Ints


def telling_costs(settings: Settings, arms: Ints) -> Floats:
    """`[episodes]`: what each member pays in a round, to tell the rest of the coalition."""
    if not settings.tell_cost:
        return np.zeros(len(arms))
    others: Floats = ((arms != OUT).sum(axis=1) - 1.0).clip(0)
    return settings.tell_cost * others


class Planner(Protocol):
    """B, A and the stopping rule. Every answer is a function of its own row of the arguments.

    A planner answers at any state, also one that only a deviation reaches. Its stopping rule
    counts `tell_cost`, and knows nothing of `loss`.
    """

    settings: Settings
    memory_size: int

    def solo_arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """B: the arm to pull alone, as `[episodes]` int32."""

    def plan(self, pool: Pool, draws: Floats, *, stopping: bool = True) -> Plan:
        """Who stays and what A gives them. Without `stopping`, the whole coalition stays."""

    def cuts(self, pool: Pool, *, stopping: bool = True) -> Floats:
        """The public draws at which `plan` may change, as `[episodes, any]`, in any order.

        The plan is constant on each interval from one cut up to, but not including, the next.
        Rows are padded with 1. A team that ignores the draw has no columns.
        """
