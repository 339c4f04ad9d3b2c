"""What a round of pulls may bring, and with what probability."""

from typing import NamedTuple

import numpy as np

from caos_agents.planning import prior_traits
from caos_agents.planning.planner import OUT, Plan, Pool
from caos_agents.planning.settling import rounds_in_doubt
from caos_env.arrays import Bools, Floats, Ints
from caos_env.priors.kinds import Prior
from caos_env.settings import Settings
from caos_env.support.jit import compiled
from caos_env.support.startup import inner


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
    instances = len(prior.instance_means) if prior_traits.is_finite(prior) else 0
    return 40 + 40 * prior.tally.columns + 8 * instances + 16 * columns


def batch_size(settings: Settings, outcomes: float, columns: int = 1) -> int:
    """How many states to expand at a time. Every round may have a batch under way at once."""
    rounds = 2 * rounds_in_doubt(settings.prior, settings.agents, settings.horizon)
    room = min(8e6, 3e8 / min(rounds, settings.horizon))
    return max(1, int(room / (outcomes * outcome_bytes(settings.prior, columns))))


def outcomes(prior: Prior, pulls: Ints, totals: Floats, move: Ints) -> Outcomes:
    """Every result of pulling each arm `move[state, arm]` more times, but the impossible ones."""
    origin, gains = gains_of(move, prior_traits.support(prior))
    if prior_traits.is_finite(prior):
        weights = prior.posterior_weights(pulls, totals).T
        odds = _mixture_odds(
            weights, prior.instance_laws, False, pulls, totals, move, origin, gains
        )
    elif (urns := _urns(prior)) is not None:
        sure = np.ones((1, len(move)))
        odds = _mixture_odds(sure, urns[None], True, pulls, totals, move, origin, gains)
    else:
        odds = chained_odds(prior, pulls[origin], totals[origin], move[origin], gains.copy())
    every = Outcomes(origin, odds, (pulls + move).take(origin, 0), totals.take(origin, 0) + gains)
    return every if odds.all() else Outcomes._make(field[odds > 0] for field in every)


def _urns(prior: Prior) -> Floats | None:
    """`[arms, values]` Dirichlet parameters, if the prior has any. Beta is the case of two."""
    if prior_traits.is_beta(prior):
        return np.column_stack([prior.beta, prior.alpha])
    return prior.alpha if prior_traits.is_dirichlet(prior) else None


@inner(forceinline=True)
def _wins_laws(laws: Floats, count: int, wins: float, size: float, learns: bool) -> None:
    """`laws[n, k]` is the chance of k wins in n pulls, from a coin whose mean is now `wins / size`.

    If it `learns`, that mean moves with each reward as a Beta arm's does.
    """
    laws[0, 0] = 1.0
    for pull in range(count):
        scale, carried = 1 / (size + learns * pull), 0.0
        for won in range(pull + 1):
            winning = laws[pull, won] * min(1.0, (wins + learns * won) * scale)
            laws[pull + 1, won], carried = laws[pull, won] - winning + carried, winning
        laws[pull + 1, pull + 1] = carried


@compiled
def _mixture_odds(
    weights: Floats,
    masses: Floats,
    learns: bool,
    pulls: Ints,
    totals: Floats,
    move: Ints,
    origin: Ints,
    gains: Ints,
) -> Floats:
    """The odds under a mixture, in each of whose components the arms are independent.

    `masses` is `[components, arms, values]`: laws, or Dirichlet parameters if an arm `learns`.
    Each value is a coin, tossed for the pulls that paid no higher value.
    """
    odds, chances, steps = np.zeros(len(gains)), np.empty(len(gains)), masses.shape[2] - 1
    most, left, end = move.max() if len(move) else 0, np.empty(len(gains), np.uint32), 0
    laws = np.empty((most + 1, most + 1))
    for e in range(len(move)):
        first = end
        while end < len(origin) and origin[end] == e:
            end += 1
        rows = range(np.uint64(first), np.uint64(end))
        for component in range(len(weights)):
            if not weights[component, e]:
                continue
            for row in rows:
                chances[row] = weights[component, e]
            for arm in range(move.shape[1]):
                if not move[e, arm]:
                    continue
                seen = float(pulls[e, arm])
                for value in range(steps, 0, -1):
                    column = np.uint64(arm * steps + value - 1)
                    wins, size = masses[component, arm, value], 0.0
                    for lower in range(value + 1):
                        size += masses[component, arm, lower]
                    if learns:
                        wins, size = wins + totals[e, column], size + seen
                        seen -= totals[e, column]
                    else:
                        wins, size = wins / size if wins else 0.0, 1.0
                    _wins_laws(laws, move[e, arm], wins, size, learns)
                    for row in rows:
                        tosses = np.uint32(move[e, arm]) if value == steps else left[row]
                        chances[row] *= laws[tosses, np.uint32(gains[row, column])]
                        left[row] = tosses - gains[row, column]
            for row in rows:
                odds[row] += chances[row]
    return odds


def chained_odds(prior: Prior, pulls: Ints, totals: Floats, move: Ints, gains: Ints) -> Floats:
    """The odds that a move adds these `gains` to the totals, under any prior, by the chain rule.

    It uses up its arguments.
    """
    odds = np.ones(len(pulls))
    for _ in range(move.sum(axis=1).max(initial=0)):
        _observe_next(prior.reward_odds(pulls, totals), pulls, totals, move, gains, odds)
    return odds


@compiled
def _observe_next(
    laws: Floats, pulls: Ints, totals: Floats, move: Ints, gains: Ints, odds: Floats
) -> None:
    steps = laws.shape[2] - 1
    for e in range(len(odds)):
        for arm in range(move.shape[1]):
            if move[e, arm]:
                value = steps
                while value and not gains[e, arm * steps + value - 1]:
                    value -= 1
                odds[e] *= max(0.0, laws[e, arm, value])
                if value:
                    # High values come first. These ratios multiply up to the number of orders.
                    column = arm * steps + value - 1
                    odds[e] *= move[e, arm] / gains[e, column]
                    totals[e, column] += 1
                    gains[e, column] -= 1
                pulls[e, arm] += 1
                move[e, arm] -= 1
                break


@compiled
def gains_of(move: Ints, support: Bools) -> tuple[Ints, Ints]:
    """What each move may add to the totals, after the move's row."""
    arms, steps = len(support), support.shape[1] - 1
    paid, widths = np.empty(support.shape, np.int64), np.zeros(arms, np.int64)
    for arm in range(arms):
        for value in range(steps + 1):
            paid[arm, widths[arm]] = value
            widths[arm] += support[arm, value]
    ways = np.ones(len(move), np.int64)
    for e in range(len(move)):
        for arm in range(arms):
            if widths[arm] > 1:
                of_arm = move[e, arm] + 1
                for more in range(2, widths[arm]):
                    of_arm = of_arm * (move[e, arm] + more) // more
                ways[e] *= of_arm
    origin, row = np.empty(ways.sum(), np.int64), 0
    gains, counts = (
        np.empty((len(origin), arms * steps), np.int32),
        np.zeros(support.shape, np.int32),
    )
    for e in range(len(move)):
        for arm in range(arms):
            counts[arm, paid[arm, 0]] = move[e, arm]
        for _ in range(ways[e]):
            origin[row] = e
            for arm in range(arms):
                for step in range(steps):
                    gains[row, np.uint64(arm * steps + step)] = counts[arm, np.uint64(step + 1)]
            _advance(counts, paid, widths)
            row += 1
    return origin, gains


@inner(forceinline=True)
def _advance(counts: Ints, paid: Ints, widths: Ints) -> None:
    """Count on, as an odometer does. Each arm's lowest value holds the pulls that are left over."""
    for arm in range(len(counts)):
        lowest = np.uint64(paid[arm, 0])
        for place in range(1, widths[arm]):
            value = np.uint64(paid[arm, place])
            if counts[arm, lowest]:
                counts[arm, lowest] -= 1
                counts[arm, value] += 1
                return
            counts[arm, lowest], counts[arm, value] = counts[arm, value], 0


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
