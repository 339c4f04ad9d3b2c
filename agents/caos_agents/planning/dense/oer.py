"""OER for an index team under a Beta prior, whose decisions one dense pass has made."""

from functools import cached_property

import numpy as np

from caos_agents.planning import states
from caos_agents.planning.dense.oer_pass import STEPS_A_STATE, OerPass, widening_costs
from caos_agents.planning.planner import Plan, Pool
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.lockstep import LockStepOer
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.teams.builtin import IndexTeam
from caos_env.arrays import Bools, Floats

#: Of the memory that is still free, the share that widening the pass may take.
_WIDENING_SHARE = 0.5


class DenseOer(LockStepOer):
    """Looks its decisions up, and works out those that the pass didn't keep.

    A mechanism that carries on after a missing reward asks about pools that compliance never
    reaches. Once those have cost as much as a pass over all of them would, that pass is run.
    """

    team: IndexTeam

    def __init__(self, team: IndexTeam, solo: Optimum, efficient: bool, ram: MemoryLimit) -> None:
        super().__init__(team, solo, efficient, ram)
        self._ram = ram
        #: By size of coalition: the bytes and steps of a wider pass, or None once it has run.
        self._widenings: dict[int, tuple[float, float] | None] = {}

    @cached_property
    def _pass(self) -> OerPass:
        return OerPass(self.team, self.efficient, self._ram)

    def opening_values(self) -> Floats:
        with self._ram.lock:
            return self._pass.opening_values

    def _all_gain(self, pool: Pool, plan: Plan) -> Bools:
        with self._ram.lock:
            return self._looked_up(pool, plan)

    def _looked_up(self, pool: Pool, plan: Plan) -> Bools:
        gain, seen = np.empty(len(pool.pulls), bool), pool.pulls.sum(axis=1)
        size = int(pool.coalition[0].sum())
        for total in np.unique(seen).tolist():
            rows = seen == total
            asked = size, pool.round, pool.pulls[rows], pool.totals[rows]
            if (kept := self._pass.stays(*asked)) is None and self._widened(size):
                kept = self._pass.stays(*asked)
            gain[rows] = (
                super()._all_gain(*states.take_both(pool, plan, rows)) if kept is None else kept
            )
        return gain

    def _widened(self, size: int) -> bool:
        """Widen the pass to all pools of a coalition of this size, if that now pays and fits."""
        if size not in self._widenings:
            self._widenings[size] = widening_costs(self.team, size)
        if (costs := self._widenings[size]) is None:
            return False
        need, steps = costs
        free = self._ram.limit - self._ram.used
        if STEPS_A_STATE * self._last_values.size < steps or need > _WIDENING_SHARE * free:
            return False
        self._pass.widen(size)
        self._widenings[size] = None
        return True
