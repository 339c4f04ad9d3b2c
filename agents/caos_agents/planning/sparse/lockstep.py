"""OER for symmetric teams, where one number decides for the whole coalition.

Subsets of one size are alike, and the first of them wins, so a coalition shrinks from the back. Its
last member is left with the solo value whenever it breaks up, and the others with at least that.
So every member gains if she does, and her value is the coalition's EOER value.
"""

import numpy as np

from caos_agents.planning import states
from caos_agents.planning.oer import Oer
from caos_agents.planning.planner import TIE, Plan, Pool, telling_costs
from caos_agents.planning.settling import has_remote_states
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sizing.needs import most_outcomes
from caos_agents.planning.sparse.beliefs import BeliefSearch
from caos_agents.planning.sparse.memo import Memo
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import add_up, batch_size, move_of, outcomes
from caos_agents.planning.team import Team, distinct_cuts, intervals
from caos_env.arrays import Bools, Floats, Ints


class LockStepOer(Oer):
    """Remembers the last member's value, by the size of the coalition and not by who is in it."""

    def __init__(self, team: Team, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        super().__init__(team, solo, efficient, ram)
        batch = batch_size(self.settings, most_outcomes(team, self.settings.agents))
        self._last_values = Memo(self._expected_last, ram, batch)
        settings, self._best_team = self.settings, None
        if has_remote_states(settings.prior, settings.agents, settings.horizon):
            moves = settings.agents * np.eye(settings.arms, dtype=np.int32)
            self._best_team = BeliefSearch(settings.prior, moves, settings.agents, ram)

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        return self._last_member(pool, plan)[0]

    def _last_member(self, pool: Pool, plan: Plan) -> tuple[Bools, Floats]:
        """Whether she gains by following the plan, and her value either way."""
        prior = self.settings.prior
        value = self.solo.values(pool.round, pool.pulls, pool.totals)
        gain = self._most_rho(pool, plan) > value + TIE
        if self._best_team and gain.any():
            most = self._rho_at_best(self._best_team, *states.take_both(pool, plan, gain))
            gain[gain] = most > value[gain] + TIE
        if gain.any():
            pool, plan = states.take_both(pool, plan, gain)
            move = move_of(plan.arms, prior.arms)
            after = outcomes(prior, pool.pulls, pool.totals, move)
            carried = np.column_stack([plan.memory, move.sum(axis=1, dtype=np.int32)])
            later = self._last(pool.round + 1, after.pulls, after.totals, carried, after.origin)
            now = prior.posterior_means(pool.pulls, pool.totals)[move > 0]
            now -= telling_costs(self.settings, plan.arms)
            rho, rows = now + after.expect(later, len(now))[:, 0], np.flatnonzero(gain)
            gain[rows] = rho > value[rows] + TIE
            value[gain] = rho[gain[rows]]
        return gain, value

    def _rho_at_best(self, best_team: BeliefSearch, pool: Pool, plan: Plan) -> Floats:
        """A closer bound on her rho: after this round, everyone plays the best lock-step plan."""
        prior, move = self.settings.prior, move_of(plan.arms, self.settings.arms)
        after = outcomes(prior, pool.pulls, pool.totals, move)
        rounds = self.settings.horizon - pool.round
        later = best_team.values(rounds, after.pulls, after.totals, rough=True)
        now: Floats = prior.posterior_means(pool.pulls, pool.totals)[move > 0]
        return now + after.expect(later[:, None].copy(), len(now))[:, 0]

    def _last(self, round: int, pulls: Ints, totals: Floats, carried: Ints, rows: Ints) -> Floats:
        """Her value before the draw. `carried[rows]` is the team's memory, and then its size."""
        if round == self.settings.horizon:
            return self.solo.values(round, pulls, totals)[:, None]
        nobody = np.empty((len(pulls), 0), bool)
        keys = self._key(Pool(round, pulls, totals, nobody, carried.take(rows, axis=0)))
        return self._last_values.get(round, keys)

    def _expected_last(self, round: int, keys: Ints) -> Floats:
        words, coalition = (
            self.settings.tally.columns,
            np.arange(self.settings.agents) < keys[:, -1:],
        )
        counts = states.unpack_counts(keys[:, :words], self.settings.arms)
        pool = Pool(round, *counts, coalition, keys[:, words:-1])
        if not self.uses_draw:
            return self._last_member(pool, self.team.plan(pool, np.zeros(len(keys))))[1][:, None]
        rows, draws, odds = intervals(distinct_cuts(self.team.cuts(pool)))
        pool = states.take(pool, rows)
        _, values = self._last_member(pool, self.team.plan(pool, draws))
        return add_up(rows, odds, values[:, None], np.zeros((len(keys), 1)))
