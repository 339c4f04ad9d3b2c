"""A ceiling on what any policy earns alone under a finite prior: let a pull reveal its arm's mean.

She could make up the noisy reward herself, so that can only help her. What she knows is then the
set of instances that are left, and her best play is a short search through those sets. The ceiling
is close where a reward nearly gives the mean away, and many instances share each mean.
"""

import math
from collections.abc import Iterator

import numpy as np

from caos_agents.approximate.bound.dual import Outlook
from caos_agents.approximate.episodes import Episodes
from caos_agents.planning import Pool
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import InstancePrior
from caos_env.support.errors import TooLargeError

#: The search may look at about so many small sets: a few seconds' worth.
_MOST_WORK = 100_000
#: It goes one call deeper for each arm.
_MOST_ARMS = 200


class FiniteCeiling:
    """An arm's mark is 0 until it is pulled, and then the rank of its mean, counted from 1."""

    def __init__(self, prior: InstancePrior, horizon: int) -> None:
        possible = prior.probabilities > 0
        self._instances, self._odds = prior.instance_means[possible], prior.probabilities[possible]
        self._levels = [np.unique(column) for column in self._instances.T]
        self._ranks, self._rounds = self._ranks_of(self._instances), np.arange(horizon + 1)
        self._solved: dict[tuple[bytes, bytes], Floats] = {}
        self._work_left = math.inf

    @classmethod
    def if_it_fits(cls, prior: InstancePrior, horizon: int) -> "FiniteCeiling | None":
        """The search from the first round meets every set that any play can leave."""
        if prior.arms > _MOST_ARMS or not _means_tell_all(prior):
            return None
        ceiling = cls(prior, horizon)
        ceiling._work_left = _MOST_WORK
        try:
            ceiling._regrets(ceiling._instances, ceiling._odds)
        except TooLargeError:
            return None
        ceiling._work_left = math.inf
        return ceiling

    def marks(self, marks: Ints, before: Pool, after: Episodes, luck: np.random.Generator) -> Ints:
        return self._ranks_of(after.luck.means) * (after.pool.pulls > 0)

    def means(self, outlook: Outlook) -> Floats:
        return self._expected(outlook, self._instances)

    def best_means(self, outlook: Outlook) -> Floats:
        return self._expected(outlook, self._instances.max(axis=1, keepdims=True))[:, 0]

    def alone(self, outlook: Outlook) -> Floats:
        ceilings = outlook.rounds * self.best_means(outlook)
        revealed = (outlook.coming > 0) & (outlook.marks == 0)
        for states in _alike(np.hstack([outlook.marks, revealed])):
            left = self._left(outlook.marks[states[0]])
            regrets = self._regrets_after(
                self._instances[left], self._odds[left], np.flatnonzero(revealed[states[0]])
            )
            ceilings[states] -= regrets[outlook.rounds[states]]
        return ceilings

    def _regrets(self, means: Floats, odds: Floats) -> Floats:
        """Her least regret when these instances are left, by the number of rounds left."""
        if (means == means.max(axis=1, keepdims=True)).all(axis=0).any():
            return np.zeros(len(self._rounds))
        # Of the known arms only the best matters. Without the others, many sets are the same.
        known, odds_given = (means == means[0]).all(axis=0), odds / odds.sum()
        unknown = means[:, ~known]
        if known.any():
            means = np.column_stack([unknown, means[:, known].max(axis=1)])
        key = means.tobytes(), odds_given.tobytes()
        if key not in self._solved:
            self._spend(means.shape[1] * (1 + means.size / 2_000) + len(self._rounds) / 200)
            costs = odds_given @ (means.max(axis=1, keepdims=True) - means)
            # A pull that teaches nothing is best put off, so she who makes one makes no other.
            least = self._rounds * costs[-1 if known.any() else 0]
            for arm in range(unknown.shape[1]):
                later = self._regrets_after(means, odds, np.array([arm]))
                least[1:] = np.minimum(least[1:], costs[arm] + later[:-1])
            self._solved[key] = least
        return self._solved[key]

    def _regrets_after(self, means: Floats, odds: Floats, arms: Ints) -> Floats:
        """`_regrets`, averaged over what these arms may reveal."""
        regrets = np.zeros(len(self._rounds))
        for rows in _alike(means[:, arms], fewest=2):
            self._spend(1 + len(self._rounds) / 5_000)
            regrets += odds[rows].sum() * self._regrets(means[rows], odds[rows])
        return regrets / float(odds.sum())

    def _spend(self, work: float) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise TooLargeError("too many sets of instances to search")

    def _expected(self, outlook: Outlook, of_instance: Floats) -> Floats:
        expected = np.empty((len(outlook.marks), of_instance.shape[1]))
        for states in _alike(outlook.marks):
            left = self._left(outlook.marks[states[0]])
            expected[states] = self._odds[left] @ of_instance[left] / self._odds[left].sum()
        return expected

    def _left(self, marks: Ints) -> Ints:
        return np.flatnonzero(((self._ranks == marks) | (marks == 0)).all(axis=1))

    def _ranks_of(self, means: Floats) -> Ints:
        ranks = [each.searchsorted(mean) for each, mean in zip(self._levels, means.T, strict=True)]
        return 1 + np.column_stack(ranks).astype(np.int32)


def _means_tell_all(prior: InstancePrior) -> bool:
    """Whether an arm's mean gives its law away, so that a reward can tell her no more."""
    arms = zip(prior.instance_means.T, prior.instance_laws.swapaxes(0, 1), strict=True)
    return all(len(np.unique(means)) == len(np.unique(laws, axis=0)) for means, laws in arms)


def _alike(rows: Ints | Floats, fewest: int = 1) -> Iterator[Ints]:
    """The groups of equal rows, if they have at least `fewest`."""
    order = np.lexsort(rows.T) if rows.size else np.arange(len(rows))
    starts = np.flatnonzero((rows[order[1:]] != rows[order[:-1]]).any(axis=1)) + 1
    edges = np.concatenate([[0], starts, [len(rows)]])
    for group in np.flatnonzero(np.diff(edges) >= fewest):
        yield order[edges[group] : edges[group + 1]]
