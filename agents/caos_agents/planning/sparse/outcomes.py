"""What a round of pulls may bring, and with what probability."""

from typing import NamedTuple

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.planner import OUT, Plan, Pool
from caos_env.arrays import Floats, Ints
from caos_env.priors.kinds import Prior
from caos_env.settings import Settings
from caos_env.support.jit import compiled


class Outcomes(NamedTuple):
    """The possible successors of a batch of states, one a row, in the order of their origins."""

    origin: Ints
    odds: Floats
    pulls: Ints
    totals: Floats

    def pool(self, round: int, plan: Plan) -> Pool:
        """What the coalition knows in the next round, if these came of its following the plan."""
        coalition = (plan.arms != OUT).take(self.origin, 0)
        return Pool(round, self.pulls, self.totals, coalition, plan.memory.take(self.origin, 0))

    def expect(self, values: Floats, states: int) -> Floats:
        """The expectation of `[outcomes, any]` values at each origin."""
        return add_up(self.origin, self.odds, values, np.zeros((states, values.shape[1])))


def outcome_bytes(prior: Prior, columns: int = 1) -> int:
    """Roughly the working memory for one outcome, with so many values to carry."""
    instances = len(prior.instances) if prior_traits.is_finite(prior) else 0
    return 40 + 40 * prior.arms + 8 * instances + 16 * columns


def batch_size(settings: Settings, outcomes: float, columns: int = 1) -> int:
    """How many states to expand at a time. Every round may have a batch under way at once."""
    room = min(8e6, 3e8 / settings.horizon)
    return max(1, int(room / (outcomes * outcome_bytes(settings.prior, columns))))


def outcomes(prior: Prior, pulls: Ints, totals: Floats, move: Ints) -> Outcomes:
    """Every result of pulling each arm `move[state, arm]` more times, but the impossible ones."""
    origin, wins = _enumerate(move)
    if prior_traits.is_beta(prior):
        sure, sizes = np.ones((1, len(move))), prior.alpha + prior.beta
        odds = _mixture_odds(sure, prior.alpha[None], sizes, 1.0, pulls, totals, move, wins)
    elif prior_traits.is_finite(prior):
        weights, ones = prior.posterior_weights(pulls, totals).T, np.ones(prior.arms)
        odds = _mixture_odds(weights, prior.instances, ones, 0.0, pulls, totals, move, wins)
    else:
        odds = chained_odds(prior, pulls[origin], totals[origin], move[origin], wins.copy())
    every = Outcomes(origin, odds, (pulls + move).take(origin, 0), totals.take(origin, 0) + wins)
    return every if odds.all() else Outcomes._make(field[odds > 0] for field in every)


@compiled
def _wins_law(law: Floats, count: int, wins: float, size: float, learns: float) -> None:
    """The chance of 0, 1, ..., `count` wins, from an arm whose mean is now `wins / size`.

    `learns` is 1 for a Beta arm, whose mean moves with each reward, and 0 for a known arm.
    """
    law[0] = 1.0
    for pull in range(count):
        scale, carried = 1 / (size + learns * pull), 0.0
        for won in range(pull + 1):
            winning = law[won] * min(1.0, (wins + learns * won) * scale)
            law[won], carried = law[won] - winning + carried, winning
        law[pull + 1] = carried


@compiled
def _mixture_odds(
    weights: Floats,
    prior_wins: Floats,
    prior_sizes: Floats,
    learns: float,
    pulls: Ints,
    totals: Floats,
    move: Ints,
    wins: Ints,
) -> Floats:
    """The odds under a mixture, in each of whose components the arms are independent."""
    odds, first, arms = np.zeros(len(wins)), 0, move.shape[1]
    laws, pulled = np.empty((arms, 1 + (move.max() if len(move) else 0))), np.empty(arms, np.int64)
    for e in range(len(move)):
        count, ways = 0, 1
        for arm in range(arms):
            pulled[count], ways = arm, ways * (move[e, arm] + 1)
            count += move[e, arm] > 0
        for component in range(len(weights)):
            for k in range(count):
                arm = pulled[k]
                seen = prior_wins[component, arm] + learns * totals[e, arm]
                size = prior_sizes[arm] + learns * pulls[e, arm]
                _wins_law(laws[k], move[e, arm], seen, size, learns)
            for row in range(first, first + ways):
                chance = weights[component, e]
                for k in range(count):
                    chance *= laws[k, wins[row, pulled[k]]]
                odds[row] += chance
        first += ways
    return odds


def chained_odds(prior: Prior, pulls: Ints, totals: Floats, move: Ints, wins: Ints) -> Floats:
    """The odds of so many wins under any prior, by the chain rule. It uses up its arguments."""
    odds = np.ones(len(pulls))
    for _ in range(move.sum(axis=1).max(initial=0)):
        _observe_next(prior.posterior_means(pulls, totals), pulls, totals, move, wins, odds)
    return odds


@compiled
def _observe_next(
    means: Floats, pulls: Ints, totals: Floats, move: Ints, wins: Ints, odds: Floats
) -> None:
    for e in range(len(odds)):
        for arm in range(move.shape[1]):
            if move[e, arm]:
                won = wins[e, arm] > 0
                # Wins come first. These ratios multiply up to the number of orders.
                orders = move[e, arm] / wins[e, arm] if won else 1.0
                odds[e] *= orders * max(0.0, means[e, arm] if won else 1 - means[e, arm])
                pulls[e, arm] += 1
                totals[e, arm] += won
                move[e, arm] -= 1
                wins[e, arm] -= won
                break


@compiled
def _enumerate(move: Ints) -> tuple[Ints, Ints]:
    """Each move's possible wins by arm, after the move's row."""
    ways = np.ones(len(move), np.int64)
    for e in range(len(move)):
        for arm in range(move.shape[1]):
            ways[e] *= move[e, arm] + 1
    origin, row = np.empty(ways.sum(), np.int64), 0
    wins = np.zeros((len(origin), move.shape[1]), np.int32)
    for e in range(len(move)):
        for way in range(ways[e]):
            origin[row], carry = e, 1
            for arm in range(move.shape[1] if way else 0):
                more = wins[row - 1, arm] + carry
                carry = more > move[e, arm]
                wins[row, arm] = 0 if carry else more
            row += 1
    return origin, wins


@compiled
def add_up(rows: Ints, weights: Floats, values: Floats, sums: Floats) -> Floats:
    """Add each weighted row of `values` to its row of `sums`."""
    for e in range(len(rows)):
        for column in range(values.shape[1]):
            sums[rows[e], column] += weights[e] * values[e, column]
    return sums


@compiled
def move_of(arms: Ints, arm_count: int) -> Ints:
    """How many members pull each arm."""
    move = np.zeros((len(arms), arm_count), np.int32)
    for e in range(len(arms)):
        for agent in range(arms.shape[1]):
            if arms[e, agent] >= 0:
                move[e, arms[e, agent]] += 1
    return move


@compiled
def worst_arms(means: Floats, arms: Ints) -> tuple[Floats, Ints]:
    """The lowest mean among the members' arms, and the number of members."""
    worst, members = np.full(len(arms), np.inf), np.zeros(len(arms), np.int64)
    for e in range(len(arms)):
        for agent in range(arms.shape[1]):
            if arms[e, agent] >= 0:
                worst[e] = min(worst[e], means[e, arms[e, agent]])
                members[e] += 1
    return worst, members
