"""OER for an index team under a Beta prior, whose decisions one dense pass has made."""

from functools import cached_property

import numpy as np

from caos_agents.planning import states
from caos_agents.planning.dense.oer_pass import OerPass
from caos_agents.planning.planner import Plan, Pool
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.lockstep import LockStepOer
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.teams.builtin import IndexTeam
from caos_env.arrays import Bools, Floats


class DenseOer(LockStepOer):
    """Looks its decisions up, and works out those that the pass didn't keep."""

    def __init__(self, team: IndexTeam, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        super().__init__(team, solo, efficient, ram)
        self._arguments = team, efficient, ram

    @cached_property
    def _pass(self) -> OerPass:
        return OerPass(*self._arguments)

    def opening_values(self) -> Floats:
        return self._pass.opening_values

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        gain, seen = np.empty(len(pool.pulls), bool), pool.pulls.sum(axis=1)
        size = int(pool.coalition[0].sum())
        for total in np.unique(seen).tolist():
            rows = seen == total
            kept = self._pass.stays(size, pool.round, pool.pulls[rows], pool.totals[rows])
            gain[rows] = (
                super()._all_gain(*states.take_both(pool, plan, rows)) if kept is None else kept
            )
        return gain
