"""A, the team algorithm: a rule for one state, and its batched form."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from caos_agents.planning.planner import OUT, Plan, Pool
from caos_env.arrays import Floats, Ints
from caos_env.settings import Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError


class TeamState(NamedTuple):
    """What a team algorithm knows at the start of a round."""

    round: int
    #: For each arm: the number of pooled rewards, their sum, and the posterior mean. Under a
    #: `DiscretePrior` the totals count each value: `settings.tally.sums(pulls, totals)` adds up.
    pulls: tuple[int, ...]
    totals: tuple[float, ...]
    means: tuple[float, ...]
    #: The agents to give arms to, in order. There is at least one.
    members: tuple[int, ...]
    #: `Team.memory_size` whole numbers, all 0 in round 1.
    memory: tuple[int, ...]


@dataclass(frozen=True)
class Choice:
    """Arms, together with what the team remembers in the next round."""

    arms: int | Sequence[int]
    memory: Sequence[int]

    def __hash__(self) -> int:
        return hash(tuple(np.ravel(self.arms).tolist() + np.ravel(self.memory).tolist()))


#: One arm for all, one arm for each member, or either of these with a new memory.
Arms: TypeAlias = int | Sequence[int] | Choice
#: Arms for certain, or a lottery: `{arms: probability}`.
Assignment: TypeAlias = Arms | Mapping[int, float] | Mapping[Choice, float] | Mapping[Arms, float]


class Lottery(NamedTuple):
    """The plans among which the public draw chooses, for a batch of states."""

    #: `[episodes, tickets - 1]`, ascending: the draws at which the next ticket takes over.
    cuts: Floats
    #: `[episodes, tickets, agents]` and `[episodes, tickets, memory_size]`, int32.
    arms: Ints
    memory: Ints

    @classmethod
    def certain(cls, arms: Ints, memory: Ints) -> "Lottery":
        """The lottery with a single ticket."""
        return cls(np.empty((len(arms), 0)), arms[:, None], memory[:, None])

    def drawn(self, draws: Floats) -> Plan:
        """The plan that each draw selects."""
        if not self.cuts.shape[1]:
            return Plan(self.arms[:, 0], self.memory[:, 0])
        ticket = np.arange(len(draws)), (self.cuts <= draws[:, None]).sum(axis=1)
        return Plan(self.arms[ticket], self.memory[ticket])


def cuts_from(odds: Floats) -> Floats:
    """Where to cut 0..1 so that each ticket has its odds. Unused tickets at the end start at 1."""
    cumulative = odds.cumsum(axis=1)
    cuts: Floats = cumulative[:, :-1] / cumulative[:, -1:]
    return cuts


def distinct_cuts(cuts: Floats) -> Floats:
    """Each row's different cuts strictly between 0 and 1, ascending and padded with 1."""
    cuts = np.sort(cuts, axis=1)
    cuts[np.diff(cuts, axis=1, prepend=0) == 0] = 1
    cuts.sort(axis=1)
    return cuts[:, (cuts < 1).any(axis=0)]


def intervals(cuts: Floats) -> tuple[Ints, Floats, Floats]:
    """The intervals between ascending cuts: the row of each, its middle, and its length."""
    starts = np.hstack([np.zeros((len(cuts), 1)), cuts])
    lengths = np.diff(starts, axis=1, append=1)
    return (
        np.nonzero(lengths > 0)[0].copy(),
        (starts + lengths / 2)[lengths > 0],
        lengths[lengths > 0],
    )


class Team(ABC):
    """A team algorithm. Subclass it and define `assign`."""

    #: All members always get the same arm, whoever they are. OER then tries one subset of each
    #: size, and `assign` sees the members as 0, 1, 2, ...
    symmetric: bool = False
    #: `assign` may return a lottery.
    uses_draw: bool = True
    memory_size: int = 0

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def assign(self, state: TeamState) -> Assignment:
        """The members' arms. The answer must depend on `state` and the settings alone."""

    def plan(self, pool: Pool, draws: Floats) -> Plan:
        """The arms of `pool.coalition`, when all of it obeys."""
        return self.lottery(pool).drawn(draws)

    def sample(self, pool: Pool, draws: Floats) -> Plan:
        """A plan with the same law as `plan`. It may be cheaper, and needn't keep to `cuts`."""
        return self.plan(pool, draws)

    def cuts(self, pool: Pool) -> Floats:
        """The public draws at which `plan` may change, as `[episodes, any]`, padded with 1."""
        return self.lottery(pool).cuts if self.uses_draw else np.empty((len(pool.pulls), 0))

    def lottery(self, pool: Pool) -> Lottery:
        """`assign`, for each row of a pool."""
        answers = [self._tickets(state) for state in self._states(pool)]
        shape = len(answers), max(map(len, answers), default=1)
        odds, arms = np.zeros(shape), np.full((*shape, self.settings.agents), OUT, np.int32)
        memory = np.zeros((*shape, self.memory_size), np.int32)
        for e, tickets in enumerate(answers):
            for k, ticket in enumerate(tickets):
                odds[e, k], arms[e, k, pool.coalition[e]], memory[e, k] = ticket
        return Lottery(cuts_from(odds), arms, memory)

    def _states(self, pool: Pool) -> Iterable[TeamState]:
        means = self.settings.prior.posterior_means(pool.pulls, pool.totals)
        columns = pool.pulls, pool.totals, means, pool.coalition, pool.memory
        rows = zip(*(map(tuple, column.tolist()) for column in columns), strict=True)
        for pulls, totals, mean, inside, memory in rows:
            members = [agent for agent, is_in in enumerate(inside) if is_in]
            seen = range(len(members)) if self.symmetric else members
            yield TeamState(pool.round, pulls, totals, mean, tuple(seen), memory)

    def _tickets(self, state: TeamState) -> list[tuple[float, list[int], list[int]]]:
        """The answer of `assign`, checked, as (odds, arms, memory)."""
        if not state.members:
            return [(1.0, [], list(state.memory))]
        answer = self.assign(state)
        lottery = list(answer.items()) if isinstance(answer, Mapping) else [(answer, 1.0)]
        try:
            self._check_odds([odds for _, odds in lottery])
            return [(odds, *self._checked(arms, state)) for arms, odds in lottery if odds]
        except CaosError as error:
            raise CaosError(
                f"{type(self).__name__}.assign returned {inputs.quoted(answer)} in round "
                f"{state.round}, for members {inputs.quoted(list(state.members))}: {error}"
            ) from None

    def _check_odds(self, odds: Sequence[float]) -> None:
        if not all(isinstance(each, numbers.Real) and each >= 0 for each in odds):
            raise CaosError("a lottery maps arms to probabilities, which can't be negative")
        if not math.isclose(sum(odds), 1, abs_tol=1e-6):
            raise CaosError(f"the probabilities must add up to 1, not {float(sum(odds)):g}")
        if len(odds) > 1 and not self.uses_draw:
            raise CaosError("a lottery needs uses_draw = True")

    def _checked(self, answer: object, state: TeamState) -> tuple[list[int], list[int]]:
        given = (
            (answer.arms, answer.memory) if isinstance(answer, Choice) else (answer, state.memory)
        )
        size = len(state.members)
        arms = _integers([given[0]] * size if isinstance(given[0], numbers.Integral) else given[0])
        memory = _integers(given[1])
        if arms is None or len(arms) != size:
            raise CaosError(f"give one arm as an int, or a list with one for each of the {size}")
        if not all(0 <= arm < self.settings.arms for arm in arms):
            raise CaosError(f"arms run from 0 to {self.settings.arms - 1}")
        if self.symmetric and len(set(arms)) > 1:
            raise CaosError("a symmetric team gives all members the same arm")
        if memory is None or len(memory) != self.memory_size:
            raise CaosError(f"the memory must be a list of memory_size = {self.memory_size} ints")
        if not all(-(2**31) <= cell < 2**31 for cell in memory):
            raise CaosError("each number in the memory must fit in 32 bits")
        return arms, memory


def _integers(values: object) -> list[int] | None:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if inputs.is_list(values) and all(
        isinstance(each, int | np.integer | np.bool_) for each in values
    ):
        return [int(each) for each in values]
    return None


class BatchedTeam(Team):
    """A team whose rule is written on arrays, for speed. `assign` is derived from it."""

    @abstractmethod
    def assign_all(self, pool: Pool) -> Lottery:
        """The rule, for each row of a pool."""

    @property
    def is_batched(self) -> bool:
        """False for a subclass that overrides `assign`, whose own rule must then be followed."""
        return type(self).assign is BatchedTeam.assign

    def lottery(self, pool: Pool) -> Lottery:
        return self.assign_all(pool) if self.is_batched else super().lottery(pool)

    def assign(self, state: TeamState) -> Assignment:
        inside = np.isin(np.arange(self.settings.agents), state.members)
        pulls, memory = np.array([state.pulls], np.int32), np.array([state.memory], np.int32)
        pool = Pool(state.round, pulls, np.array([state.totals], float), inside[None], memory)
        cuts, arms, memories = (field[0] for field in self.assign_all(pool))
        lottery: dict[Arms, float] = {}
        for ticket, odds in enumerate(np.diff(cuts, prepend=0, append=1).tolist()):
            given = tuple(arms[ticket, inside].tolist())
            plain = given[0] if self.symmetric else given
            answer = Choice(plain, tuple(memories[ticket].tolist())) if self.memory_size else plain
            lottery[answer] = lottery.get(answer, 0) + odds
        return lottery if self.uses_draw else next(iter(lottery))
