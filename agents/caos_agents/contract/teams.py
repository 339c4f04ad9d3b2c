"""A user's team algorithm, checked on the states that the planner asks about."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.forms import well_formed
from caos_agents.contract.purity import Purity
from caos_agents.planning import OUT, Plan, Pool, Team
from caos_agents.planning.states import take
from caos_agents.planning.team import Lottery, distinct_cuts, intervals
from caos_agents.support.ownership import own_names
from caos_env import CaosError
from caos_env.arrays import Floats, Ints
from caos_env.support.blame import located

#: The methods that can hold the rule, the likeliest first.
_RULES = ("assign", "assign_all", "top_arms", "options", "lottery", "plan", "cuts")
#: States that are asked about again, alone: so many to begin with, one more for every so many
#: states, and at most so many in a call.
_ALONE, _STATES_FOR_ONE_MORE, _ALONE_A_CALL = 100, 100, 24
_SOME_DRAWS = (0.003, 0.21, 0.47, 0.76, 0.997)


def checked_team(team: Team) -> Team:
    """The same team, which from now on checks the contract as it is asked, unless it is ours."""
    if own := own_names(well_formed(team)):
        guard = _TeamGuard(team, next((name for name in _RULES if name in own), "assign"))
        vars(team).update(_caos_unchecked=guard.original, lottery=guard.lottery)
        if "plan" in own:
            # Approximate planning goes straight to `lottery` for a team that isn't batched.
            vars(team).update(plan=guard.plan, is_batched=True)
        guard.purity = Purity(team)
    return team


class _TeamGuard:
    #: It begins to watch once the guard is in place.
    purity: Purity

    def __init__(self, team: Team, rule: str) -> None:
        self._team = team
        self._lottery = partial(type(team).lottery, team)
        self._plan = partial(type(team).plan, team)
        self._where = located(team, rule)
        self.original = object.__new__(type(team))
        vars(self.original).update(vars(team))
        self._credit, self._asking = float(_ALONE), False

    def lottery(self, pool: Pool) -> Lottery:
        lottery: Lottery = self._answer(lambda rows: self._lottery(take(pool, rows)), _digest, pool)
        if not self._team.uses_draw and ((lottery.cuts > 0) & (lottery.cuts < 1)).any():
            raise CaosError(f"{self._where} gives a lottery, so the class needs uses_draw = True")
        if self._team.symmetric:
            highest = lottery.arms.max(axis=2, keepdims=True)
            if ((lottery.arms != highest) & (lottery.arms != OUT)).any():
                raise CaosError(
                    f"{self._where} gives members different arms, so the class needs "
                    "symmetric = False"
                )
        return lottery

    def plan(self, pool: Pool, draws: Floats) -> Plan:
        def ask(rows: Ints) -> Plan:
            return self._plan(take(pool, rows), draws[rows])

        plan: Plan = self._answer(ask, np.hstack, pool)
        self._check_cuts(take(pool, self.purity.picks.permutation(len(draws))[:_ALONE_A_CALL]))
        return plan

    def _check_cuts(self, pool: Pool) -> None:
        cuts = self._team.cuts(pool) if self._team.uses_draw else np.empty((len(pool.pulls), 0))
        rows, middles, widths = intervals(distinct_cuts(cuts))

        def ask(some: Ints, draws: Floats) -> Plan:
            return self._plan(take(pool, rows[some]), draws)

        given = ask(np.arange(len(rows)), middles)
        if found := self.purity.tells_apart(ask, given, middles, widths, draws=16 * len(rows)):
            raise CaosError(
                f"{located(self._team, 'plan')} tells the draws {middles[found[0]]:.6g} and "
                f"{found[1]:.6g} apart, with no cut between them. Override assign in its place, "
                "and return a lottery, {arms: probability}"
            )

    def _answer(self, ask: Callable[[Ints], Any], digest: Callable[[Any], Any], pool: Pool) -> Any:
        rows = np.arange(len(pool.pulls))
        if self._asking or not len(rows):
            return ask(rows)
        answer, source = self.purity.watch.luck.during(lambda: ask(rows))
        if source:
            raise CaosError(
                f"{self._where} plays at random ({source}), so its members couldn't agree. Return "
                "a lottery, {arms: probability}, which the public draw settles"
            )
        self._credit += len(rows) / _STATES_FOR_ONE_MORE
        alone = min(int(self._credit), _ALONE_A_CALL, len(rows))
        self._credit -= alone
        if alone or self.purity.watch.changed():
            self._ask_again(lambda some: digest(ask(some)), digest(answer), alone)
        return answer

    def _ask_again(self, ask: Callable[[Ints], Floats], given: Floats, alone: int) -> None:
        cure = "Keep what it remembers in state.memory, by returning a Choice"
        self._asking = True
        try:
            fault = self.purity.fault(ask, given, alone=alone, together=0)
        finally:
            self._asking = False
        if fault and fault.kind == "state":
            raise breaches.hidden_state(self._where, fault.cause, cure)
        if fault:
            raise CaosError(
                f"{self._where} gave two answers at one state. An answer must depend on that state "
                f"alone, and not on the other rows of a batch, on earlier calls or on luck. {cure}"
            )


def _digest(lottery: Lottery) -> Floats:
    """A row of numbers for each state, whatever number of tickets its batch is padded to."""
    inside = np.where((lottery.cuts > 0) & (lottery.cuts < 1 - 1e-9), lottery.cuts, 0)
    plans = [part for draw in _SOME_DRAWS for part in lottery.drawn(np.full(len(inside), draw))]
    return np.column_stack([inside.max(axis=1, initial=0), *plans])
