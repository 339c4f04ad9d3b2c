"""The approximate planner: an index policy or the like for B, and a fitted EOER."""

import warnings
from functools import cached_property

import numpy as np

from caos_agents.approximate.episodes import is_batched, plan_once_a_state
from caos_agents.approximate.limits import check_settings, check_team
from caos_agents.approximate.solo.policy import IndexPolicy, Solo
from caos_agents.approximate.solo.policy_race import FinitePolicy
from caos_agents.approximate.stopping import StoppingRule
from caos_agents.planning import OUT, TIE, Plan, Pool, Team
from caos_agents.planning.questions import checked_counts, checked_draws, checked_pool
from caos_agents.planning.states import take
from caos_agents.support.threads import Lock
from caos_env import BetaPrior, GaussianPrior, Prior, Settings
from caos_env.arrays import Array, Bools, Floats, Ints
from caos_env.priors.discrete import DirichletPrior
from caos_env.priors.kinds import InstancePrior
from caos_env.support import inputs
from caos_env.support.errors import CaosError, TooLargeError

#: Of agents * horizon. Past it no exact audit fits, so a team may use its quicker `sample`.
MAX_PULLS_WITH_CUTS = 200
#: A loss of so many standard errors is no accident.
_CLEARLY = 2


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
        #: What the fit has found that a user must be told.
        self.notes: list[str] = []
        self._lock = Lock()
        self._latest: tuple[list[Array], Plan] | None = None

    def solo_arms(self, round: int, pulls: Ints, totals: Floats) -> Ints:
        """B: the arm to pull alone, as `[episodes]` int32."""
        counts = checked_counts(self.settings, round, pulls, totals)
        return self.solo.arms(min(round, self.settings.horizon), *counts)

    def plan(self, pool: Pool, draws: Floats, *, stopping: bool = True) -> Plan:
        """Who stays and what A gives them. Without `stopping`, the whole coalition stays."""
        # On the path of play, every agent asks the same question in turn.
        question, latest = [np.array([pool.round, stopping]), draws, *pool[1:]], self._latest
        if latest is None or not all(map(np.array_equal, question, latest[0])):
            answer = self._plan(checked_pool(self.team, pool), checked_draws(pool, draws), stopping)
            self._latest = latest = [np.array(each) for each in question], answer
        return Plan(latest[1].arms.copy(), latest[1].memory.copy())

    def cuts(self, pool: Pool, *, stopping: bool = True) -> Floats:
        """The public draws at which `plan` may change. Who stays depends on them only through A."""
        if self._samples:
            raise TooLargeError(
                f"too large for exact work: past {MAX_PULLS_WITH_CUTS} pulls in all, or with "
                "Gaussian arms, this team's draws are sampled and can't be listed"
            )
        return self.team.cuts(checked_pool(self.team, pool))

    def stays(self, pool: Pool, arms: Ints) -> Bools:
        """The stopping rule: whether each row's coalition stays, given the arms that A assigns."""
        pool, arms = checked_pool(self.team, pool), np.asarray(arms)
        if arms.shape != pool.coalition.shape or arms.dtype.kind != "i":
            raise CaosError("arms must be whole numbers, one for each agent of each episode")
        if arms.size and not OUT <= arms.min() <= arms.max() < self.settings.arms:
            raise CaosError(f"arms run from 0 to {self.settings.arms - 1}, or are OUT")
        stays = self._might_stay(pool)
        if stays.any():
            with self._lock:
                rule = self._rule
            asked = pool.round, pool.pulls[stays], pool.totals[stays], arms[stays]
            stays[stays.copy()] = rule.stays(*asked) if rule else False
        return stays

    @cached_property
    def _rule(self) -> StoppingRule | None:
        """The fitted rule, unless a member is clearly better off without it."""
        rule = StoppingRule(self.team, self.solo, self._episodes)
        gain, error = rule.worst_gain()
        if gain + _CLEARLY * error >= -TIE:
            return rule
        self.notes.append(
            f"In its own simulation, the fitted stopping rule earned a member {-gain:.2g} less "
            "than playing alone. It isn't used, so no coalition forms. An exact plan may do better."
        )
        warnings.warn(self.notes[-1], stacklevel=2)
        return None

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
    if isinstance(prior, InstancePrior):
        return FinitePolicy(prior, horizon)
    assert isinstance(prior, BetaPrior | DirichletPrior | GaussianPrior)
    return IndexPolicy(prior, horizon)
