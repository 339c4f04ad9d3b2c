"""The approximate planner: an index policy or the like for B, and a fitted EOER."""

from functools import cached_property

import numpy as np

from caos_agents.approximate.episodes import is_batched, plan_once_a_state
from caos_agents.approximate.limits import check_settings, check_team
from caos_agents.approximate.solo.policy import IndexPolicy, Solo
from caos_agents.approximate.solo.policy_race import FinitePolicy
from caos_agents.approximate.stopping import StoppingRule
from caos_agents.planning import OUT, Plan, Pool, Team
from caos_agents.planning.states import evidence, take
from caos_env import BetaPrior, FinitePrior, GaussianPrior, Prior, Settings
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.support import inputs
from caos_env.support.errors import TooLargeError

#: Of agents * horizon. Past it no exact audit fits, so a team may use its quicker `sample`.
MAX_PULLS_WITH_CUTS = 200


class ApproximatePlanner:
    """A `Planner` for games past exact planning. It plans when it is first asked.

    The stopping rule is fitted to so many `episodes`, or fewer if they don't fit in memory. By
    default it takes as many as about 20 seconds allow, up to 40,000.
    """

    def __init__(self, settings: Settings, team: Team, *, episodes: int | None = None) -> None:
        self._episodes = None if episodes is None else inputs.whole("episodes", episodes, 1, 10**6)
        self.settings, self.team, self.memory_size = settings, team, team.memory_size
        check_settings(settings)
        check_team(team)
        self.solo = _solo_policy(settings.prior, settings.horizon)
        large = settings.agents * settings.horizon > MAX_PULLS_WITH_CUTS or settings.prior.noise > 0
        self._samples = large and type(team).sample is not Team.sample
        self._latest: tuple[list[Array], Plan] | None = None

    def solo_arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """B: the arm to pull alone, as `[episodes]` int32."""
        return self.solo.arms(round, *evidence(pulls, totals))

    def plan(self, pool: Pool, draws: Floats, *, stopping: bool = True) -> Plan:
        """Who stays and what A gives them. Without `stopping`, the whole coalition stays."""
        # On the path of play, every agent asks the same question in turn.
        question, latest = [np.array([pool.round, stopping]), draws, *pool[1:]], self._latest
        if latest is None or not all(map(np.array_equal, question, latest[0])):
            answer = self._plan(pool, draws, stopping)
            self._latest = latest = [np.array(each) for each in question], answer
        return Plan(latest[1].arms.copy(), latest[1].memory.copy())

    def cuts(self, pool: Pool, *, stopping: bool = True) -> Floats:
        """The public draws at which `plan` may change. Who stays depends on them only through A."""
        if self._samples:
            raise TooLargeError(
                f"too large for exact work: past {MAX_PULLS_WITH_CUTS} pulls in all, or with "
                "Gaussian arms, this team's draws are sampled and can't be listed"
            )
        return self.team.cuts(pool)

    def stays(self, pool: Pool, arms: Ints) -> Bools:
        """The stopping rule: whether each row's coalition stays, given the arms that A assigns."""
        stays = self._might_stay(pool)
        if stays.any():
            counts = evidence(pool.pulls[stays], pool.totals[stays])
            stays[stays.copy()] = self._rule.stays(pool.round, *counts, arms[stays])
        return stays

    @cached_property
    def _rule(self) -> StoppingRule:
        return StoppingRule(self.team, self.solo, self._episodes)

    def _might_stay(self, pool: Pool) -> Bools:
        """A coalition of one never beats B, and nobody gains from sharing in the last round."""
        might: Bools = (pool.coalition.sum(axis=1) > 1) & (pool.round < self.settings.horizon)
        return might

    def _plan(self, pool: Pool, draws: Floats, stopping: bool) -> Plan:
        arms, memory = np.full(pool.coalition.shape, OUT, np.int32), pool.memory.astype(np.int32)
        rows = np.flatnonzero(self._might_stay(pool) if stopping else pool.coalition.any(axis=1))
        if len(rows):
            some = take(pool, rows)
            plan = self._team_plan(some, draws[rows])
            stays = self.stays(some, plan.arms) if stopping else slice(None)
            arms[rows[stays]], memory[rows[stays]] = plan.arms[stays], plan.memory[stays]
        return Plan(arms, memory)

    def _team_plan(self, pool: Pool, draws: Floats) -> Plan:
        if not is_batched(self.team):
            return plan_once_a_state(self.team, pool, draws)
        return self.team.sample(pool, draws) if self._samples else self.team.plan(pool, draws)


def _solo_policy(prior: Prior, horizon: int) -> Solo:
    """B for this prior, with nothing worked out yet."""
    if isinstance(prior, BetaPrior | GaussianPrior):
        return IndexPolicy(prior, horizon)
    assert isinstance(prior, FinitePrior)
    return FinitePolicy(prior, horizon)
