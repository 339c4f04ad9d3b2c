"""B: the best play of one agent, by whichever method suits the prior."""

import math
from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.dense.lattice import Lattice, lattice_need, suits_lattice
from caos_agents.planning.dense.solo_cache import SoloCache
from caos_agents.planning.dense.solo_values import solo_layers
from caos_agents.planning.planner import TIE
from caos_agents.planning.sizing import counting
from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.memo import Cache
from caos_agents.planning.sparse.optimum import Optimum, lock_step_need
from caos_agents.planning.states import lowest_argmax, pack_counts, row_max, unpack_counts
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import BetaPrior, Prior
from caos_env.settings import Settings

#: Solve as many games at a time as have this many states in a layer.
_STATES_AT_ONCE = 2**20
#: B's arms are kept for the states ahead that are this likely, in layers of up to this size.
_LIKELY, _STATES_AHEAD = 1e-3, 10_000


def make_solo(settings: Settings, ram: MemoryLimit) -> Optimum:
    """B, to be asked at any state."""
    prior = settings.prior
    if solves_afresh(prior):
        return BetaSolo(settings, prior, ram)
    return Optimum(settings, np.eye(settings.arms, dtype=np.int32), ram)


def solo_need(prior: Prior, horizon: int) -> float:
    """The bytes that `make_solo` takes."""
    if solves_afresh(prior):
        return _dense_need(prior, horizon, merged=False)
    return lock_step_need(prior, 1, horizon)


def solves_afresh(prior: Prior) -> TypeGuard[BetaPrior]:
    """Whether it is quicker to solve the rest of the game from each state than to remember."""
    return prior_traits.is_beta(prior) and prior.arms <= 3


def opening_need(prior: Prior, horizon: int) -> float:
    """The bytes that it takes to find B's value in round 1."""
    if suits_lattice(prior):
        return _dense_need(prior, horizon, prior_traits.exchangeable(prior))
    return lock_step_need(prior, 1, horizon)


def dense_opening_value(settings: Settings, ram: MemoryLimit) -> float | None:
    """B's value in round 1, if dense layers suit the prior."""
    prior = settings.prior
    if not suits_lattice(prior):
        return None
    lattice = Lattice(prior.arms, prior_traits.exchangeable(prior), ram)
    sizes = prior.alpha + prior.beta
    *_, (_, values) = solo_layers(lattice, prior.alpha[None], sizes[None], settings.horizon)
    return float(values[0, 0])


def _dense_need(prior: Prior, horizon: int, merged: bool) -> float:
    largest = counting.states(prior.arms, horizon - 1, merged=merged)[-1]
    return float(16 * largest + lattice_need(prior.arms, horizon, merged))


class BetaSolo(Optimum):
    """A Beta posterior is a Beta prior, so each state starts a shorter game of the same kind."""

    def __init__(self, settings: Settings, prior: BetaPrior, ram: MemoryLimit) -> None:
        super().__init__(settings, np.eye(settings.arms, dtype=np.int32), ram)
        self._prior, self._lattice = prior, Lattice(settings.arms, False, ram)
        self._shared = SoloCache(prior, settings.horizon, ram)
        self._values = Cache(self._best_value, ram, 2**15)
        self._choices = Cache(self._best_choice, ram, 2**15)
        ahead = counting.states(settings.arms, 100)
        self._deepest = int(ahead.searchsorted(_STATES_AHEAD)) - 1

    def _best_value(self, round: int, keys: Ints) -> Floats:
        pulls, totals = unpack_counts(keys, self.settings.arms)
        values, shared = np.empty((len(keys), 1)), self._shared.serve(round, pulls.sum(axis=1))
        values[shared, 0] = self._shared.values(round, pulls[shared], totals[shared])
        rest = np.flatnonzero(~shared)
        for rows, depth, layer in self._solve(round, pulls[rest], totals[rest]):
            if depth == 0:
                values[rest[rows]] = layer
        return values

    def _best_choice(self, round: int, keys: Ints) -> Ints:
        pulls, totals = unpack_counts(keys, self.settings.arms)
        means, later = self._prior.posterior_means(pulls, totals), self.settings.horizon - round
        arms = lowest_argmax(means, TIE)
        if later <= 0:
            return arms[:, None]
        # She pulls the greedy arm if no other could pay as well, however much it taught her.
        hope = means + later * prior_traits.ceiling(self._prior, pulls, totals, later)[:, None]
        rivals = hope >= (later + 1) * row_max(means)[:, None] - 2 * TIE
        doubtful = np.flatnonzero(rivals.sum(axis=1) > 1)
        shared = self._shared.serve(round + 1, pulls[doubtful].sum(axis=1) + 1)
        if shared.any():
            arms[doubtful[shared]] = super()._best_choice(round, keys[doubtful[shared]])[:, 0]
        doubtful = doubtful[~shared]
        pulls, totals, deepest = pulls[doubtful], totals[doubtful], min(later // 4, self._deepest)
        layers: list[Floats] = []
        for rows, depth, layer in self._solve(round, pulls, totals):
            if depth > deepest + 1:
                continue
            if depth:
                layers.insert(0, layer.copy())
            else:
                arms[doubtful[rows]] = self._follow(round, pulls[rows], totals[rows], layers)
                layers = []
        return arms[:, None]

    def _solve(
        self, round: int, pulls: Ints, totals: Floats
    ) -> Iterator[tuple[slice, int, Floats]]:
        """Some rows, a number of further pulls, and the values of all that may follow the rows."""
        rounds, prior = self.settings.horizon - round + 1, self._prior
        wins, sizes = prior.alpha + totals, prior.alpha + prior.beta + pulls
        games = math.ceil(_STATES_AT_ONCE / counting.splits(rounds - 1, 2 * prior.arms))
        for start in range(0, len(pulls), games):
            rows = slice(start, start + games)
            for depth, layer in solo_layers(self._lattice, wins[rows], sizes[rows], rounds):
                yield rows, depth, layer

    def _follow(self, round: int, pulls: Ints, totals: Floats, layers: list[Floats]) -> Ints:
        """B's arm in each solved game. Its arms in the likely states to come are kept as well."""
        games, places, odds = np.arange(len(pulls)), np.zeros(len(pulls), int), np.ones(len(pulls))
        for depth, values in enumerate(layers):
            more, won, after_loss, after_win = (each[places] for each in self._lattice[depth].steps)
            state = pulls[games] + more, totals[games] + won
            means = self._prior.posterior_means(*state)
            lost, gained = values[games[:, None], after_loss], values[games[:, None], after_win]
            arms = lowest_argmax(lost + means * (1 + gained - lost), TIE)
            if depth:
                self._choices.put(round + depth, pack_counts(*state), arms[:, None])
            else:
                first = arms
            pulled, width = (np.arange(len(arms)), arms), values.shape[1]
            ends = games * width + np.stack([after_loss[pulled], after_win[pulled]])
            ends, which = np.unique(ends.ravel(), return_inverse=True)
            branches, odds = odds * [1 - means[pulled], means[pulled]], np.zeros(len(ends))
            np.add.at(odds, which, branches.ravel())
            (games, places), odds = np.divmod(ends[odds > _LIKELY], width), odds[odds > _LIKELY]
        return first
