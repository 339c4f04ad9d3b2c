"""What a belief is worth if it is opened no further: a floor and a ceiling."""

from dataclasses import dataclass

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.sparse.outcomes import add_up, move_of
from caos_agents.valuing.exact.alone import ByThemselves, counts_suffice, misled
from caos_agents.valuing.exact.ceilings import Ceilings, least_to_come
from caos_agents.valuing.exact.chart import Step
from caos_agents.valuing.exact.rows import Rows, distinct, sums
from caos_env import Phase
from caos_env.arrays import Bools, Floats, Ints


@dataclass
class Beliefs(Rows):
    """A row for each world of each node: its site, and its probability in that node."""

    nodes: Ints
    sites: Ints
    weights: Floats

    def mean(self, values: Floats) -> Floats:
        """`[nodes, any]`: the expectation of values that have a row for each row here."""
        blank = np.zeros((self.nodes[-1] + 1, values.shape[1]))
        return add_up(self.nodes, self.weights, values, blank)


@dataclass
class Alone(Rows):
    """For each node: she falls silent, ignores the others, and plays B from these counts."""

    #: What that earns. It is exact where her belief is the posterior of the counts. Elsewhere it
    #: is a guess, which steers her but is never reported.
    values: Floats
    is_guess: Bools
    #: Whether nothing can beat it, since nobody will talk to her and the counts say all.
    is_best: Bools
    pulls: Ints
    totals: Floats

    @classmethod
    def never(cls, count: int) -> "Alone":
        """For nodes at which she must choose an option."""
        counts = np.empty((count, 0), np.int32), np.empty((count, 0))
        is_guess, is_best = np.zeros((2, count), np.bool_)
        return cls(np.full(count, -np.inf), is_guess, is_best, *counts)


class Closing:
    """Without `guessing`, she goes on alone only where nothing can beat that."""

    def __init__(self, by_themselves: ByThemselves, ceilings: Ceilings, guessing: bool) -> None:
        self._by_themselves, self._ceilings, self._guessing = by_themselves, ceilings, guessing

    def of_arms(self, step: Step, beliefs: Beliefs) -> Floats:
        """`[nodes, options]`: the ceiling on the rounds after this one, for each choice of arms."""
        return beliefs.mean(self._after_arms(step, beliefs.sites))

    def alone(self, step: Step, beliefs: Beliefs) -> Alone:
        """Her counts are the rewards that all the worlds of a node have in common."""
        sites, tally, prior = step.sites.rows, step.settings.tally, step.settings.prior
        pulls, totals = sites.pulls[beliefs.sites], sites.totals[beliefs.sites]
        starts = np.flatnonzero(np.diff(beliefs.nodes, prepend=-1))
        common = np.minimum.reduceat(tally.counts(pulls, totals), starts)
        known = common.sum(axis=2).astype(np.int32), tally.totals(common)
        deserted = sums(beliefs.nodes, ~sites.deserted[beliefs.sites]) == 0
        rows = np.flatnonzero((deserted | self._guessing)[beliefs.nodes])
        evidence, owners = (pulls[rows], totals[rows]), beliefs.nodes[rows]
        plain = counts_suffice(prior, owners, beliefs.weights[rows], evidence, known)
        is_best = deserted & plain & self._by_themselves.is_optimal
        values, valued = np.full(len(starts), -np.inf), np.flatnonzero(is_best | self._guessing)
        values[valued] = self._by_themselves.values(step.round, known[0][valued], known[1][valued])
        if self._guessing and not plain.all():
            values = np.where(plain, values, _guessed(step, beliefs, known, values))
        return Alone(values, ~plain & self._guessing, is_best, *known)

    def of_worlds(self, step: Step, numbers: Ints) -> tuple[Floats, Floats, Floats]:
        """The least, a guess and the most that she earns from this step on in these worlds."""
        numbers, which = np.unique(numbers, return_inverse=True)
        sites, round = step.sites.rows, step.round + (step.phase > Phase.ACT)
        evidence = sites.pulls[numbers], sites.totals[numbers]
        lows = self._by_themselves.values(round, *evidence)
        if step.phase is Phase.ACT:
            highs = (sites.pays[numbers] + self._after_arms(step, numbers)).max(axis=1)
        else:
            highs = self._ceilings.values(round, *evidence, self._informants(step, numbers))
        worst = least_to_come(step.settings, round - 1, *evidence)
        return worst[which], lows[which], highs[which]

    def _after_arms(self, step: Step, numbers: Ints) -> Floats:
        assert step.actions is not None
        sites, informants = step.sites.rows, self._informants(step, numbers)
        moves = sites.moves[numbers] * (informants > 0)[:, None]
        evidence = sites.pulls[numbers], sites.totals[numbers]
        (pulls, totals, moves, informants), which = distinct(*evidence, moves, informants)
        hers = move_of(step.actions.astype(np.int32), step.settings.arms)
        return self._ceilings.after(step.round, pulls, totals, moves, informants, hers)[which]

    def _informants(self, step: Step, numbers: Ints) -> Ints:
        """How many others may yet draw a reward of which she could learn anything."""
        informants: Ints = step.sites.rows.audience[numbers] * ~step.sites.rows.deserted[numbers]
        return informants


def _guessed(step: Step, beliefs: Beliefs, known: tuple[Ints, Floats], values: Floats) -> Floats:
    """A low guess at what B earns from counts that leave out something that she has inferred."""
    prior, sites = step.settings.prior, step.sites.rows
    evidence = sites.pulls[beliefs.sites], sites.totals[beliefs.sites]
    left = step.settings.horizon - step.round + 1
    tilts = beliefs.mean(prior.posterior_means(*evidence)) - prior.posterior_means(*known)
    guesses: Floats = values + left * tilts.min(axis=1)
    if not prior_traits.is_finite(prior):
        return guesses
    weights = beliefs.mean(np.ascontiguousarray(prior.posterior_weights(*evidence)))
    return np.maximum(
        guesses, misled(prior, left, values, prior.posterior_weights(*known), weights)[0]
    )
