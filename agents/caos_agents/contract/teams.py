"""A user's team algorithm, checked on the states that the planner asks about."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from caos_agents.contract import breaches
from caos_agents.contract.asking.draws import NARROW, draws_within, likely_thresholds
from caos_agents.contract.forms import well_formed
from caos_agents.contract.watching.code import own_names
from caos_agents.contract.watching.hidden import Watch
from caos_agents.planning import OUT, Plan, Pool, Team
from caos_agents.planning.states import take
from caos_agents.planning.team import Lottery, distinct_cuts, intervals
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
        guard.watch.begin()
    return team


class _TeamGuard:
    def __init__(self, team: Team, rule: str) -> None:
        self._team = team
        self._lottery = partial(type(team).lottery, team)
        self._plan = partial(type(team).plan, team)
        self._where = located(team, rule)
        self.original = object.__new__(type(team))
        vars(self.original).update(vars(team))
        self.watch = Watch(team)
        self._credit, self._picks = float(_ALONE), np.random.default_rng(0)
        self._asking = False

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
        some = take(pool, self._picks.permutation(len(draws))[:_ALONE_A_CALL])
        cuts = self._team.cuts(some) if self._team.uses_draw else np.empty((len(some.pulls), 0))
        rows, middles, widths = intervals(distinct_cuts(cuts))
        wide = widths > NARROW
        rows, middles, widths = rows[wide], middles[wide], widths[wide]
        which, tried = draws_within(middles, widths, 16, likely_thresholds(self.watch), self._picks)
        one, other = (self._plan(take(some, rows[which]), each) for each in (middles[which], tried))
        for at in np.flatnonzero((np.hstack(one) != np.hstack(other)).any(axis=1))[:1]:
            raise CaosError(
                f"{located(self._team, 'plan')} tells the draws {middles[which[at]]:.6g} and "
                f"{tried[at]:.6g} apart, with no cut between them. Override assign in its place, "
                "and return a lottery, {arms: probability}"
            )
        return plan

    def _answer(self, ask: Callable[[Ints], Any], digest: Callable[[Any], Any], pool: Pool) -> Any:
        rows = np.arange(len(pool.pulls))
        if self._asking or not len(rows):
            return ask(rows)
        answer, source = self.watch.luck.during(lambda: ask(rows))
        if source:
            raise CaosError(
                f"{self._where} plays at random ({source}), so its members couldn't agree. Return "
                "a lottery, {arms: probability}, which the public draw settles"
            )
        self._credit += len(rows) / _STATES_FOR_ONE_MORE
        alone = self._picks.permutation(rows)[: min(int(self._credit), _ALONE_A_CALL)]
        self._credit -= len(alone)
        if (place := self.watch.changed()) or len(alone):
            self._asking = True
            try:
                with self.watch.put_back():
                    self._ask_again(lambda some: digest(ask(some)), digest(answer), place, alone)
            finally:
                self._asking = False
        return answer

    def _ask_again(
        self, ask: Callable[[Ints], Floats], given: Floats, place: str | None, alone: Ints
    ) -> None:
        cure = "Keep what it remembers in state.memory, by returning a Choice"
        backwards = np.arange(len(given))[::-1]
        if place and self.watch.matters(
            lambda: ask(backwards), lambda again: _close(again, given[backwards])
        ):
            raise breaches.hidden_state(self._where, place, cure)
        if not all(_close(ask(row), given[row]) for row in alone[:, None]):
            raise CaosError(
                f"{self._where} gave two answers at one state. An answer must depend on that state "
                f"alone, and not on the other rows of a batch, on earlier calls or on luck. {cure}"
            )


def _digest(lottery: Lottery) -> Floats:
    """A row of numbers for each state, whatever number of tickets its batch is padded to."""
    inside = np.where((lottery.cuts > 0) & (lottery.cuts < 1 - 1e-9), lottery.cuts, 0)
    plans = [part for draw in _SOME_DRAWS for part in lottery.drawn(np.full(len(inside), draw))]
    return np.column_stack([inside.max(axis=1, initial=0), *plans])


def _close(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one - other).max(initial=0) < 1e-7)
