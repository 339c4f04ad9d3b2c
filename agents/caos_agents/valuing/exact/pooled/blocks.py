"""One step of the backward induction: the values of the cases that share a menu of options.

Three values are found for each. `LOWER` is earned by a policy that she can play. `UPPER` is her
best if she is handed the rewards that the others know and she doesn't, and may choose her messages
after hearing the round's rewards. `USUAL` is what complying earns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from caos_agents.valuing.exact.pooled.menu import ALONE, Menu
from caos_agents.valuing.exact.rows import sums
from caos_env.arrays import Bools, Floats, Ints

#: Values closer than this are the same, but for rounding.
SAME = 1e-12
UPPER, LOWER, USUAL = range(3)


class Cases(NamedTuple):
    """Nodes, each with an interval of the public draw in which the plan is the same."""

    state: Ints
    standing: Ints
    low: Floats
    width: Floats
    #: `ALONE`, if nobody will talk to her again.
    setup: Ints

    def take(self, rows: Ints) -> "Cases":
        """Just these rows."""
        return Cases._make(each[rows] for each in self)


class Branch(NamedTuple):
    """The options of a menu that pull one arm and share the same rewards, and their outcomes."""

    options: Ints
    #: `[states, values]`: B's expected value afterwards, given her own reward, if that is needed.
    alone: Floats | None
    #: For each outcome: its cell of `[states, values]`, its odds given that, and the next state.
    origin: Ints
    odds: Floats
    following: Ints

    def expected(self, values: Floats, cells: tuple[int, ...]) -> Floats:
        """`[states, values]`: the mean of a value of each outcome, given her own reward."""
        return sums(self.origin, self.odds * values, cells[0] * cells[1]).reshape(cells)


@dataclass
class Block:
    """The cases of a round that have the same menu of options."""

    cases: Cases
    menu: Menu
    #: The different states among the cases, and which of them each case has.
    states: Ints
    which: Ints
    #: `[states, arms]`: each arm's mean, and whether it could beat B.
    means: Floats
    hopeful: Bools
    #: `[states, arms, values]`: the chance of each reward.
    odds: Floats
    branches: list[Branch] = field(default_factory=list)
    #: `[states, values]`, once solved: her best option after each reward, and its gain over usual.
    best: Ints = field(init=False)
    gains: Floats = field(init=False)

    def solve(self, later: Floats) -> tuple[Floats, Floats, Floats]:
        """The three values at each state, from the next round's. It notes her best options."""
        menu, states = self.menu, np.arange(len(self.states))
        due, usual = menu.arm[menu.usual.argmax()], self._usual(later[USUAL])
        complying = self.means[:, due] + (self.odds[:, due] * usual).sum(axis=1)
        lower, best = self._lower(later[LOWER])
        by_arm = self._before_the_reward(lower)
        good = by_arm >= by_arm.max(axis=0) - SAME
        arm = np.where(good[due] & menu.usual.any(), due, good.argmax(axis=0))
        earned, self.best = by_arm[arm, states], best[arm, states]
        self.gains = np.where(
            (arm == due)[:, None], lower[arm, states] - usual, (earned - complying)[:, None]
        )
        return self._before_the_reward(self._upper(later[UPPER])).max(axis=0), earned, complying

    def _usual(self, later: Floats) -> Floats:
        """`[states, values]`: what complying earns from here on, after each reward."""
        usual = np.zeros(self._cells)
        for branch in self.branches:
            for option in branch.options[self.menu.usual[branch.options]]:
                own = self.menu.own[option]
                usual[:, own] = self._worth(branch, option, later)[:, own]
        return usual

    def _lower(self, later: Floats) -> tuple[Floats, Ints]:
        """`[arms, states, values]`: the most that an option earns her, and which one that is."""
        menu, shape = self.menu, (self.means.shape[1], *self._cells)
        lower, best = np.full(shape, -np.inf), np.zeros(shape, np.int32)
        # An option must clearly beat those before it, and the most usual come first.
        changes = (menu.choices != menu.asked).sum(axis=1)
        changes += (menu.recipients != menu.asked_to).sum(axis=(1, 2))
        ranked = [(b, option) for b in self.branches for option in b.options]
        ranked.sort(key=lambda pair: (not menu.usual[pair[1]], changes[pair[1]]))
        for branch, option in ranked:
            if not menu.hidden[option]:
                arm, values = menu.arm[option], self._worth(branch, option, later)
                better = menu.own[option] & (values > lower[arm] + SAME)
                lower[arm], best[arm][better] = np.where(better, values, lower[arm]), option
        return lower, best

    def _upper(self, later: Floats) -> Floats:
        """`[arms, states, values]`: a bound on what any option earns her."""
        menu, upper = self.menu, np.full((self.means.shape[1], *self._cells), -np.inf)
        for branch in self.branches:
            arm = menu.arm[branch.options[0]]
            for own in range(self._cells[1]):
                options = menu.take(branch.options[menu.own[branch.options, own]])
                for most in self._with_hindsight(branch, options, later):
                    upper[arm, :, own] = np.maximum(upper[arm, :, own], most[:, own])
        return upper

    def _with_hindsight(self, branch: Branch, options: Menu, later: Floats) -> Iterator[Floats]:
        """What she can expect if she pays first, and picks an option after hearing the rewards."""
        live = options.standing != ALONE
        for cost in np.unique(options.cost[live]):
            leads = options.standing[live & (options.cost <= cost)]
            yield branch.expected(later[:, leads][branch.following].max(axis=1), self._cells) - cost
        if not live.all():
            yield branch.alone - options.cost[~live].min()

    def _worth(self, branch: Branch, option: int, later: Floats) -> Floats:
        """`[states, values]`: the later rounds' value after an option, less what it costs."""
        standing, values = self.menu.standing[option], cast(Floats, branch.alone)
        if standing != ALONE:
            values = branch.expected(later[branch.following, standing], self._cells)
        return values - float(self.menu.cost[option])

    def _before_the_reward(self, after: Floats) -> Floats:
        """`[arms, states]`: each hopeful arm's mean, plus what she expects of `after`."""
        odds = self.odds.swapaxes(0, 1)
        expected = (odds * np.where(odds > 0, after, 0)).sum(axis=2)
        return np.where(self.hopeful.T, self.means.T + expected, -np.inf)

    @property
    def _cells(self) -> tuple[int, int]:
        return self.odds.shape[0], self.odds.shape[2]
