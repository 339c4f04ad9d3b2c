"""EOER by simulation and regression, after Longstaff and Schwartz (2001).

Obedient episodes are simulated once. Then, from the last round back, what a member went on to earn
by staying, less what B earns from the same state with the same luck, is regressed on the features.
"""

from typing import NamedTuple

import numpy as np

from caos_agents.approximate.episodes import Episodes, play_alone, play_caos, regrets_of, round_cost
from caos_agents.approximate.features import DOUBT, OWN, SACRIFICE, SHARED, Features, describe
from caos_agents.approximate.reward_stacks import Luck
from caos_agents.approximate.solo.policy import Solo
from caos_agents.planning import OUT, TIE, Pool, Team
from caos_agents.planning.planner import telling_costs
from caos_agents.support.progress import progress
from caos_env.arrays import Bools, Floats, Ints
from caos_env.chance import episode_seeds
from caos_env.support.jit import compiled

#: The work allowed. It is counted, not timed, so that every agent fits the same rule.
_NANOSECONDS = 2e10
_STORED_BYTES = 6e8
_FEWEST, _MOST = 32, 40_000
#: All episodes last about this many rounds. Then half go on each time that the rounds double.
_FULL_ROUNDS = 24
_RIDGE = 1e-5
#: The work, and the fewest and the most episodes, for checking a fitted rule.
_CHECK_NANOSECONDS, _CHECKED = 3e9, (200, 10_000)


class _Round(NamedTuple):
    """The states of the obedient episodes in one round, and the team's arms."""

    number: int
    pulls: Ints
    totals: Floats
    arms: Ints


class StoppingRule:
    """Whether a whole coalition stays. It is fitted when it is made."""

    def __init__(self, team: Team, solo: Solo, episodes: int | None) -> None:
        self._team, self._solo, self._settings = team, solo, team.settings
        self._members = 1 if team.symmetric else team.settings.agents
        self._slopes = np.zeros((team.settings.horizon, SHARED + OWN))
        self._fit(self._episode_counts(episodes))

    def worst_gain(self) -> tuple[float, float]:
        """The members' lowest mean gain on playing alone in fresh episodes, and its error."""
        team, solo = self._team, self._solo
        cost = round_cost(team) + 3 * solo.choice_cost + 2 * solo.round_cost
        count = np.clip(_CHECK_NANOSECONDS / cost / self._settings.horizon, *_CHECKED)
        seeds = episode_seeds(0, int(count), "approximate: check")
        regrets = play_caos(team, solo, self._all_stay, seeds)[:, : self._members]
        gains = play_alone(team, solo, seeds) - regrets
        worst = gains[:, gains.mean(axis=0).argmin()]
        return float(worst.mean()), float(worst.std(ddof=1) / np.sqrt(len(worst)))

    def _all_stay(self, pool: Pool, arms: Ints) -> Bools:
        if pool.round == self._settings.horizon:
            return np.zeros(len(arms), np.bool_)
        return self.stays(*pool[:3], arms)

    def stays(self, round: int, pulls: Ints, totals: Floats, arms: Ints) -> Bools:
        """Whether each member does better with `arms` than alone. There must be two or more."""
        inside = arms != OUT
        if self._team.symmetric:  # Only the first agent's features are read, so put members first.
            arms = np.ascontiguousarray(np.sort(arms, axis=1)[:, ::-1])
        features, agreed = self._describe(_Round(round, pulls, totals, arms))
        # The fit is for everyone. A smaller coalition has less to offer.
        strength = (1 - 1 / inside.sum(axis=1)) / (1 - 1 / self._settings.agents)
        edges = self._edges(round, features, arms, strength)
        return _all_gain(np.where(arms[:, : self._members] == OUT, np.inf, edges), features, agreed)

    def _describe(self, now: _Round) -> tuple[Features, Bools]:
        """The features, and where staying is free: all get B's arm, and telling costs nothing."""
        alone = self._solo.arms(now.number, now.pulls, now.totals)
        beliefs = self._solo.beliefs(now.pulls, now.totals)
        later = self._settings.horizon - now.number
        agreed = ((now.arms == alone[:, None]) | (now.arms == OUT)).all(axis=1)
        agreed &= not self._settings.tell_cost
        return describe(beliefs, now.arms, alone, later, self._members), agreed

    def _edges(
        self, round: int, features: Features, arms: Ints, strength: Floats | None = None
    ) -> Floats:
        """Each member's estimate of rho less the solo value."""
        later = _predict(*features, self._slopes[round])
        price = features.own[..., SACRIFICE] + telling_costs(self._settings, arms)[:, None]
        return (later if strength is None else later * strength[:, None]) - price

    def _fit(self, counts: list[int]) -> None:
        horizon = self._settings.horizon
        episodes = Episodes(self._team, episode_seeds(0, counts[0], "approximate: stopping"))
        luck = episodes.luck
        with progress("Fitting the stopping rule", 4 * sum(counts)) as advance:
            rounds = []
            for count in counts[1:]:
                plan, pool = episodes.team_plan(), episodes.pool
                rounds.append(_Round(pool.round, pool.pulls, pool.totals, plan.arms))
                episodes.advance(plan, slice(count))
                advance(count)
            last = episodes.pool
            ends = self._solo.regrets(horizon, last.pulls, last.totals, episodes.luck)
            to_go = ends[:, None].repeat(self._members, axis=1)
            moments = np.zeros((SHARED + OWN + 1,) * 2)
            while rounds:
                to_go = self._step_back(rounds.pop(), to_go, moments, luck)
                advance(3 * len(to_go))

    def _step_back(self, now: _Round, later: Floats, moments: Floats, luck: Luck) -> Floats:
        """Fit one round, and turn the members' regrets from the next round on into this one's."""
        features, agreed = self._describe(now)
        count, followed = len(agreed), len(later)
        staying = regrets_of(now.arms[:, : self._members], luck.means[:count])
        staying[:followed] += later  # This round's cost is known, so it is kept out of the fit.
        asked = ~agreed | (features.shared[:, DOUBT] <= TIE) | (followed < count)
        rows, alone = np.flatnonzero(asked), np.zeros(count)
        alone[rows] = self._solo.regrets(
            now.number, now.pulls[rows], now.totals[rows], luck.take(rows)
        )
        rows = np.flatnonzero(~agreed[:followed])
        # Neighbouring rounds are alike in the middle of a long game, so they share their evidence.
        window = min(now.number, self._settings.horizon - now.number) / 12
        moments *= max(0.0, 1 - 1 / window)
        targets = alone[rows, None] - staying[rows] + features.own[rows, :, SACRIFICE]
        moments += _moments(features.shared[rows], features.own[rows], targets)
        self._slopes[now.number] = _least_squares(moments)
        edges = self._edges(now.number, features, now.arms)
        staying += telling_costs(self._settings, now.arms)[:, None]
        if followed < count:  # What the episodes that went on have gained stands for the rest too.
            gains = (alone[:followed, None] - staying[:followed]) * (count / followed)
            staying = alone[:, None] - np.pad(gains, [(0, count - followed), (0, 0)])
        return np.where(_all_gain(edges, features, agreed)[:, None], staying, alone[:, None])

    def _episode_counts(self, wanted: int | None) -> list[int]:
        """How many episodes reach each round: as many as time and memory allow."""
        settings, solo = self._settings, self._solo
        rounds = np.arange(1, settings.horizon + 1)
        shares = 2 ** -np.log2(rounds / _FULL_ROUNDS).clip(0).round()
        fixed = 2 * round_cost(self._team) + 5 * solo.choice_cost + 300 * self._members
        costs = fixed + solo.round_cost * rounds[::-1]
        stored = shares.sum() * (
            4 * settings.arms + 8 * settings.tally.columns + 4 * settings.agents
        )
        affordable = min(_NANOSECONDS / (shares * costs).sum(), _MOST)
        first = min(wanted or affordable, _STORED_BYTES / stored)
        counts: list[int] = np.maximum(first * shares, _FEWEST).astype(int).tolist()
        return counts


def _all_gain(edges: Floats, features: Features, agreed: Bools) -> Bools:
    """Where A agrees with B, staying brings the others' rewards for nothing: no fit is needed."""
    gain: Bools = (agreed | (edges > TIE).all(axis=1)) & (features.shared[:, DOUBT] > TIE)
    return gain


def _least_squares(moments: Floats) -> Floats:
    scales = np.sqrt(moments.diagonal()[:-1])
    scales[scales == 0] = 1
    gram = moments[:-1, :-1] / scales / scales[:, None] + _RIDGE * np.eye(len(scales))
    slopes: Floats = np.linalg.solve(gram, moments[:-1, -1] / scales) / scales
    return slopes


# These two add up in one order, whatever the batch and the threads, which BLAS doesn't promise.


@compiled
def _moments(shared: Floats, own: Floats, targets: Floats) -> Floats:
    """Weighted sums of products of the features and the target. Noise grows with the doubt."""
    row = np.empty(SHARED + OWN + 1)
    moments = np.zeros((len(row), len(row)))
    floor = shared[:, DOUBT].sum() / max(len(own), 1) / 4
    for e in range(len(own)):
        weight = 1 / (shared[e, DOUBT] + floor + TIE)
        row[:SHARED] = shared[e]
        for member in range(own.shape[1]):
            row[SHARED:-1], row[-1] = own[e, member], targets[e, member]
            for i in range(len(row)):
                scaled = weight * row[i]
                for j in range(len(row)):
                    moments[i, j] += scaled * row[j]
    return moments


@compiled
def _predict(shared: Floats, own: Floats, slopes: Floats) -> Floats:
    values = np.empty(own.shape[:2])
    for e in range(len(own)):
        common = 0.0
        for i in range(SHARED):
            common += slopes[i] * shared[e, i]
        for member in range(own.shape[1]):
            values[e, member] = common
            for i in range(OWN):
                values[e, member] += slopes[SHARED + i] * own[e, member, i]
    return values
