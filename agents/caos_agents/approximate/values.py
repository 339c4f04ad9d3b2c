"""A game's values under an approximate planner, estimated from fresh episodes."""

from collections.abc import Callable, Collection
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from caos_agents.approximate.episodes import Episodes, play_alone, play_caos, regrets_of, round_cost
from caos_agents.approximate.planner import ApproximatePlanner
from caos_agents.planning.planner import telling_costs
from caos_agents.planning.values import asked_for
from caos_agents.support.confidence import half_width, payoff_span
from caos_agents.support.progress import progress
from caos_env.arrays import Floats, Seeds
from caos_env.chance import checked_seed, episode_seeds
from caos_env.support import inputs

#: The work allowed for a simulation. It is counted, not timed, so a seed gives one answer.
_NANOSECONDS = 5e9
_FEWEST, _MOST = 200, 200_000
_PILOT_EPISODES = 32
_CELLS_AT_ONCE = 2**18


class Means(NamedTuple):
    """The means of some quantities over episodes, and their standard errors."""

    mean: Floats
    error: Floats
    episodes: int


def estimate_values(
    planner: ApproximatePlanner,
    only: Collection[str] | None = None,
    seed: int = 0,
    *,
    episodes: int | None = None,
) -> dict[str, Any]:
    """Estimates of `QUANTITIES`, or of `only` some, with 95% `intervals` for the sampling error.

    By default it plays as many episodes as take a few seconds.
    """
    wanted, seed = asked_for(only), checked_seed(seed)
    if episodes is None:
        estimates = estimates_of(planner, seed)
    else:
        estimates = Estimates(planner, seed, inputs.whole("episodes", episodes, 2, 10**7))
    values: dict[str, Any] = {}
    intervals: dict[str, Any] = {}
    for name in wanted:
        values[name] = intervals[name] = None
        if found := estimates.of(name):
            mean, margin = found
            values[name] = np.asarray(mean).tolist()
            intervals[name] = np.stack([mean - margin, mean + margin], axis=-1).tolist()
    notes = {"notes": list(planner.notes)} if planner.notes else {}
    return values | {"approximate": True, "intervals": intervals} | notes


@lru_cache(maxsize=1)
def estimates_of(planner: ApproximatePlanner, seed: int) -> "Estimates":
    """The values and the bound on a cheat's gain share their simulations."""
    return Estimates(planner, seed)


class Estimates:
    """Each simulation is run once, when it is needed.

    A payoff is the known worth of the best arm less a simulated regret, which is far less noisy.
    """

    def __init__(self, planner: ApproximatePlanner, seed: int, episodes: int | None = None) -> None:
        self._planner, self._settings = planner, planner.settings
        self._seed, self._episodes = seed, episodes

    def of(self, name: str) -> tuple[Any, Any] | None:
        """A quantity and the half-width of its interval, if it can be estimated."""
        agents = self._settings.agents
        match name:
            case "solo":
                return self._payoff(self.solo, 0)
            case "caos" | "caos_efficient":
                return self._payoff(self.caos, slice(agents))
            case "obedient":
                return self._payoff(self.obedient, slice(agents))
            case "v_min":
                return self._payoff(self.obedient, agents)
            case "rounds_together":
                mean, error, count = self.caos
                return mean[agents], half_width(error[agents], count, self._settings.horizon)
            case "best_mean":
                return self.best_mean, 0.0
        return None

    @cached_property
    def best_mean(self) -> float:
        """The expected mean of the best arm, which needs no simulation."""
        return self._settings.prior.best_mean()

    @cached_property
    def solo(self) -> Means:
        """B's regret."""
        team, solo = self._planner.team, self._planner.solo
        return self._sample("solo", partial(play_alone, team, solo), solo.round_cost)

    @cached_property
    def caos(self) -> Means:
        """Each agent's regret under CAOS, and then the rounds together."""
        team, solo = self._planner.team, self._planner.solo
        play = partial(play_caos, team, solo, self._planner.stays)
        pilot = play(episode_seeds(0, _PILOT_EPISODES, "approximate: pilot"))
        together = (pilot[:, -1].mean() + 1) / self._settings.horizon
        cost = together * (round_cost(team) + 3 * solo.choice_cost) + solo.round_cost
        return self._sample("caos", play, cost)

    @cached_property
    def obedient(self) -> Means:
        """Each agent's regret when all obey, and then that of the arms which look worst."""
        return self._sample("obedient", self._play_obediently, round_cost(self._planner.team))

    def _payoff(self, regrets: Means, which: int | slice) -> tuple[Any, Any]:
        margin = half_width(regrets.error[which], regrets.episodes, payoff_span(self._settings))
        return self._settings.horizon * self.best_mean - regrets.mean[which], margin

    def _sample(self, name: str, play: Callable[[Seeds], Floats], cost: float) -> Means:
        settings = self._settings
        affordable = int(np.clip(_NANOSECONDS / cost / settings.horizon, _FEWEST, _MOST))
        seeds = episode_seeds(self._seed, self._episodes or affordable, "approximate: values")
        width = (
            settings.agents + settings.tally.columns + len(getattr(settings.prior, "instances", ()))
        )
        step, sums, squares = max(16, _CELLS_AT_ONCE // width), np.zeros(1), np.zeros(1)
        with progress(f"Simulating {name} play", len(seeds)) as advance:
            for start in range(0, len(seeds), step):
                results = play(seeds[start : start + step])
                sums, squares = sums + results.sum(axis=0), squares + (results**2).sum(axis=0)
                advance(len(results))
        mean = sums / len(seeds)
        variance = (squares / len(seeds) - mean**2).clip(0)
        return Means(mean, np.sqrt(variance / (len(seeds) - 1)), len(seeds))

    def _play_obediently(self, seeds: Seeds) -> Floats:
        settings, episodes = self._settings, Episodes(self._planner.team, seeds)
        results = np.zeros((len(seeds), settings.agents + 1))
        for _ in range(settings.horizon):
            pool, plan = episodes.pool, episodes.team_plan()
            looks = settings.prior.posterior_means(pool.pulls, pool.totals)
            worst = np.take_along_axis(looks, plan.arms, axis=1).argmin(axis=1)
            arms = np.column_stack([plan.arms, plan.arms[np.arange(len(seeds)), worst]])
            results += regrets_of(arms, episodes.luck.means)
            results += telling_costs(settings, plan.arms)[:, None]
            episodes.advance(plan)
        return results
