"""The exact planner: B and OER, worked out on demand and remembered."""

from functools import cached_property, partial

import numpy as np

from caos_agents.planning import states
from caos_agents.planning.dense.oer import DenseOer
from caos_agents.planning.dense.oer_pass import STEPS_A_STATE, dense_costs
from caos_agents.planning.oer import Oer
from caos_agents.planning.planner import Plan, Pool
from caos_agents.planning.questions import checked_counts, checked_draws, checked_pool
from caos_agents.planning.settling import has_remote_states
from caos_agents.planning.sizing import needs
from caos_agents.planning.sizing.limits import MemoryLimit, Need, require_countable
from caos_agents.planning.solo import make_solo, opening_need, solo_need
from caos_agents.planning.sparse.lockstep import LockStepOer, LongLockStepOer
from caos_agents.planning.sparse.memo import Cache
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import batch_size
from caos_agents.planning.team import Team, distinct_cuts
from caos_agents.planning.teams.builtin import IndexTeam, Optimal, OptimisingTeam
from caos_env.arrays import Floats, Ints
from caos_env.settings import Settings


class ExactPlanner:
    """A `Planner` that follows the paper to the letter. `memory_limit` is in GB.

    Each part is made when it is first asked for, and refuses then if it wouldn't fit. Threads may
    share a planner, and take turns with it.
    """

    def __init__(
        self,
        settings: Settings,
        team: Team,
        *,
        efficient: bool = False,
        memory_limit: float | None = None,
    ) -> None:
        require_countable(settings)
        self.settings, self.team, self.efficient = settings, team, efficient
        self.memory_size = team.memory_size
        self.opening = states.opening(settings, team.memory_size)
        # An optimal team could ignore some of its rewards, so a smaller one is at best cheaper.
        self._all_or_none = type(team) is Optimal and not settings.tell_cost
        self.ram = MemoryLimit(memory_limit)
        if needs.rests_on_settling(team, self.ram.limit):
            self.ram.limit_work()
        self.require("playing alone", lambda _, horizon: opening_need(settings.prior, horizon))
        if isinstance(team, OptimisingTeam):
            team.ram = self.ram
        self._oers: dict[bool, Oer] = {}
        self._plans: dict[bool, _PlanCache] = {}

    @property
    def budget(self) -> MemoryLimit:
        """`ram`, under the name that it was released with."""
        return self.ram

    def solo_arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """B: the arm to pull alone, as `[episodes]` int32."""
        counts = checked_counts(self.settings, round, pulls, totals)
        with self.ram.lock:
            return self._solo.choices(round, *counts)

    def solo_values(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """B's expected payoff from this round on, as `[episodes]`."""
        counts = checked_counts(self.settings, round, pulls, totals)
        with self.ram.lock:
            return self._solo.values(round, *counts)

    def weighed_solo_values(
        self, round: int, pulls: Ints, totals: Floats, weights: Floats
    ) -> Floats:
        """The same for an expectation, to the `settling.tolerances` of these weights."""
        counts = checked_counts(self.settings, round, pulls, totals)
        with self.ram.lock:
            return self._solo.weighed_values(round, *counts, weights)

    def oer_values(self, pool: Pool) -> Floats:
        """Each agent's expected payoff from this round on, before the draw, if all comply."""
        pool = checked_pool(self.team, pool)
        with self.ram.lock:
            return self.oer(self.efficient).values(pool)

    def plan(self, pool: Pool, draws: Floats, *, stopping: bool = True) -> Plan:
        """Who stays and what A gives them. Without `stopping`, the whole coalition stays."""
        pool, draws = checked_pool(self.team, pool), checked_draws(pool, draws)
        with self.ram.lock:
            return self._plans_of(stopping).plan(pool, draws)

    def cuts(self, pool: Pool, *, stopping: bool = True) -> Floats:
        """The public draws at which `plan` may change, ascending and padded with 1."""
        pool = checked_pool(self.team, pool)
        with self.ram.lock:
            return self._plans_of(stopping).cuts(pool)

    def oer(self, efficient: bool) -> Oer:
        """The stopping rule: OER, or EOER if `efficient`."""
        efficient = efficient or self._all_or_none
        with self.ram.lock:
            if efficient not in self._oers:
                self._oers[efficient] = self._new_oer(efficient)
        return self._oers[efficient]

    def require(self, what: str, need: Need) -> None:
        """Refuse a part of the game that wouldn't fit in memory."""
        self.ram.require(what, self.settings, need, self._whole_need)

    def _new_oer(self, efficient: bool) -> Oer:
        team, size = self.team, (self.settings.agents, self.settings.horizon)
        self.require("the stopping rule", partial(self._oer_need, efficient))
        if isinstance(team, OptimisingTeam):
            self.require("the team's optimal plan", team.need)
        need, steps = dense_costs(team, efficient, *size)
        if isinstance(team, IndexTeam) and need <= self.ram.limit:
            slower = STEPS_A_STATE * needs.oer_states(team, efficient, *size).sum() > steps
            if slower or needs.oer_need(team, efficient, *size) > self.ram.limit:
                return DenseOer(team, self._solo, efficient, self.ram)
        if not team.symmetric:
            return Oer(team, self._solo, efficient, self.ram)
        kind = LongLockStepOer if has_remote_states(self.settings.prior, *size) else LockStepOer
        oer = kind(team, self._solo, efficient, self.ram)
        if isinstance(other := self._oers.get(not efficient), kind):
            oer.share_with(other)
        return oer

    def _oer_need(self, efficient: bool, agents: int, horizon: int) -> float:
        game = self.team, efficient, agents, horizon
        return min(needs.oer_need(*game), dense_costs(*game)[0])

    def _whole_need(self, agents: int, horizon: int) -> float:
        if (alone := solo_need(self.settings.prior, horizon)) > self.ram.limit:
            return alone
        team = self.team.need(agents, horizon) if isinstance(self.team, OptimisingTeam) else 0
        obedience = needs.obedient_need(self.team, agents, horizon)
        return max(team, obedience, self._oer_need(self._all_or_none, agents, horizon))

    @cached_property
    def _solo(self) -> Optimum:
        self.require("playing alone", lambda _, horizon: solo_need(self.settings.prior, horizon))
        return make_solo(self.settings, self.ram)

    def _plans_of(self, stopping: bool) -> "_PlanCache":
        if stopping not in self._plans:
            rule = self.oer(self.efficient) if stopping else self.team
            self._plans[stopping] = _PlanCache(rule, self.opening, self.ram)
        return self._plans[stopping]


class _PlanCache:
    """The plans of a rule, remembered by state and by interval of the draw."""

    def __init__(self, rule: Oer | Team, like: Pool, ram: MemoryLimit) -> None:
        self._rule, self._like, self._uses_draw = rule, like, rule.uses_draw
        agents = like.coalition.size
        outcomes = needs.most_outcomes(rule.team, agents) if isinstance(rule, Oer) else agents
        batch = batch_size(rule.settings, outcomes, agents)
        self._cuts = Cache(self._find_cuts, ram, batch)
        self._plans = Cache(self._find_plans, ram, batch)

    def cuts(self, pool: Pool) -> Floats:
        if not self._uses_draw:
            return np.empty((len(pool.pulls), 0))
        return self._cuts.get(pool.round, states.pack(pool))

    def plan(self, pool: Pool, draws: Floats) -> Plan:
        keys = states.pack(pool)
        if self._uses_draw:
            passed = (self._cuts.get(pool.round, keys) <= draws[:, None]).sum(1, dtype=np.int32)
            keys = np.hstack([keys, passed[:, None]])
        rows, agents = self._plans.get(pool.round, keys), self._like.coalition.size
        return Plan(np.ascontiguousarray(rows[:, :agents]), np.ascontiguousarray(rows[:, agents:]))

    def _find_cuts(self, round: int, keys: Ints) -> Floats:
        return distinct_cuts(self._rule.cuts(states.unpack(round, keys, self._like)))

    def _find_plans(self, round: int, keys: Ints) -> Ints:
        pool, draws = states.unpack(round, keys, self._like), np.zeros(len(keys))
        if self._uses_draw:
            edges = np.pad(self.cuts(pool), [(0, 0), (1, 1)], constant_values=(0, 1))
            draws = np.take_along_axis(edges, keys[:, -1:] + np.arange(2), axis=1).mean(axis=1)
        return np.hstack(self._rule.plan(pool, draws), dtype=np.int32)
