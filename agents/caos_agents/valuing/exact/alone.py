"""Where B's value can stand for the rest of a game, and what nothing else can beat."""

from functools import cached_property
from typing import cast

import numpy as np

from caos_agents.planning import ExactPlanner, Planner, prior_traits
from caos_agents.planning.sparse.optimum import Optimum
from caos_agents.planning.sparse.outcomes import chained_odds
from caos_agents.planning.teams.builtin import FirstBest
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.rows import sums
from caos_env import Prior, Settings
from caos_env.arrays import Bools, Floats, Ints

_SAME_ODDS = 1e-12
_STRETCHES = 4


class ByThemselves:
    """The best play of so many agents to whom nobody else talks: B, or first-best for several."""

    def __init__(self, planner: Planner, members: int) -> None:
        self.planner, self._members = planner, members

    def values(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """Their mean payoff from this round on."""
        if self._members == 1 or not len(pulls):
            return cast(ExactPlanner, self.planner).solo_values(round, pulls, totals)
        return self._team[1].values(round, pulls, totals)

    def arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """`[states, members]`."""
        if self._members == 1:
            return self.planner.solo_arms(round, pulls, totals)[:, None]
        options, optimum = self._team
        return options[optimum.choices(round, pulls, totals)]

    @cached_property
    def _team(self) -> tuple[Ints, Optimum]:
        game = self.planner.settings  # Its frictions don't touch them, as they need no messages.
        return FirstBest(
            Settings(agents=self._members, horizon=game.horizon, prior=game.prior)
        ).solved(self._members)


def counts_suffice(
    prior: Prior,
    owners: Ints,
    weights: Floats,
    evidence: tuple[Ints, Floats],
    known: tuple[Ints, Floats],
) -> Bools:
    """For each owner of some worlds, whether her belief is just the posterior of what is `known`.

    The worlds' `evidence` may hold rewards that she hasn't heard. They have told her nothing if
    they are spread over her worlds exactly as she would have predicted.
    """
    worlds, firsts = group(fingerprints([owners, *evidence], len(owners)))
    owners, weights = owners[firsts], sums(worlds, weights)
    pulls, totals = known[0][owners], known[1][owners]
    hidden, gains = evidence[0][firsts] - pulls, (evidence[1][firsts] - totals).astype(np.int32)
    possible = np.all(prior.tally.counts(hidden, gains) >= 0, axis=(1, 2))[:, None]
    kinds, _ = group(fingerprints([owners, hidden], len(owners)))
    odds = chained_odds(prior, pulls, totals, hidden * possible, gains * possible)
    fits = possible[:, 0] & (abs(weights / sums(kinds, weights)[kinds] - odds) < _SAME_ODDS)
    suffice: Bools = sums(owners, ~fits, len(known[0])) == 0
    return suffice


def most_to_come(settings: Settings, round: int, pulls: Ints, totals: Floats) -> Floats:
    """A bound on what the rounds after this one can pay, even if she hears every reward."""
    prior, later = settings.prior, settings.horizon - round
    gradual = prior_traits.is_beta(prior) or prior_traits.is_dirichlet(prior)
    ends = np.linspace(0, later, 1 + (_STRETCHES if gradual else 1)).round()
    bound = np.zeros(len(pulls))
    for rounds, end in zip(np.diff(ends), ends[1:], strict=True):
        if rounds:
            bound += rounds * prior_traits.ceiling(prior, pulls, totals, settings.agents * int(end))
    return bound
