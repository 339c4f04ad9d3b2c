"""What approximate planning covers. Anything else is refused before any work is done."""

from caos_agents.planning import Team
from caos_agents.planning.teams.builtin import OptimisingTeam
from caos_env import CaosError, Prior, Settings
from caos_env.priors.discrete import CategoricalPrior, DirichletPrior, DiscretePrior
from caos_env.priors.kinds import BetaPrior, FinitePrior, GaussianPrior, InstancePrior, UniformPrior
from caos_env.support.errors import TooLargeError

MAX_HORIZON = 10_000
#: Of horizon * (agents + arms).
MAX_CELLS = 2_000_000
#: Of horizon * instances * arms, for a finite prior.
MAX_FINITE_CELLS = 20_000_000
_KNOWN = BetaPrior, UniformPrior, GaussianPrior, FinitePrior, CategoricalPrior, DirichletPrior


def check_settings(settings: Settings) -> None:
    """Refuse a game that is too large, or whose prior has no B here."""
    prior, horizon = settings.prior, settings.horizon
    _at_most("horizon", horizon, MAX_HORIZON)
    _at_most("horizon * (agents + arms)", horizon * (settings.agents + prior.arms), MAX_CELLS)
    if not any(_has_law_of(prior, kind) for kind in _KNOWN):
        raise CaosError(
            f"approximate planning doesn't know the form of {type(prior).__name__}: "
            "use a beta, uniform, gaussian, finite, needle, categorical or dirichlet prior"
        )
    if isinstance(prior, InstancePrior):
        what = "horizon * instances * arms" + " * (values - 1)" * (prior.tally.columns > prior.arms)
        _at_most(what, horizon * len(prior.instance_means) * prior.tally.columns, MAX_FINITE_CELLS)


def check_team(team: Team) -> None:
    """A itself is never approximated, so a team that is an exact solver must fit."""
    agents, horizon = team.settings.agents, team.settings.horizon
    if isinstance(team, OptimisingTeam) and team.need(agents, horizon) > team.ram.limit:
        raise TooLargeError(
            "too large even for approximate planning: this team solves the game exactly, which "
            "doesn't fit in memory. Choose another, such as thompson"
        )


def _has_law_of(prior: Prior, kind: type) -> bool:
    """A subclass that only chooses the parameters has its parent's law."""
    methods: tuple[str, ...] = "sample", "posterior_means"
    if issubclass(kind, DiscretePrior):
        methods += "sample_laws", "reward_odds"
    same = all(getattr(type(prior), name) is getattr(kind, name) for name in methods)
    return same and isinstance(prior, _KNOWN)


def _at_most(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            f"too large even for approximate planning: {what} is {size:,}, over {limit:,}"
        )
