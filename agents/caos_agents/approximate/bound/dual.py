"""What a cheat earns if she picks her moment to leave in hindsight, and pays for the hindsight."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from caos_agents.approximate.episodes import Episodes, round_cost
from caos_agents.approximate.planner import ApproximatePlanner
from caos_agents.planning import Pool
from caos_agents.planning.states import take
from caos_env import Settings
from caos_env.arrays import Bools, Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.priors.kinds import GaussianPrior

#: The coalition is followed for so many pulls or rounds. Then she is told the instance.
_PULLS_FOLLOWED, _ROUNDS_FOLLOWED = 1_000, 200
#: A batch holds about so many states of an arm, and there are up to so many batches.
_ARM_STATES, _BATCHES = 2_000_000, 3
_FEWEST, _MOST = 200, 20_000


class Outlook(NamedTuple):
    """States from which an agent will play alone, once she has seen some more rewards."""

    #: `[states]`: the rounds that she will have.
    rounds: Ints
    #: `[states, arms]`: the pulls so far, what the `Ceiling` notes of their rewards (at first 0),
    #: and how many more rewards of each arm are to come.
    pulls: Ints
    marks: Ints
    coming: Ints

    @classmethod
    def opening(cls, settings: Settings, states: int) -> "Outlook":
        """Copies of the state in which a game begins."""
        nothing = np.zeros((3, states, settings.arms), np.int32)
        return cls(np.full(states, settings.horizon), *nothing)

    def take(self, states: Bools) -> "Outlook":
        """Just these states."""
        return Outlook(*(field[states] for field in self))


class Ceiling(Protocol):
    """An upper bound on what any policy earns alone, for one kind of prior."""

    def marks(self, marks: Ints, before: Pool, after: Episodes, luck: np.random.Generator) -> Ints:
        """The marks of episodes that have just played a round."""

    def means(self, outlook: Outlook) -> Floats:
        """Each arm's expected reward."""

    def alone(self, outlook: Outlook) -> Floats:
        """The ceiling, averaged exactly over the rewards to come."""

    def best_means(self, outlook: Outlook) -> Floats:
        """At least the expected mean of the best arm."""


class Range(NamedTuple):
    """What keeps a dual payoff bounded, as the confidence bound needs it to be."""

    #: An episode is followed no further if a payoff would pass this.
    cap: float
    #: The most that it can be worth to be told the instance.
    worth_of_telling: float

    @property
    def most(self) -> float:
        """No dual payoff is above this."""
        return self.cap + self.worth_of_telling


def dual_range(settings: Settings) -> Range:
    """Being told is worth B's regret, which is at most that of Thompson sampling.

    Russo and Van Roy (arXiv 1403.5341) bound that from any prior, by the spread of a reward.
    """
    prior, horizon = settings.prior, settings.horizon
    if isinstance(prior, GaussianPrior):
        spread = math.hypot(prior.arm_stds.max(), prior.noise)
    else:
        spread = float(np.ptp(prior.reward_range)) / 2
    regret = spread * math.sqrt(2 * prior.arms * horizon * math.log(prior.arms))
    return Range(horizon * prior.best_mean() + regret / 4, regret)


class _Round(NamedTuple):
    """The episodes whose coalition plays a round."""

    rows: Ints
    #: `[episodes, seats]`: the expected reward of each seat's arm.
    earned: Floats
    #: As the round opens; with its rewards to come; and once they have come.
    before: Outlook
    during: Outlook
    after: Outlook


def dual_payoffs(
    planner: ApproximatePlanner, ceiling: Ceiling, rounds_together: float, seed: int
) -> Floats:
    """`[episodes, seats]`: her payoff if she leaves when hindsight says, with the luck taken out.

    The luck is the martingale part of her earnings plus the ceiling on play alone. What remains is
    the first ceiling, plus each round's drift.
    """
    settings = planner.settings
    fitting = _ARM_STATES // _FEWEST // settings.arms
    rounds = min(_ROUNDS_FOLLOWED, fitting, max(2, _PULLS_FOLLOWED // settings.agents))
    per_round = max(settings.arms + settings.agents / 4, round_cost(planner.team) / 4_000)
    batch = max(_FEWEST, int(_ARM_STATES / per_round / min(rounds, rounds_together + 1)))
    seeds = episode_seeds(seed, min(_BATCHES * batch, _MOST), "approximate: bound")
    luck = np.random.default_rng(episode_seeds(seed, 1, "approximate: marks"))
    payoffs = []
    for some in np.array_split(seeds, math.ceil(len(seeds) / batch)):
        path = _follow(planner, ceiling, Episodes(planner.team, some), rounds, luck)
        payoffs.append(_best_in_hindsight(settings, ceiling, path, len(some)))
    return np.concatenate(payoffs)


def _best_in_hindsight(
    settings: Settings, ceiling: Ceiling, path: Sequence[_Round], count: int
) -> Floats:
    limits = dual_range(settings)
    outlooks = [outlook for each in path for outlook in (each.during, each.after)]
    first, *later = _ceilings(ceiling, [Outlook.opening(settings, 1), *outlooks])
    alone, followed = np.full((count, 1), first), np.ones(count, np.bool_)
    leaving, best = np.full((2, count, settings.agents), first)

    def tell(rows: Ints, outlook: Outlook) -> None:
        knowing = outlook.rounds * ceiling.best_means(outlook)
        worth = np.minimum(knowing[:, None] - alone[rows], limits.worth_of_telling)
        best[rows], followed[rows] = np.maximum(best[rows], leaving[rows] + worth), False

    for (rows, earned, before, *_), expected, met in zip(
        path, later[::2], later[1::2], strict=True
    ):
        onward = leaving[rows] + earned + expected - alone[rows]
        if (capped := followed[rows] & (onward.max(axis=1) > limits.cap)).any():
            tell(rows[capped], before.take(capped))
        on = followed[rows]
        leaving[rows[on]], alone[rows[on]] = onward[on], met[on]
        np.maximum(best, leaving, out=best)
    if (lasting := followed[path[-1].rows]).any():
        tell(path[-1].rows[lasting], path[-1].after.take(lasting))
    payoffs: Floats = best
    return payoffs


def _follow(
    planner: ApproximatePlanner,
    ceiling: Ceiling,
    episodes: Episodes,
    rounds: int,
    luck: np.random.Generator,
) -> list[_Round]:
    """The first rounds of episodes in which all comply."""
    after, path = Outlook.opening(planner.settings, len(episodes.rows)), []
    while len(episodes.rows) and episodes.pool.round <= rounds:
        pool, plan = episodes.pool, episodes.team_plan()
        stays = planner.stays(pool, plan.arms)
        episodes.advance(plan, stays)
        before, pulls = after.take(stays), episodes.pool.pulls
        during = before._replace(rounds=before.rounds - 1, coming=pulls - before.pulls)
        marks = ceiling.marks(before.marks, take(pool, np.flatnonzero(stays)), episodes, luck)
        after = before._replace(rounds=during.rounds, pulls=pulls, marks=marks)
        earned = np.take_along_axis(ceiling.means(before), plan.arms[stays], axis=1)
        path.append(_Round(episodes.rows, earned, before, during, after))
    return path


def _ceilings(ceiling: Ceiling, outlooks: Sequence[Outlook]) -> list[Floats]:
    """A column for each outlook. They are asked about together, to share the work."""
    together = Outlook(*map(np.concatenate, zip(*outlooks, strict=True)))
    ends = np.cumsum([len(each.rounds) for each in outlooks])
    return np.split(ceiling.alone(together)[:, None], ends[:-1])


def distinct_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """The different rows that the columns make, sorted, and which of them each cell has."""
    shape = [int(column.max(initial=0)) + 1 for column in columns]
    keys, which = np.unique(np.ravel_multi_index(columns, shape), return_inverse=True)
    return np.column_stack(np.unravel_index(keys, shape)), which.reshape(columns[0].shape)
