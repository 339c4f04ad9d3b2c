"""B's values under a Beta prior, for whole layers of states at once.

States that would end with as many pulls in all share one backward induction. It costs far more than
solving one state afresh, and far less than solving thousands. So it is run once the states asked
about have cost as much as it does.
"""

from collections import Counter, OrderedDict

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.dense.lattice import Lattice
from caos_agents.planning.dense.solo_values import solo_step
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.support.threads import Crew
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import BetaPrior

#: Of the memory limit: for all the layers kept, and for those from one induction.
_ALL_KEPT, _KEPT_OF_ONE = 1 / 10, 1 / 400
#: Laying out a layer takes as long as solving this many states.
_LAYOUT_STATES = 100_000


class SoloCache:
    """The layers that were last asked for, by round and by pulls in all."""

    def __init__(self, prior: BetaPrior, horizon: int, ram: MemoryLimit) -> None:
        self._prior, self._horizon, self._ram = prior, horizon, ram
        self._lattice = Lattice(prior.arms, prior_traits.exchangeable(prior), ram)
        self._kept: OrderedDict[tuple[int, int], Floats] = OrderedDict()
        self._spent: Counter[int] = Counter()

    def serve(self, round: int, seen: Ints) -> Bools:
        """Which states, with so many pulls `seen`, to ask about. The caller solves the rest."""
        totals, which, counts = np.unique(seen, return_inverse=True, return_counts=True)
        pairs = zip(totals.tolist(), counts.tolist(), strict=True)
        return np.array([self._pays(round, *pair) for pair in pairs], np.bool_)[which]

    def values(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """B's expected payoff from this round on."""
        values, seen = np.empty(len(pulls)), pulls.sum(axis=1)
        for total in np.unique(seen).tolist():
            if (round, total) not in self._kept:
                self._induct(round, total)
            self._kept.move_to_end((round, total))
            rows = np.flatnonzero(seen == total)
            places = self._lattice[total].places(pulls[rows], totals[rows])
            values[rows] = self._kept[round, total][places]
        return values

    def _pays(self, round: int, total: int, states: int) -> bool:
        if (round, total) in self._kept:
            return True
        later, arms = self._horizon - round, self._prior.arms
        self._spent[total + later] += int(states * counting.splits(later, 2 * arms + 1))
        if self._spent[total + later] < later * _LAYOUT_STATES:
            return False
        sizes = counting.states(arms, total + later, merged=self._lattice.merged)[total:]
        fits = 8 * sizes[-1] < self._ram.limit * _ALL_KEPT / 4
        return bool(fits and self._spent[total + later] >= sizes.sum())

    def _induct(self, round: int, total: int) -> None:
        """Solve back from the last round, and keep the layers nearest to this one."""
        prior, end = self._prior, total + self._horizon - round
        wins, sizes = prior.alpha[None], (prior.alpha + prior.beta)[None]
        layers = [self._lattice[pulls] for pulls in range(total, end + 1)]
        taken = 8 * np.cumsum([layer.size for layer in layers])
        kept, later = max(1, taken.searchsorted(self._ram.limit * _KEPT_OF_ONE)), None
        with Crew() as crew:
            for ahead, layer in reversed(list(enumerate(layers))):
                values = np.empty((1, layer.size))
                crew.share(solo_step(layer, wins, sizes, later, values), layer.size)
                later = values
                if ahead < kept:
                    self._kept[round + ahead, total + ahead] = values[0]
        self._kept.move_to_end((round, total))
        self._spent[end] = 0
        held = sum(values.nbytes for values in self._kept.values())
        while held > self._ram.limit * _ALL_KEPT and len(self._kept) > 1:
            held -= self._kept.popitem(last=False)[1].nbytes
