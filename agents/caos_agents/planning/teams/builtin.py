"""The built-in team algorithms."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from caos_agents.planning.planner import OUT, TIE, Plan, Pool
from caos_agents.planning.prior_traits import exchangeable, is_beta
from caos_agents.planning.sizing.limits import MemoryLimit, require_countable
from caos_agents.planning.sparse.optimum import Optimum, free_need, lock_step_need
from caos_agents.planning.sparse.outcomes import move_of
from caos_agents.planning.states import lowest_argmax
from caos_agents.planning.team import BatchedTeam, Lottery, Team, cuts_from
from caos_agents.planning.teams.sampling import best_sampled_arms
from caos_agents.planning.teams.two_arms import TwoArmOdds
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.discrete import DirichletPrior
from caos_env.priors.kinds import BetaPrior, GaussianPrior
from caos_env.settings import MAX_HORIZON, Settings
from caos_env.support import inputs
from caos_env.support.blame import is_ours
from caos_env.support.jit import compiled
from caos_env.support.registry import Registry


def _given(coalition: Bools, arms: Ints) -> Ints:
    """`arms` for the members, and `OUT` for the rest."""
    return np.where(coalition, arms, np.int32(OUT)).astype(np.int32, copy=False)


def _radius(settings: Settings) -> float:
    """The confidence radius of an arm that was pulled once."""
    low, high = settings.prior.reward_range
    scale = settings.prior.noise or high - low
    return math.sqrt(2 * math.log(settings.horizon * settings.arms)) * scale


@compiled(inline="always")
def upper_bound(pulls: int, total: float, radius: float) -> float:
    """An arm's upper confidence bound, or its lower one if the radius is negative."""
    return (total + radius * math.sqrt(pulls)) / pulls if pulls else radius * math.inf


@compiled
def _bounds(pulls: Ints, sums: Floats, radius: float) -> Floats:
    bounds, n, total = np.empty(pulls.size), pulls.ravel(), sums.ravel()
    for k in range(len(bounds)):
        bounds[k] = upper_bound(n[k], total[k], radius)
    return bounds.reshape(pulls.shape)


class IndexTeam(BatchedTeam):
    """All pull the arm with the highest index: a confidence bound, or the posterior mean."""

    symmetric, uses_draw = True, False
    #: That of an arm pulled once, or 0 for the posterior mean.
    radius = 0.0
    #: Indices closer than this are tied.
    tie = TIE

    def top_arms(self, pool: Pool) -> Ints:
        """The arm, for each row."""
        if self.radius:
            sums = self.settings.tally.sums(pool.pulls, pool.totals)
            return lowest_argmax(_bounds(pool.pulls, sums, self.radius), self.tie)
        means = self.settings.prior.posterior_means(pool.pulls, pool.totals)
        return lowest_argmax(means, self.tie)

    def assign_all(self, pool: Pool) -> Lottery:
        return Lottery.certain(_given(pool.coalition, self.top_arms(pool)[:, None]), pool.memory)


class Ucb(IndexTeam):
    """MAUCB: all pull the arm with the highest upper confidence bound."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.radius = _radius(settings)
        # The radius is transcendental, so only arms with the same pulls and sum ever tie. The sums
        # of coins are exact, and others may differ by a rounding error.
        self.tie = 0.0 if settings.tally.coins else TIE


class Greedy(IndexTeam):
    """All pull the arm with the highest posterior mean."""


class Thompson(BatchedTeam):
    """MATS: all pull one arm, drawn with its posterior probability of being the best."""

    symmetric = True

    def assign_all(self, pool: Pool) -> Lottery:
        arms = np.arange(self.settings.arms, dtype=np.int32)
        none = np.empty(pool.pulls.shape)
        odds = self._best_arm_odds(pool.pulls, pool.totals) if len(pool.pulls) else none
        memory = pool.memory[:, None].repeat(len(arms), axis=1)
        return Lottery(cuts_from(odds), _given(pool.coalition[:, None], arms[:, None]), memory)

    @cached_property
    def _best_arm_odds(self) -> Callable[[Ints, Floats], Floats]:
        prior = self.settings.prior
        plain = is_beta(prior) and type(prior).best_arm_odds is BetaPrior.best_arm_odds
        return (
            TwoArmOdds(cast(BetaPrior, prior)) if plain and prior.arms == 2 else prior.best_arm_odds
        )

    def sample(self, pool: Pool, draws: Floats) -> Plan:
        prior = self.settings.prior
        # A subclass of the team or of the prior may have other odds than these samples do.
        usual = type(self) is Thompson and all(
            is_ours(getattr(type(prior), name)) for name in ("best_arm_odds", "posterior_means")
        )
        if not (usual and isinstance(prior, BetaPrior | DirichletPrior | GaussianPrior)):
            return self.plan(pool, draws)
        arms = best_sampled_arms(prior, pool.round, pool.pulls, pool.totals, draws)
        return Plan(_given(pool.coalition, arms[:, None]), pool.memory)


class Elimination(BatchedTeam):
    """MASE: the members share out the live arms. The memory flags the eliminated ones."""

    uses_draw = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.memory_size = settings.arms

    def assign_all(self, pool: Pool) -> Lottery:
        radius, live = _radius(self.settings), pool.memory == 0
        sums = self.settings.tally.sums(pool.pulls, pool.totals)
        lower = np.where(live, _bounds(pool.pulls, sums, -radius), -np.inf)
        live &= _bounds(pool.pulls, sums, radius) >= lower.max(axis=1, keepdims=True) - TIE
        order = np.where(live, pool.pulls, np.inf).argsort(axis=1, kind="stable")
        turn = (pool.coalition.cumsum(axis=1) - 1) % live.sum(axis=1, keepdims=True).clip(1)
        arms = np.take_along_axis(order, turn, axis=1)
        return Lottery.certain(_given(pool.coalition, arms), (~live).astype(np.int32))


class ExploreCommit(BatchedTeam):
    """MAFAEE: each agent tries one arm, then all commit. The memory is that arm plus 1."""

    uses_draw, memory_size = False, 1

    def __init__(self, settings: Settings, explore_rounds: int | None = None) -> None:
        super().__init__(settings)
        horizon = settings.horizon
        if explore_rounds is None:
            cubed = horizon**2 * settings.arms * math.log(horizon) / settings.agents
            explore_rounds = min(max(math.ceil(cubed ** (1 / 3)), 1), horizon)
        self.explore_rounds = inputs.whole("explore_rounds", explore_rounds, 1, MAX_HORIZON)

    def assign_all(self, pool: Pool) -> Lottery:
        if pool.round <= self.explore_rounds:
            own = np.arange(self.settings.agents, dtype=np.int32) % self.settings.arms
            return Lottery.certain(_given(pool.coalition, own), pool.memory)
        memory = pool.memory
        if not memory.all():
            sums = self.settings.tally.sums(pool.pulls, pool.totals)
            best = lowest_argmax(sums / np.maximum(pool.pulls, 1), TIE)
            memory = np.where(memory > 0, memory, best[:, None] + 1)
        return Lottery.certain(_given(pool.coalition, memory - 1), memory)


class Victim(BatchedTeam):
    """The paper's warning: the draw picks one member to explore by UCB, and the rest are greedy.

    She stays the victim for as long as she is a member. The memory is her number plus 1.
    """

    memory_size = 1

    def assign_all(self, pool: Pool) -> Lottery:
        agents = np.arange(self.settings.agents, dtype=np.int32)
        current = pool.coalition & (agents + 1 == pool.memory)
        eligible = np.where(current.any(axis=1, keepdims=True), current, pool.coalition)
        eligible[:, 0] |= ~eligible.any(axis=1)
        explore, exploit = Ucb(self.settings).top_arms(pool), Greedy(self.settings).top_arms(pool)
        arms = np.where(agents[:, None] == agents, explore[:, None, None], exploit[:, None, None])
        memory = np.tile(agents[:, None] + 1, (len(arms), 1, 1))
        return Lottery(cuts_from(eligible * 1.0), _given(pool.coalition[:, None], arms), memory)


class OptimisingTeam(BatchedTeam):
    """A team that is Bayes-optimal for its present size, and so needs an exact solver."""

    uses_draw = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        require_countable(settings)
        #: An exact planner puts its own here.
        self.ram = MemoryLimit()
        self._solved: dict[int, tuple[Ints, Optimum]] = {}

    @abstractmethod
    def options(self, size: int) -> Ints:
        """The ways to give arms to so many members, as `[options, size]`. Ties go to the first."""

    @abstractmethod
    def need(self, agents: int, horizon: int) -> float:
        """The bytes that it takes to find the best options of so many members."""

    def solved(self, size: int) -> tuple[Ints, Optimum]:
        """The options of so many members, and the best choice among them at every state."""
        with self.ram.lock:
            if size not in self._solved:
                self.ram.require("the team's optimal plan", self.settings, self.need)
                options = self.options(size)
                moves = move_of(options, self.settings.arms)
                self._solved[size] = options, Optimum(self.settings, moves, self.ram)
        return self._solved[size]

    def assign_all(self, pool: Pool) -> Lottery:
        arms, sizes = np.full(pool.coalition.shape, OUT, np.int32), pool.coalition.sum(axis=1)
        for size in np.unique(sizes[sizes > 0]).tolist():
            rows, (options, optimum) = sizes == size, self.solved(size)
            best = optimum.choices(pool.round, pool.pulls[rows], pool.totals[rows])
            arms[pool.coalition & rows[:, None]] = options[best].ravel()
        return Lottery.certain(arms, pool.memory)


class Optimal(OptimisingTeam):
    """All pull the arm that is best for a team of this size that moves in lock-step to the end."""

    symmetric = True

    def options(self, size: int) -> Ints:
        return np.arange(self.settings.arms, dtype=np.int32)[:, None].repeat(size, axis=1)

    def need(self, agents: int, horizon: int) -> float:
        return lock_step_need(self.settings.prior, agents, horizon)


class FirstBest(OptimisingTeam):
    """The plan that is best for the members' total, when they may take different arms."""

    def options(self, size: int) -> Ints:
        ways = itertools.combinations_with_replacement(range(self.settings.arms), size)
        return np.array(list(ways), np.int32)

    def need(self, agents: int, horizon: int) -> float:
        return free_need(self.settings.prior, agents, horizon)


def ignores_names(team: Team) -> bool:
    """Whether renaming the arms leaves every value of the team as it is."""
    return type(team) in (Ucb, Thompson) and exchangeable(team.settings.prior)


def exploits(team: Team) -> bool:
    """Whether the team stays on an arm that is sure to be the best."""
    return type(team) in (Greedy, Thompson, Optimal, FirstBest)


TEAMS: Registry[Team] = Registry("team", Team)
TEAMS.register("ucb", Ucb, "maucb")
TEAMS.register("thompson", Thompson, "mats")
TEAMS.register("elimination", Elimination, "mase")
TEAMS.register("explore-commit", ExploreCommit, "mafaee")
TEAMS.register("greedy", Greedy)
TEAMS.register("optimal", Optimal)
TEAMS.register("first-best", FirstBest)
TEAMS.register("victim", Victim)
