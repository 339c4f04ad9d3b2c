"""What she earns once she goes on alone, and where B's value can stand for the rest of a game."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from caos_agents.planning import ExactPlanner, Planner, prior_traits
from caos_agents.planning.sparse.optimum import Optimum, free_need
from caos_agents.planning.sparse.outcomes import add_up, chained_odds
from caos_agents.planning.teams.builtin import FirstBest
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.exact.rows import Rows, distinct, sums
from caos_env import Prior, Settings
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import InstancePrior

_SAME_ODDS = 1e-12
#: The ways of playing alone that are followed in a round, for each world of a budget.
_WAYS_A_WORLD = 0.2
#: B's values are no further than this from the truth, and bounds this close are left as they are.
_ERROR, _CLOSE = 2e-12, 2e-11


class ByThemselves:
    """The best play of so many agents to whom nobody else talks: B, or first-best for several.

    If first-best needs over `room` bytes, they all pull the arm that the first one's B does.
    """

    def __init__(self, planner: Planner, members: int, room: float = np.inf) -> None:
        self.planner, self.members, game = planner, members, planner.settings
        self.is_optimal = members == 1 or free_need(game.prior, members, game.horizon) <= room
        #: How many of them, from the first on, have their rewards counted.
        self.counted = members if self.is_optimal else 1

    def values(self, round: int, pulls: Ints, totals: Floats) -> Floats:
        """Their mean payoff from this round on."""
        if self.counted == 1 or not len(pulls):
            return cast(ExactPlanner, self.planner).solo_values(round, pulls, totals)
        return self._team[1].values(round, pulls, totals)

    def arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """`[states, members]`."""
        if self.counted == 1:
            return self.planner.solo_arms(round, pulls, totals)[:, None].repeat(self.members, 1)
        options, optimum = self._team
        return options[optimum.choices(round, pulls, totals)]

    @cached_property
    def _team(self) -> tuple[Ints, Optimum]:
        game = self.planner.settings  # Its frictions don't touch them, as they need no messages.
        return FirstBest(
            Settings(agents=self.members, horizon=game.horizon, prior=game.prior)
        ).solved(self.members)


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


def misled(
    prior: InstancePrior, left: int, values: Floats, believed: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Bounds on what play earns under these `weights`, if it earns `values` under `believed` ones.

    No instance has a negative regret. So the true regret is a multiple of the expected one, between
    the least and the largest ratio of the weights.
    """
    best, worst = left * prior.instance_means.max(axis=1), left * prior.instance_means.min(axis=1)
    regrets, ceilings = (believed @ best - values).clip(0), weights @ best
    with np.errstate(all="ignore"):
        ratios = weights / believed
        most = np.fmax.reduce(ratios, axis=1) * (regrets + _ERROR)
        least = np.fmin.reduce(ratios, axis=1) * (regrets - _ERROR).clip(0)
    return np.fmax(ceilings - most, weights @ worst), ceilings - np.nan_to_num(least, posinf=0)


@dataclass
class _Lives(Rows):
    """Ways in which play alone may have gone: the counts that it goes by, and the truth.

    Under a finite prior the truth is a weight for each instance. Otherwise it is the evidence,
    with one weight.
    """

    pulls: Ints
    totals: Floats
    true_pulls: Ints
    true_totals: Floats
    weights: Floats

    def merged(self) -> "_Lives":
        numbers, firsts = group(fingerprints(list(self.arrays())[:-1], len(self.pulls)))
        lives = self.take(firsts)
        lives.weights = add_up(numbers, np.ones(len(numbers)), self.weights, 0 * lives.weights)
        return lives


class PlayedAlone:
    """Bounds on what play alone earns where the evidence holds more than the counts that it uses.

    They meet, unless that would take longer than so many `worlds` do.
    """

    def __init__(self, by_themselves: ByThemselves, worlds: float) -> None:
        self._play, self._settings = by_themselves, by_themselves.planner.settings
        prior = self._settings.prior
        self._finite = prior if prior_traits.is_finite(prior) else None
        weights = len(self._finite.instance_means) if self._finite else 1
        self._most = int(_WAYS_A_WORLD * worlds / (1 + weights / 10))
        self._starts: dict[int, list[_Lives]] = {}

    def add(
        self, round: int, known: tuple[Ints, Floats], evidence: tuple[Ints, Floats], weights: Floats
    ) -> None:
        """In worlds of these weights, they go on alone from this round."""
        lives = _Lives(*known, *evidence, weights[:, None]).merged()
        if self._finite:
            weights = self._finite.posterior_weights(lives.true_pulls, lives.true_totals)
            none = lives.true_pulls[:, :0], lives.true_totals[:, :0]
            lives = _Lives(lives.pulls, lives.totals, *none, lives.weights * weights)
        self._starts.setdefault(round, []).append(lives)

    def bounds(self) -> tuple[float, float]:
        """On the sum, over all that was added, of the weight times the rest of the payoff."""
        found, going = np.zeros(2), list[_Lives]()
        for round in range(min(self._starts, default=1), self._settings.horizon + 1):
            going += self._starts.get(round, [])
            if not sum(len(each.pulls) for each in going):
                continue
            lives = _Lives.join(going).merged()
            lows, highs = self._bounds(round, lives)
            widths, masses = highs - lows, lives.weights.sum(axis=1)
            rows = np.flatnonzero(widths > _CLOSE * np.maximum(masses, 1 / len(masses) / round**2))
            rows = rows[np.argsort(-widths[rows], kind="stable")[: self._most]]
            lows[rows] = highs[rows] = 0
            earned, after = self._pulled(round, lives.take(rows)) if len(rows) else (0.0, None)
            found += lows.sum() + earned, highs.sum() + earned
            going = [after] if after else []
        return float(found[0]), float(found[1])

    def _bounds(self, round: int, lives: _Lives) -> tuple[Floats, Floats]:
        """On each way's weight times the rest of its payoff, without playing on."""
        prior, left = self._settings.prior, self._settings.horizon - round + 1
        known, which = distinct(lives.pulls, lives.totals)
        values = self._play.values(round, *known)[which]
        if self._finite is None:
            weights, evidence = lives.weights[:, 0], (lives.true_pulls, lives.true_totals)
            plain = counts_suffice(prior, which, weights, evidence, known)[which]
            low, high = (np.where(plain, values, left * end) for end in prior.reward_range)
            return weights * low, weights * high
        believed = self._finite.posterior_weights(*known)[which]
        return misled(self._finite, left, values, believed, lives.weights)

    def _pulled(self, round: int, lives: _Lives) -> tuple[float, _Lives]:
        """What this round earns in all, and the ways that follow it."""
        prior, tally, counted = self._settings.prior, self._settings.tally, self._play.counted
        earned, arms = 0.0, self._play.arms(round, lives.pulls, lives.totals)
        for member in range(counted):
            pulled = arms[:, member]
            if self._finite:
                odds = self._finite.instance_laws.transpose(1, 2, 0)[pulled]
            else:
                odds = prior.reward_odds(lives.true_pulls, lives.true_totals)
                odds = odds[np.arange(len(arms)), pulled, :, None]
            weights = odds * lives.weights[:, None]
            earned += float(weights.sum(axis=(0, 2)) @ tally.values) / counted
            rows, paid = np.nonzero(weights.sum(axis=2) > 0)
            lives, arms = lives.take(rows), arms[rows]
            lives.weights = weights[rows, paid]
            tally.add_one(lives.pulls, lives.totals, pulled[rows], tally.values[paid])
            if not self._finite:
                tally.add_one(lives.true_pulls, lives.true_totals, pulled[rows], tally.values[paid])
        return earned, lives
