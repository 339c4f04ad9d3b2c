"""The exact values of a game, as `caos solve` prints them."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

from caos_agents.planning.exact import ExactPlanner
from caos_agents.planning.obedience import play_out
from caos_agents.planning.prior_traits import widths
from caos_agents.planning.settling import by_belief
from caos_agents.planning.sizing import counting, needs
from caos_agents.planning.sizing.sharpness import beliefs_met, sharpness
from caos_agents.planning.solo import dense_opening_value
from caos_agents.planning.teams.builtin import FirstBest
from caos_env.support import inputs

QUANTITIES = (
    "solo",
    "caos",
    "caos_efficient",
    "obedient",
    "v_min",
    "best_mean",
    "rounds_together",
    "first_best",
)
#: Unless it is asked for by name, `first_best` may look at this many outcomes: a second's worth.
_QUICK_OUTCOMES = 3e6


def solve(planner: ExactPlanner, only: Collection[str] | None = None) -> dict[str, Any]:
    """The `QUANTITIES` of the planner's game, or `only` some of them.

    Unless it is asked for by name, `first_best` is `None` where it would take long.
    """
    jobs = _Jobs(planner, insist=only is not None)
    with planner.ram.lock:
        prepared = {name: getattr(jobs, name)() for name in asked_for(only)}
        return {name: job() for name, job in prepared.items()}


def first_best_within(planner: ExactPlanner, seconds: float) -> float | None:
    """`first_best` alone, or `None` if it would take about this long or not fit in memory."""
    return _Jobs(planner, insist=False).first_best(seconds)()


def asked_for(only: Collection[str] | None, known: Sequence[str] = QUANTITIES) -> list[str]:
    """The quantities that `only` names, in their usual order and spelling. `None` means all."""
    names = [only] if isinstance(only, str) else known if only is None else only
    wanted = {inputs.one_of("quantity", name, known) for name in names}
    return [name for name in known if name in wanted]


class _Jobs:
    """Each method refuses if its quantity is too large, and else returns the job of finding it."""

    def __init__(self, planner: ExactPlanner, insist: bool) -> None:
        self._planner, self._settings, self._insist = planner, planner.settings, insist
        self._play_out = functools.cache(lambda rule: play_out(rule, planner.ram))

    def solo(self) -> Callable[[], float]:
        def value() -> float:
            dense = dense_opening_value(self._settings, self._planner.ram)
            start = self._planner.opening[:3]
            return float(self._planner.solo_values(*start)[0]) if dense is None else dense

        return value

    def caos(self, efficient: bool = False) -> Callable[[], Any]:
        oer = self._planner.oer(efficient)
        return lambda: oer.opening_values().tolist()

    def caos_efficient(self) -> Callable[[], Any]:
        return self.caos(efficient=True)

    def obedient(self) -> Callable[[], Any]:
        self._require_obedience()
        return lambda: self._play_out(self._planner.team).payoffs.tolist()

    def v_min(self) -> Callable[[], float]:
        self._require_obedience()
        return lambda: self._play_out(self._planner.team).v_min

    def best_mean(self) -> Callable[[], float]:
        return self._settings.prior.best_mean

    def rounds_together(self) -> Callable[[], float]:
        oer = self._planner.oer(self._planner.efficient)
        return lambda: self._play_out(oer).rounds

    def first_best(self, seconds: float = 1) -> Callable[[], float | None]:
        team, settings = self._planner.team, self._settings
        if type(team) is not FirstBest:
            team = FirstBest(settings)
            team.ram = self._planner.ram
        if not (self._insist or self._is_quick(team, seconds)):
            return lambda: None
        _, optimum = team.solved(settings.agents)
        return lambda: float(optimum.values(*self._planner.opening[:3])[0])

    def _is_quick(self, team: FirstBest, seconds: float) -> bool:
        agents, horizon, prior = self._settings.agents, self._settings.horizon, self._settings.prior
        if team.need(agents, horizon) > team.ram.limit:
            return False
        states = counting.beliefs_after(prior, agents * max(horizon - 2, 0))[::agents].sum()
        if by_belief(prior, horizon) and sharpness(prior).directions < len(prior.instance_means):
            states = min(states, beliefs_met(prior, agents, horizon))
        outcomes = counting.splits(agents, sum(widths(prior)))
        return bool(states * outcomes <= seconds * _QUICK_OUTCOMES)

    def _require_obedience(self) -> None:
        need = functools.partial(needs.obedient_need, self._planner.team)
        self._planner.require("following the team to the end", need)
