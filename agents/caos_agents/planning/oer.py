"""OER and EOER, the paper's stopping rules, for any prior and any team."""

import itertools
from collections.abc import Iterator

import numpy as np

from caos_agents.planning import prior_traits, states
from caos_agents.planning.planner import OUT, TIE, Plan, Pool, telling_costs
from caos_agents.planning.settling import remote
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sizing.needs import most_outcomes
from caos_agents.planning.sparse.memo import Memo
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import add_up, batch_size, move_of, outcomes, worst_arms
from caos_agents.planning.team import Team, distinct_cuts, intervals
from caos_agents.planning.teams.builtin import ignores_names
from caos_env.arrays import Bools, Floats, Ints


class Oer:
    """Who stays, and what each agent can then expect. With `efficient`, this is EOER."""

    def __init__(self, team: Team, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        self.team, self.solo, self.efficient = team, solo, efficient
        self.settings = settings = team.settings
        self.uses_draw, self._renames = team.uses_draw, ignores_names(team)
        self._like = states.opening(settings, team.memory_size)
        batch = batch_size(settings, most_outcomes(team, settings.agents), settings.agents)
        self._values = Memo(self._expected_values, ram, batch)

    def plan(self, pool: Pool, draws: Floats) -> Plan:
        """The first subset in which every member gains follows A. The empty set is the last."""
        arms, memory = np.full(pool.coalition.shape, OUT, np.int32), pool.memory.copy()
        undecided = np.ones(len(draws), bool)
        for rows, subset in self._subsets(pool, undecided):
            trial = states.take(pool, rows)._replace(coalition=subset)
            plan = self.team.plan(trial, draws[rows])
            qualifies = self._all_gain(trial, plan)
            settled = rows[qualifies]
            arms[settled], memory[settled] = plan.arms[qualifies], plan.memory[qualifies]
            undecided[settled] = False
        return Plan(arms, memory)

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        """Whether every member's rho is strictly above the solo value."""
        bar = self.solo.values(pool.round, pool.pulls, pool.totals) + TIE
        gain = self._most_rho(pool, plan) > bar
        rho = self._rho(*states.take_both(pool, plan, gain))
        gain[gain] = ((rho > bar[gain, None]) | ~pool.coalition[gain]).all(axis=1)
        return gain

    def _rho(self, pool: Pool, plan: Plan) -> Floats:
        """A member's payoff from following the plan now, and OER from the next round on."""
        prior = self.settings.prior
        now = np.take_along_axis(prior.posterior_means(pool.pulls, pool.totals), plan.arms, axis=1)
        if not len(now):
            return now
        now -= telling_costs(self.settings, plan.arms)[:, None]
        after = outcomes(prior, pool.pulls, pool.totals, move_of(plan.arms, prior.arms))
        return now + after.expect(self.values(after.pool(pool.round + 1, plan)), len(now))

    def _expected_values(self, round: int, keys: Ints) -> Floats:
        """Members get rho and everyone else the solo value, averaged over the draw."""
        rows, draws, odds = intervals(self.cuts(pool := states.unpack(round, keys, self._like)))
        pool = states.take(pool, rows)
        plan, values = self.plan(pool, draws), self._alone(pool)
        members = plan.arms != OUT
        together = members.any(axis=1)
        values[members] = self._rho(*states.take_both(pool, plan, together))[members[together]]
        return add_up(rows, odds, values, np.zeros((len(keys), self.settings.agents)))

    def values(self, pool: Pool) -> Floats:
        """Each agent's OER value before the draw."""
        if pool.round >= self.settings.horizon:
            return self._alone(pool)
        return self._values.get(pool.round, self._key(pool))

    def opening_values(self) -> Floats:
        """Each agent's OER value in round 1."""
        values: Floats = self.values(self._like)[0]
        return values

    def cuts(self, pool: Pool) -> Floats:
        """The draws at which the plan of any subset changes, ascending and padded with 1."""
        cuts = np.empty((len(pool.pulls), 0))
        if self.uses_draw:
            for rows, subset in self._subsets(pool, np.ones(len(cuts), bool)):
                some = self.team.cuts(states.take(pool, rows)._replace(coalition=subset))
                more = np.ones((len(cuts), some.shape[1]))
                more[rows] = some
                cuts = distinct_cuts(np.hstack([cuts, more]))
        return cuts

    def _subsets(self, pool: Pool, wanted: Bools) -> Iterator[tuple[Ints, Bools]]:
        """The subsets of each row's coalition in OER's order, for as long as the row is wanted.

        Nobody gains in the last round, or in a coalition of one, so those are left out.
        """
        sizes, rank = pool.coalition.sum(axis=1), pool.coalition.cumsum(axis=1) - 1
        largest = int(sizes.max(initial=0)) if pool.round < self.settings.horizon else 0
        for size in range(largest, 1, -1):
            # Under a symmetric team, all subsets of one size qualify or none does.
            among = size if self.efficient or self.team.symmetric else largest
            for ranks in itertools.combinations(range(among), size):
                fits = sizes == size if self.efficient else sizes > ranks[-1]
                if len(rows := np.flatnonzero(fits & wanted)):
                    chosen = np.bincount(ranks, minlength=largest) > 0
                    yield rows, pool.coalition[rows] & chosen[rank[rows]]
                elif not wanted.any():
                    return

    def _most_rho(self, pool: Pool, plan: Plan) -> Floats:
        """A bound on the lowest rho, which spares most hopeless subsets a look at their future.

        No coalition forms in a remote state, or a long game would have no end of them.
        """
        prior, later = self.settings.prior, self.settings.horizon - pool.round
        now, members = worst_arms(prior.posterior_means(pool.pulls, pool.totals), plan.arms)
        now = now - telling_costs(self.settings, plan.arms)
        most = now + later * prior_traits.ceiling(prior, pool.pulls, pool.totals, members * later)
        return np.where(remote(self.settings, pool.pulls, pool.totals), -np.inf, most)

    def _alone(self, pool: Pool) -> Floats:
        solo_value = self.solo.values(pool.round, pool.pulls, pool.totals)
        return solo_value[:, None].repeat(self.settings.agents, axis=1)

    def _key(self, pool: Pool) -> Ints:
        keys = states.pack(pool)
        return states.rename_arms(keys, self.settings.arms, False) if self._renames else keys
