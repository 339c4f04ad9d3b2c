"""What approximate planning covers. Anything else is refused before any work is done."""

from caos_agents.approximate.solo.policy import IndexPolicy, Solo
from caos_agents.approximate.solo.policy_race import FinitePolicy
from caos_agents.planning import Team
from caos_agents.planning.teams.builtin import OptimisingTeam
from caos_env import CaosError, Settings
from caos_env.priors.kinds import BetaPrior, FinitePrior, GaussianPrior, UniformPrior
from caos_env.support.errors import TooLargeError

MAX_HORIZON = 10_000
#: Of horizon * (agents + arms).
MAX_CELLS = 2_000_000
#: Of horizon * instances * arms, for a finite prior.
MAX_FINITE_CELLS = 20_000_000
_KNOWN = BetaPrior, UniformPrior, GaussianPrior, FinitePrior


def solo_policy(settings: Settings) -> Solo:
    """B for these settings, with nothing worked out yet."""
    prior, horizon = settings.prior, settings.horizon
    _at_most("horizon", horizon, MAX_HORIZON)
    _at_most("horizon * (agents + arms)", horizon * (settings.agents + prior.arms), MAX_CELLS)
    if any(_has_law_of(type(prior), kind) for kind in _KNOWN):
        if isinstance(prior, BetaPrior | GaussianPrior):
            return IndexPolicy(prior, horizon)
        if isinstance(prior, FinitePrior):
            _at_most("horizon * instances * arms", horizon * prior.instances.size, MAX_FINITE_CELLS)
            return FinitePolicy(prior, horizon)
    raise CaosError(
        f"approximate planning doesn't know the form of {type(prior).__name__}: "
        "use a beta, uniform, gaussian, finite or needle prior"
    )


def check_team(team: Team) -> None:
    """A itself is never approximated, so a team that is an exact solver must fit."""
    agents, horizon = team.settings.agents, team.settings.horizon
    if isinstance(team, OptimisingTeam) and team.need(agents, horizon) > team.budget.limit:
        raise TooLargeError(
            "too large even for approximate planning: this team solves the game exactly, which "
            "doesn't fit in memory. Choose another, such as thompson"
        )


def _has_law_of(given: type, kind: type) -> bool:
    """A subclass that only chooses the parameters has its parent's law."""
    methods = "sample", "posterior_means"
    return all(getattr(given, name) is getattr(kind, name) for name in methods)


def _at_most(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"too large even for approximate planning: {what} is {size:,}, over {limit:,}"
        )
