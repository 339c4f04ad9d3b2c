"""The `broadcast` equilibrium: agent 0 plays B and tells all, and the rest listen in silence."""

import numpy as np

from caos_agents.planning.planner import TIE
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit, require_bernoulli
from caos_agents.planning.solo import make_solo, solo_need
from caos_agents.planning.sparse.memo import Memo, bytes_each
from caos_agents.planning.sparse.outcomes import batch_size
from caos_agents.planning.states import lowest_argmax, pack_counts, unpack_counts
from caos_env.arrays import Floats, Ints
from caos_env.settings import Settings


class Listener:
    """The best play of an agent who hears the leader's rewards, and is heard by nobody.

    She keeps the leader's evidence apart from her own, since it tells what he will pull next.
    """

    def __init__(self, settings: Settings, *, memory_limit: float | None = None) -> None:
        require_bernoulli(settings)
        self.settings, ram = settings, MemoryLimit(memory_limit, approximable=False)
        ram.require("a listener's best play", settings, self._need)
        self._leader = make_solo(settings, ram)
        self._answers = Memo(self._best, ram, batch_size(settings, 8 * settings.arms))

    def arms(
        self,
        round: int,
        leader_pulls: Ints,
        leader_totals: Floats,
        own_pulls: Ints,
        own_totals: Floats,
    ) -> Ints:
        """Her best arm, as `[episodes]` int32. Her own evidence doesn't include the leader's."""
        pulls, totals = np.hstack([leader_pulls, own_pulls]), np.hstack([leader_totals, own_totals])
        return self._answers.get(round, pack_counts(pulls, totals))[:, 1].astype(np.int32)

    def value(self) -> float:
        """Her expected payoff."""
        return float(self._answers.get(1, np.zeros((1, 2 * self.settings.arms), np.int32))[0, 0])

    def _need(self, _agents: int, horizon: int) -> float:
        hers = counting.states(self.settings.arms, horizon - 1)
        his = np.minimum(hers, 2.0 ** np.arange(horizon).clip(max=100))  # His arms are fixed by B.
        listening = float((hers * his).sum()) * bytes_each(2 * self.settings.arms, 16)
        return listening + solo_need(self.settings.prior, horizon)

    def _best(self, round: int, keys: Ints) -> Floats:
        """The value and the arm of each state. Columns hold the leader's arms, then her own."""
        pulls, totals = unpack_counts(keys)
        values = self._means(pulls, totals)
        if round < self.settings.horizon:
            values = values + self._later(round, pulls, totals)
        return np.column_stack([values.max(axis=1), lowest_argmax(values, TIE)])

    def _later(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """Her expected payoff after this round, for each arm that she might pull in it."""
        arms = self.settings.arms
        his = self._leader.choices(round, pulls[:, :arms], totals[:, :arms]).repeat(arms)
        hers = np.tile(np.arange(arms, 2 * arms), len(pulls))
        pulls, totals, odds = pulls.repeat(arms, 0), totals.repeat(arms, 0), np.ones(len(his))
        for column in (his, hers):
            cell = np.arange(len(odds)), np.resize(column, len(odds))
            mean = self._means(pulls, totals)[cell[0], cell[1] % arms]
            won = totals.copy()
            pulls[cell] += 1
            won[cell] += 1
            pulls, totals = np.vstack([pulls, pulls]), np.vstack([totals, won])
            odds = np.concatenate([odds * (1 - mean), odds * mean])
        later = self._answers.get(round + 1, pack_counts(pulls, totals))[:, 0]
        expected: Floats = (odds * later).reshape(4, -1, arms).sum(axis=0)
        return expected

    def _means(self, pulls: Ints, totals: Floats) -> Floats:
        arms = self.settings.arms
        pooled = pulls[:, :arms] + pulls[:, arms:], totals[:, :arms] + totals[:, arms:]
        return self.settings.prior.posterior_means(*pooled)
