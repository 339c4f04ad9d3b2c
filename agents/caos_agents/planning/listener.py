"""The `broadcast` equilibrium: agent 0 plays B and tells all, and the rest listen in silence."""

import numpy as np

from caos_agents.planning.planner import TIE
from caos_agents.planning.prior_traits import widths
from caos_agents.planning.questions import checked_counts
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit, require_countable
from caos_agents.planning.solo import make_solo, solo_need
from caos_agents.planning.sparse.memo import Memo, bytes_each
from caos_agents.planning.sparse.outcomes import batch_size, outcomes
from caos_agents.planning.states import lowest_argmax, pack_counts, unpack_counts
from caos_env.arrays import Floats, Ints
from caos_env.settings import Settings
from caos_env.support.errors import CaosError


class Listener:
    """The best play of an agent who hears the leader's rewards, and is heard by nobody.

    She keeps the leader's evidence apart from her own, since it tells what he will pull next.
    """

    def __init__(self, settings: Settings, *, memory_limit: float | None = None) -> None:
        require_countable(settings)
        self.settings, ram = settings, MemoryLimit(memory_limit, approximable=False)
        ram.require("a listener's best play", settings, self._need)
        self._leader = make_solo(settings, ram)
        ways = 2 * len(settings.tally.values) ** 2 * settings.arms
        self._answers = Memo(self._best, ram, batch_size(settings, ways))

    def arms(
        self,
        round: int,
        leader_pulls: Ints,
        leader_totals: Floats,
        own_pulls: Ints,
        own_totals: Floats,
    ) -> Ints:
        """Her best arm, as `[episodes]` int32. Her own evidence doesn't include the leader's."""
        his = checked_counts(self.settings, round, leader_pulls, leader_totals)
        hers = checked_counts(self.settings, round, own_pulls, own_totals)
        if len(his[0]) != len(hers[0]):
            raise CaosError("the leader's evidence and her own must have a row for each episode")
        pulls, totals = np.hstack([his[0], hers[0]]), np.hstack([his[1], hers[1]])
        return self._answers.get(round, pack_counts(pulls, totals))[:, 1].astype(np.int32)

    def value(self) -> float:
        """Her expected payoff."""
        nothing = np.zeros((1, 2 * self.settings.tally.columns), np.int32)
        return float(self._answers.get(1, nothing)[0, 0])

    def _need(self, _agents: int, horizon: int) -> float:
        paid = widths(self.settings.prior)
        hers = counting.states(paid, horizon - 1)
        # His arms are fixed by B.
        his = np.minimum(hers, float(max(paid)) ** np.arange(horizon).clip(max=100))
        listening = float((hers * his).sum()) * bytes_each(2 * self.settings.tally.columns, 16)
        return listening + solo_need(self.settings.prior, horizon)

    def _best(self, round: int, keys: Ints) -> Floats:
        """The value and the arm of each state. Columns hold the leader's arms, then her own."""
        pulls, totals = unpack_counts(keys, 2 * self.settings.arms)
        values = self.settings.prior.posterior_means(*_pooled(pulls, totals))
        if round < self.settings.horizon:
            values = values + self._later(round, pulls, totals)
        return np.column_stack([values.max(axis=1), lowest_argmax(values, TIE)])

    def _later(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """Her expected payoff after this round, for each arm that she might pull in it."""
        prior, arms, columns = self.settings.prior, self.settings.arms, self.settings.tally.columns
        his = self._leader.choices(round, pulls[:, :arms], totals[:, :columns]).repeat(arms)
        hers, one_pull = np.tile(np.arange(arms), len(pulls)), np.eye(arms, dtype=np.int32)
        pulls, totals = pulls.repeat(arms, 0), totals.repeat(arms, 0)
        cases, odds = np.arange(len(his)), np.ones(len(his))
        for whose, pulled in enumerate((his, hers)):
            known, move = _pooled(pulls, totals), one_pull[pulled[cases]]
            after = outcomes(prior, *known, move)
            pulls, totals = pulls[after.origin], totals[after.origin]
            np.hsplit(pulls, 2)[whose] += move[after.origin]
            np.hsplit(totals, 2)[whose] += after.totals - known[1][after.origin]
            cases, odds = cases[after.origin], odds[after.origin] * after.odds
        later = self._answers.get(round + 1, pack_counts(pulls, totals))[:, 0]
        return np.bincount(cases, odds * later, len(his)).astype(np.float64).reshape(-1, arms)


def _pooled(pulls: Ints, totals: Floats) -> tuple[Ints, Floats]:
    """The leader's evidence and her own together."""
    return np.add(*np.hsplit(pulls, 2)), np.add(*np.hsplit(totals, 2))
