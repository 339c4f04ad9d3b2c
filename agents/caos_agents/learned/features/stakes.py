"""What the planner's tables say is at stake in a round, as inputs for a learner.

A profitable departure is often worth a thousandth of the payoff, and the stopping rule's value is
too jagged for a network to fit so finely. These figures come from the tables that her guide reads
anyway. They say nothing of how the others would answer a departure: she has to learn that.
"""

import numpy as np

from caos_agents.learned.features.observed import reward_unit
from caos_agents.planning import ExactPlanner, Plan, Pool, states
from caos_agents.planning.sizing.needs import most_outcomes
from caos_agents.planning.sparse.memo import Cache
from caos_agents.planning.sparse.outcomes import batch_size, move_of, outcomes
from caos_agents.scripted import Caos, Mechanism, Memory
from caos_env import View
from caos_env.arrays import Floats, Ints

#: Smaller figures are shown in proportion, and larger ones by their logarithm.
_UNIT = 0.02
#: A planner's last digits may depend on what it was asked first.
_DIGITS = 6


def stopping_planner(mechanism: Mechanism) -> ExactPlanner | None:
    """Its planner, if it consults an exact OER or EOER, whose tables are then there to be read."""
    planner, stops = mechanism.planner, isinstance(mechanism, Caos) and mechanism.stopping
    return planner if stops and isinstance(planner, ExactPlanner) else None


class Stakes:
    """For a member of a coalition, two kinds of figure, both 0 for anyone else.

    By arm: what B would gain by pulling it in place of the advised arm. Then one more: by how much
    she expects the stopping rule's value to exceed B's, once this round's rewards are pooled.
    """

    def __init__(self, planner: ExactPlanner) -> None:
        self._planner, self._settings = planner, planner.settings
        self._like, agents = planner.opening, planner.settings.agents
        self._scale = reward_unit(self._settings.prior)
        most = max(
            most_outcomes(planner.team, agents),
            self._settings.tally.values.size * self._settings.arms,
        )
        self._cache = Cache(self._find, planner.budget, batch_size(self._settings, most, agents))

    def read(self, view: View, guide: Memory) -> Floats:
        """`[episodes, arms + 1]`, once the `guide` has chosen this round's arms."""
        stakes = np.zeros((view.episodes, self._settings.arms + 1))
        rows = np.flatnonzero(guide.coalition[:, view.seat])
        if len(rows) and view.round < self._settings.horizon:
            pool = Pool(view.round, guide.pulls, guide.totals, guide.coalition, guide.team)
            seats = np.full((len(rows), 1), view.seat, np.int32)
            keys = np.hstack([seats, guide.arms[rows], states.pack(states.take(pool, rows))])
            stakes[rows] = self._cache.get(view.round, keys)
        return stakes

    def _find(self, round: int, keys: Ints) -> Floats:
        planner, prior, count = self._planner, self._settings.prior, len(keys)
        first = 1 + self._settings.agents
        seats, arms = keys[:, 0], keys[:, 1:first].copy()
        pool = states.unpack(round, keys[:, first:], self._like)
        after = outcomes(prior, pool.pulls, pool.totals, move_of(arms, prior.arms))
        staying = planner.oer_values(after.pool(round + 1, Plan(arms, pool.memory)))
        lead = staying[np.arange(len(staying)), seats[after.origin]]
        lead -= planner.solo_values(round + 1, after.pulls, after.totals)
        by_arm, every = self._solo_action_values(pool), np.arange(count)
        by_arm -= by_arm[every, arms[every, seats], None]
        stakes = np.column_stack([by_arm, np.bincount(after.origin, after.odds * lead, count)])
        squashed: Floats = np.arcsinh((stakes / self._scale).round(_DIGITS) / _UNIT)
        return squashed

    def _solo_action_values(self, pool: Pool) -> Floats:
        prior = self._settings.prior
        moves = np.tile(np.eye(prior.arms, dtype=np.int32), (len(pool.pulls), 1))
        pulls = pool.pulls.repeat(prior.arms, axis=0)
        after = outcomes(prior, pulls, pool.totals.repeat(prior.arms, axis=0), moves)
        values = self._planner.solo_values(pool.round + 1, after.pulls, after.totals)
        later = np.bincount(after.origin, after.odds * values, len(moves))
        return prior.posterior_means(pool.pulls, pool.totals) + later.reshape(-1, prior.arms)
