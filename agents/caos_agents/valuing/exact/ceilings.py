"""The most, and the least, that the rest of a game can pay, whatever anyone's policy is.

docs/proofs/ranges.md says why each holds. Her *informants* are the others whose rewards may yet
reach her in any form. She does no worse if she sees all their rewards, and chooses their arms too.
"""

import itertools

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.optimum import Optimum, free_need
from caos_agents.planning.sparse.outcomes import move_of, outcomes
from caos_agents.valuing.exact.rows import in_chunks
from caos_env import Settings
from caos_env.arrays import Floats, Ints

_STRETCHES = 4
_OUTCOMES_AT_ONCE = 500_000


class Ceilings:
    """For the mean payoff of so many members. It solves the game in which they command their
    informants where that takes at most `room` bytes, and else uses a formula."""

    def __init__(self, settings: Settings, members: int, room: float = 0) -> None:
        self._settings, self._members, self.room = settings, members, room
        self._solved: dict[int, Optimum] = {}

    def gains_by(self, room: float) -> bool:
        """Whether more would be solved with this much room."""
        others = self._settings.agents - self._members
        return any(self.room < self._need(count) <= room for count in range(others + 1))

    def values(self, round: int, pulls: Ints, totals: Floats, informants: Ints) -> Floats:
        """From this round on, given all the evidence."""
        values = np.empty(len(pulls))
        for count in np.unique(informants).tolist():
            rows = np.flatnonzero(informants == count)
            if optimum := self._optimum(count):
                values[rows] = optimum.values(round, pulls[rows], totals[rows])
            else:
                values[rows] = self._by_formula(round - 1, pulls[rows], totals[rows], count)
        return values

    def after(
        self, round: int, pulls: Ints, totals: Floats, moves: Ints, informants: Ints, hers: Ints
    ) -> Floats:
        """`[states, options]`: after this round, in which the informants make their `moves`."""
        values, prior = np.empty((len(pulls), len(hers))), self._settings.prior
        for count in np.unique(informants).tolist():
            rows = np.flatnonzero(informants == count)
            if not (optimum := self._optimum(count)):
                values[rows] = self._by_formula(round, pulls[rows], totals[rows], count)[:, None]
                continue
            ways = float(max(prior_traits.widths(prior))) ** (self._members + count)
            for chunk in in_chunks(np.full(len(rows), ways), _OUTCOMES_AT_ONCE):
                for option, move in enumerate(hers):
                    some = rows[chunk]
                    after = outcomes(prior, pulls[some], totals[some], moves[some] + move)
                    later = optimum.values(round + 1, after.pulls, after.totals)
                    values[some, option] = after.expect(later[:, None].copy(), len(some))[:, 0]
        return values

    def _by_formula(self, round: int, pulls: Ints, totals: Floats, informants: int) -> Floats:
        return most_to_come(self._settings, round, pulls, totals, self._members + informants)

    def _optimum(self, informants: int) -> Optimum | None:
        settings, size = self._settings, self._members + informants
        if informants not in self._solved and self.room and self._need(informants) <= self.room:
            ways = itertools.combinations_with_replacement(range(settings.arms), size)
            moves = move_of(np.array(list(ways), np.int32), settings.arms)
            self._solved[informants] = Optimum(settings, moves, MemoryLimit(), paid=self._members)
        return self._solved.get(informants)

    def _need(self, informants: int) -> float:
        return free_need(self._settings.prior, self._members + informants, self._settings.horizon)


def most_to_come(
    settings: Settings, round: int, pulls: Ints, totals: Floats, pullers: int | None = None
) -> Floats:
    """A bound on what the rounds after this one can pay, even if she hears every reward.

    The evidence is from before this round, and `pullers`, by default all agents, add to it.
    """
    prior, later = settings.prior, settings.horizon - round
    gradual = prior_traits.is_beta(prior) or prior_traits.is_dirichlet(prior)
    ends = np.linspace(0, later, 1 + (_STRETCHES if gradual else 1)).round()
    bound = np.zeros(len(pulls))
    for rounds, end in zip(np.diff(ends), ends[1:], strict=True):
        if rounds:
            more = (pullers or settings.agents) * int(end)
            bound += rounds * prior_traits.ceiling(prior, pulls, totals, more)
    return bound


def least_to_come(settings: Settings, round: int, pulls: Ints, totals: Floats) -> Floats:
    """A bound on what any play earns after this round's pull: the worst arm, and telling all."""
    prior, later = settings.prior, settings.horizon - round
    worst = np.full(len(pulls), prior.reward_range[0])
    if prior_traits.is_finite(prior):
        worst = prior.posterior_weights(pulls, totals) @ prior.instance_means.min(axis=1)
    least: Floats = later * worst - (later + 1) * settings.tell_cost * (settings.agents - 1)
    return least
