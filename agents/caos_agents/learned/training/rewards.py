"""What a learner is paid in training. Each kind is her payoff less a constant, with less noise.

A step earns the worth of the arm that she pulls, less what she pays to tell, plus the change in a
potential: a function of what she knows, which is 0 at the end. The changes telescope, so no
policy's rank is altered (Ng, Harada and Russell, 1999). With B's value for the potential, playing B
alone earns nothing, and an episode can end once that is all that is left.

Her counts stand for what she knows only if nothing else hints at the instance. Where she may be
shown arms without their rewards, all this is worked out from every agent's counts instead.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from caos_agents.learned.features.stakes import stopping_planner
from caos_agents.learned.shaping import arm_scores, gaps
from caos_agents.planning import OUT, ExactPlanner, Plan
from caos_agents.planning.sparse.outcomes import move_of, outcomes
from caos_agents.planning.states import take
from caos_agents.scripted import Mechanism, Memory
from caos_agents.scripted.rows import anyone
from caos_env import Batch, Prior, View
from caos_env.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from caos_agents.approximate.solo.policy import Solo

#: Past this many outcomes of a step, the one that happened stands for their mean.
_MOST_OUTCOMES = 64


class Counts(NamedTuple):
    """The evidence in each episode, as `Tally` counts it."""

    pulls: Ints
    totals: Floats

    def take(self, rows: Ints) -> "Counts":
        """A copy with just these rows."""
        return Counts(self.pulls.take(rows, axis=0), self.totals.take(rows, axis=0))

    def copy(self) -> "Counts":
        """A copy of every row."""
        return Counts(self.pulls.copy(), self.totals.copy())


class Forecast(NamedTuple):
    """The potential at the end of a round in some `rows`, should it go as the mechanism says."""

    rows: Ints
    reached: Floats
    #: Its mean over the round's rewards.
    expected: Floats


class Rewards:
    """No potential, for a mechanism that never falls silent: B's value is beside the point."""

    #: Whether the potential is B's value.
    values_solo = False
    #: What it costs not to choose B once all shun her, where that is too noisy to be measured.
    detour = 0.0

    def worth(self, batch: Batch, hers: Counts, pooled: Counts) -> Floats:
        """`[episodes, arms]`: what a pull earns, given what she knows and what all do together."""
        return arm_scores(batch.settings.prior, *pooled, batch.means)

    def opening(self, hers: Counts, batch: Batch, seat: int) -> Floats:
        """The potential before round 1."""
        return self.potential(1, hers, batch, np.arange(batch.episodes))

    def potential(self, round: int, hers: Counts, batch: Batch, rows: Ints) -> Floats:
        """The potential in these rows of the batch, with `round` the next to be played."""
        return np.zeros(len(rows))

    def expected(self, round: int, before: Counts, news: Ints, potential: Floats) -> Floats:
        """The `potential` that she reached by hearing `news` pulls, without their luck."""
        return potential

    def forecast(
        self, view: View, guide: Memory, arms: Ints, drawn: Floats, loyal: Bools
    ) -> Forecast:
        """A better potential, if any, where she was `loyal` and all pulled `arms` for `drawn`."""
        return Forecast(np.empty(0, np.int64), np.empty(0), np.empty(0))


class SoloValues(Rewards):
    """B's exact value, averaged over the rewards that she might have heard.

    The average supposes that whether an agent tells her doesn't depend on his reward.
    """

    values_solo = True

    def __init__(self, planner: ExactPlanner) -> None:
        self._planner = planner

    def worth(self, batch: Batch, hers: Counts, pooled: Counts) -> Floats:
        return batch.settings.prior.posterior_means(*hers)

    def potential(self, round: int, hers: Counts, batch: Batch, rows: Ints) -> Floats:
        return self._planner.solo_values(round, *hers)

    def expected(self, round: int, before: Counts, news: Ints, potential: Floats) -> Floats:
        few = np.flatnonzero(_few_outcomes(news, self._planner.settings.prior))
        means = potential.copy()
        if len(few):
            after = outcomes(self._planner.settings.prior, *before.take(few), news[few])
            values = self._planner.solo_values(round, after.pulls, after.totals)
            means[few] = np.bincount(after.origin, after.odds * values, len(few))
        return means


class CoalitionValues(SoloValues):
    """The stopping rule's value while she is loyal to a coalition, and B's once she isn't.

    Any potential is fair, so this assumes nothing of the mechanism. The more it is like CAOS, the
    less there is for a critic to learn. If she `overhears`, she is expected to be told the rewards
    of a round in which she pulls another arm, and her own luck in that round is left out too.
    """

    def __init__(self, planner: ExactPlanner, overhears: bool) -> None:
        super().__init__(planner)
        self._overhears = overhears

    def opening(self, hers: Counts, batch: Batch, seat: int) -> Floats:
        return np.full(batch.episodes, self._planner.oer_values(self._planner.opening)[0, seat])

    def forecast(
        self, view: View, guide: Memory, arms: Ints, drawn: Floats, loyal: Bools
    ) -> Forecast:
        prior, members = view.settings.prior, guide.arms != OUT
        wrong = members & (arms != guide.arms)
        astray = anyone(wrong & view.others if self._overhears else wrong)
        astray |= anyone(view.pulls != guide.pulls)
        rows = np.flatnonzero(loyal & members[:, view.seat] & ~astray)
        news = move_of(np.where(members, arms, OUT)[rows], prior.arms)
        rows, news = rows[few := _few_outcomes(news, prior)], news[few]
        if not len(rows):
            return super().forecast(view, guide, arms, drawn, loyal)
        known = Counts(view.pulls, view.totals).take(rows)
        after = outcomes(prior, *known, news)
        pool = after.pool(view.round + 1, Plan(guide.arms[rows], guide.team[rows]))
        values, left = np.empty(len(after.odds)), wrong[rows, view.seat][after.origin]
        values[~left] = self._planner.oer_values(take(pool, np.flatnonzero(~left)))[:, view.seat]
        values[left] = self._planner.solo_values(pool.round, pool.pulls[left], pool.totals[left])
        prior.tally.add(*known, members[rows], arms[rows], drawn[rows])
        happened = ~anyone(after.totals != known.totals.take(after.origin, axis=0))
        reached, expected = (
            np.bincount(after.origin, weights * values, len(rows)).astype(np.float64, copy=False)
            for weights in (happened, after.odds)
        )
        return Forecast(rows, reached, expected)


class SoloRollouts(Rewards):
    """Where there is no table of B's values: one play of B from here, always on the same luck."""

    values_solo, detour = True, 1.0

    def __init__(self, solo: "Solo") -> None:
        self._solo = solo

    def worth(self, batch: Batch, hers: Counts, pooled: Counts) -> Floats:
        return gaps(batch.means)

    def potential(self, round: int, hers: Counts, batch: Batch, rows: Ints) -> Floats:
        if round > batch.settings.horizon:
            return np.zeros(len(rows))
        from caos_agents.approximate.reward_stacks import Luck

        luck = Luck(batch.means, batch.tails, batch.seeds).take(rows)
        return -self._solo.regrets(round, *hers, luck)


def solo_rewards(mechanism: Mechanism, overhears: bool) -> Rewards:
    """Rewards whose potential ends as B's value, as well as the planner knows it."""
    if stopping := stopping_planner(mechanism):
        return CoalitionValues(stopping, overhears)
    if isinstance(planner := mechanism.planner, ExactPlanner):
        return SoloValues(planner)
    from caos_agents.approximate import ApproximatePlanner

    assert isinstance(planner, ApproximatePlanner)
    return SoloRollouts(planner.solo)


def pooled_rewards(mechanism: Mechanism, complying: bool) -> Rewards:
    """Rewards to be worked out from every agent's counts. The others may be `complying` or not."""
    if complying and (stopping := stopping_planner(mechanism)):
        return CoalitionValues(stopping, overhears=True)
    planner = mechanism.planner
    return SoloValues(planner) if isinstance(planner, ExactPlanner) else Rewards()


def _few_outcomes(news: Ints, prior: Prior) -> Bools:
    steps = np.full(news.shape[1], len(prior.tally.values) - 1.0)
    few: Bools = np.log1p(news) @ steps < np.log(_MOST_OUTCOMES + 0.5)
    return few
