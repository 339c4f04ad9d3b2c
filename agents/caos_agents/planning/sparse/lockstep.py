"""OER for symmetric teams, where one number decides for the whole coalition.

Subsets of one size are alike, and the first of them wins, so a coalition shrinks from the back. Its
last member is left with the solo value whenever it breaks up, and the others with at least that.
So every member gains if she does, and her value is the coalition's EOER value.

In a long game under a finite prior, her value is a range. At each *level* of care, a state is left
with a range whose width grows with its `_surprise`. A decision goes up the levels until her
range lies on one side of the solo value's.
"""

from collections import defaultdict
from functools import cached_property, partial

import numpy as np

from caos_agents.planning import settling, states
from caos_agents.planning.obedience import play_out
from caos_agents.planning.oer import Oer
from caos_agents.planning.planner import TIE, Plan, Pool, telling_costs
from caos_agents.planning.prior_traits import expected_best
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sizing.needs import most_outcomes
from caos_agents.planning.sparse.beliefs import BeliefSearch
from caos_agents.planning.sparse.memo import KeyTable, Memo
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import Outcomes, add_up, batch_size, move_of, outcomes
from caos_agents.planning.team import Team, distinct_cuts, intervals
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import InstancePrior

#: Each level narrows the ranges by e to this power.
_FINER = 3.0
#: A decision starts at the level where its own range may be so many times one round's regret.
_FIRST_WIDTH = 3.0
#: How closely the best lock-step plan is valued, for each round left.
_ROUGHLY = 1e-3


class LockStepOer(Oer):
    """Remembers the last member's value, by the size of the coalition and not by who is in it."""

    def __init__(self, team: Team, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        super().__init__(team, solo, efficient, ram)
        batch = batch_size(self.settings, most_outcomes(team, self.settings.agents))
        self._last_values = Memo(self._expected_last, ram, batch)

    def share_with(self, other: "LockStepOer") -> None:
        """OER and EOER ask the same of each coalition, so one may use the other's answers."""
        self._last_values = other._last_values

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        return self._last_member(pool, plan)[0]

    def _last_member(self, pool: Pool, plan: Plan) -> tuple[Bools, Floats]:
        """Whether she gains by following the plan, and her value either way."""
        value = self.solo.values(pool.round, pool.pulls, pool.totals)
        gain = self._most_rho(pool, plan) > value + TIE
        if gain.any():
            rows = np.flatnonzero(gain)
            rho = self._last_rho(*states.take_both(pool, plan, gain))[:, 0]
            gain[rows] = rho > value[rows] + TIE
            value[gain] = rho[gain[rows]]
        return gain, value

    def _last_rho(self, pool: Pool, plan: Plan, *extra: Ints) -> Floats:
        """Her rho. The `extra` columns are handed on to the keys of the next round."""
        now, after = self._step(pool, plan)
        sizes = pool.coalition.sum(axis=1, dtype=np.int32)
        carried = np.column_stack([plan.memory, sizes, *extra]).take(after.origin, axis=0)
        later = self._last(pool.round + 1, after.pulls, after.totals, carried)
        return now[:, None] + after.expect(later, len(now))

    def _step(self, pool: Pool, plan: Plan) -> tuple[Floats, Outcomes]:
        """What she can expect in this round, and what the round may bring."""
        prior, move = self.settings.prior, move_of(plan.arms, self.settings.arms)
        now = prior.posterior_means(pool.pulls, pool.totals)[move > 0]
        now -= telling_costs(self.settings, plan.arms)
        return now, outcomes(prior, pool.pulls, pool.totals, move)

    def _last(self, round: int, pulls: Ints, totals: Floats, carried: Ints) -> Floats:
        """Her value before the draw. `carried` is the team's memory, and then its size."""
        if round == self.settings.horizon:
            return self.solo.values(round, pulls, totals)[:, None]
        return self._last_values.get(round, self._last_key(pulls, totals, carried))

    def _last_key(self, pulls: Ints, totals: Floats, carried: Ints) -> Ints:
        return self._key(Pool(0, pulls, totals, np.empty((len(pulls), 0), bool), carried))

    def _pool_of(self, round: int, keys: Ints) -> Pool:
        words = self.settings.tally.columns
        end = words + self.team.memory_size
        coalition = np.arange(self.settings.agents) < keys[:, end, None]
        counts = states.unpack_counts(keys[:, :words], self.settings.arms)
        return Pool(round, *counts, coalition, keys[:, words:end])

    def _expected_last(self, round: int, keys: Ints) -> Floats:
        pool = self._pool_of(round, keys)
        if not self.uses_draw:
            return self._after_draw(pool, self.team.plan(pool, np.zeros(len(keys))), keys)
        rows, draws, odds = intervals(distinct_cuts(self.team.cuts(pool)))
        pool = states.take(pool, rows)
        values = self._after_draw(pool, self.team.plan(pool, draws), keys[rows])
        return add_up(rows, odds, values, np.zeros((len(keys), values.shape[1])))

    def _after_draw(self, pool: Pool, plan: Plan, keys: Ints) -> Floats:
        return self._last_member(pool, plan)[1][:, None]


class LongLockStepOer(LockStepOer):
    """The same in a game that has remote states. A key ends with its level."""

    def __init__(self, team: Team, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        super().__init__(team, solo, efficient, ram)
        settings, prior = self.settings, self.settings.prior
        assert settling.has_remote_states(prior, settings.agents, settings.horizon)
        self._best_teams: dict[int, BeliefSearch] = {}
        self._ram, self._close = ram, 4 * settling.finest(prior, settings.horizon)
        words = settings.tally.columns + team.memory_size + 2
        #: By round and by whether she gains: the cases that have been decided.
        self._decided: dict[tuple[int, bool], KeyTable] = defaultdict(partial(KeyTable, words, ram))

    def share_with(self, other: LockStepOer) -> None:
        assert isinstance(other, LongLockStepOer)
        super().share_with(other)
        self._best_teams, self._decided = other._best_teams, other._decided

    def values(self, pool: Pool) -> Floats:
        if pool.round == 1 and (states.pack(pool) == states.pack(self._like)).all():
            return np.tile(self._opening_values, (len(pool.pulls), 1))
        return super().values(pool)

    @cached_property
    def _opening_values(self) -> Floats:
        """Found forwards, since most of the states that a coalition can reach are too unlikely."""
        return play_out(self, self._ram).payoffs

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        cases = self._cases(pool, plan)
        gain, lose = (self._decided[pool.round, each].holds(cases) for each in (True, False))
        doubt = ~(gain | lose)
        if not doubt.any():
            return gain
        rows, (pool, plan) = np.flatnonzero(doubt), states.take_both(pool, plan, doubt)
        prior, known = self.settings.prior, (pool.pulls, pool.totals)
        regret = expected_best(prior, *known) - states.row_max(prior.posterior_means(*known))
        width = _FIRST_WIDTH * np.maximum(regret, settling.NEGLIGIBLE)
        levels = np.ceil((self._surprise(pool) - np.log(width)) / _FINER)
        while len(rows):
            gain[rows], doubt, _ = self._judge(pool, plan, levels.astype(np.int32))
            pool, plan = states.take_both(pool, plan, doubt)
            rows, levels = rows[doubt], levels[doubt] + 1
        return gain

    def _after_draw(self, pool: Pool, plan: Plan, keys: Ints) -> Floats:
        return self._judge(pool, plan, keys[:, -1])[2]

    def _surprise(self, pool: Pool) -> Floats:
        """The log of how much likelier the rewards would be if the arms never taught anything."""
        prior = self.settings.prior
        assert isinstance(prior, InstancePrior)
        counts = prior.tally.counts(pool.pulls, pool.totals).reshape(len(pool.pulls), -1)
        laws = np.einsum("i,iav->av", prior.probabilities, prior.instance_laws).clip(1e-300)
        odds = (prior.log_odds - np.log(laws)).reshape(-1, laws.size)
        return -states.row_max(np.einsum("sc,ic->si", counts, odds) + prior.log_weights).clip(-1e6)

    def _judge(self, pool: Pool, plan: Plan, levels: Ints) -> tuple[Bools, Bools, Floats]:
        """Whether she surely gains, whether that is in doubt, and the range of her value."""
        cases = self._cases(pool, plan)
        within = np.exp((self._surprise(pool) - _FINER * levels).clip(-100, 100))
        alone = self.solo.ranges(pool.round, pool.pulls, pool.totals, within)
        # The first column needn't bound her rho, since her value is never below it.
        rho = np.column_stack([alone[:, 0], np.maximum(self._most_rho(pool, plan), alone[:, 0])])
        lost = self._decided[pool.round, False].holds(cases)
        rho[lost] = alone[lost, :1]
        bar = alone[:, 0] + np.maximum(within, TIE)
        if (hopeful := rho[:, 1] > bar).any():
            rho[hopeful, 1] = self._rho_at_best(*states.take_both(pool, plan, hopeful))
        if (hopeful := rho[:, 1] > bar).any():
            rho[hopeful] = self._last_rho(*states.take_both(pool, plan, hopeful), levels[hopeful])

        most, least = rho[:, 1] - alone[:, 0], rho[:, 0] - alone[:, 1]
        doubt = (most > TIE) & (least <= TIE) & (most - least > self._close)
        doubt &= within > settling.NEGLIGIBLE**2
        gain = ~doubt & (rho[:, 1] > alone[:, 1] + TIE)
        self._decided[pool.round, True].number(cases[gain])
        self._decided[pool.round, False].number(cases[~(gain | doubt)])
        either = np.where(doubt[:, None], np.maximum(alone, rho - [TIE, 0]), alone)
        return gain, doubt, np.where(gain[:, None], rho, either)

    def _cases(self, pool: Pool, plan: Plan) -> Ints:
        """A key for all that a decision turns on. Where arms have no names, counts name the arm."""
        arm = plan.arms.max(axis=1)
        if self._renames:
            arm = states.pack_counts(pool.pulls, pool.totals)[np.arange(len(arm)), arm]
        carried = np.column_stack([plan.memory, pool.coalition.sum(axis=1, dtype=np.int32), arm])
        return self._last_key(pool.pulls, pool.totals, carried)

    def _rho_at_best(self, pool: Pool, plan: Plan) -> Floats:
        """A closer bound on her rho: after this round, everyone plays the best lock-step plan."""
        (now, after), rounds = self._step(pool, plan), self.settings.horizon - pool.round
        sizes, later = pool.coalition.sum(axis=1)[after.origin], np.empty((len(after.odds), 2))
        for size in np.unique(sizes).tolist():
            rows = sizes == size
            known = after.pulls[rows], after.totals[rows]
            later[rows] = self._best_team(size).ranges(rounds, *known, _ROUGHLY * rounds)
        return now + after.expect(later, len(now))[:, 1]

    def _best_team(self, size: int) -> BeliefSearch:
        if size not in self._best_teams:
            prior, moves = self.settings.prior, size * np.eye(self.settings.arms, dtype=np.int32)
            assert isinstance(prior, InstancePrior)
            self._best_teams[size] = BeliefSearch(prior, moves, size, self._ram)
        return self._best_teams[size]

    def _last(self, round: int, pulls: Ints, totals: Floats, carried: Ints) -> Floats:
        if round == self.settings.horizon:
            return self.solo.ranges(round, pulls, totals, 0.0)
        return super()._last(round, pulls, totals, carried)
