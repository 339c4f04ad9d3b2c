"""Several seats that act as one, and pool all that any of them sees."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from caos_agents.planning import Planner
from caos_agents.planning.teams.builtin import FirstBest
from caos_agents.scripted.policy import Memory, Policy
from caos_env import CaosError, Move, Phase, Settings, View
from caos_env.arrays import Floats
from caos_env.support.words import numbered

_QUICK_BYTES = 3e7


class Pact(Policy):
    """It sits in each of its `seats`. Each works out everyone's moves, and makes her own."""

    seats: tuple[int, ...]

    @abstractmethod
    def moves(self, views: Sequence[View], memory: Memory) -> list[Move]:
        """A move for each member, from the views of them all."""

    @abstractmethod
    def joint_cuts(self, views: Sequence[View], memory: Memory) -> Floats:
        """`Policy.cuts`, from the views of them all."""

    def act(self, view: View, memory: Memory) -> Move:
        moves = self.moves(self.views(view), memory)
        return moves[self.seats.index(view.seat) if len(moves) > 1 else 0]

    def cuts(self, view: View, memory: Memory) -> Floats:
        return self.joint_cuts(self.views(view), memory)

    def views(self, view: View) -> list[View]:
        """Every member's view, given one's. A pact of one can sit anywhere."""
        if len(self.seats) == 1:
            return [view]
        if view.seat not in self.seats or view._state.pulls.shape[1] == 1:
            raise CaosError(f"this pact plays seats {self.seats} at one table, and no others")
        clock = view.round, view.phase, view.draws
        views = [View(view.settings, view._state, seat, *clock) for seat in self.seats]
        for each in views:
            each.widths = view.widths
        return views


def check_pacts(policies: Sequence[Policy]) -> None:
    """Refuse a pact that lacks one of its seats, since it would see what that seat's agent sees."""
    pacts = [each.seats if isinstance(each, Pact) else () for each in policies]
    for seat, seats in enumerate(pacts):
        if len(seats) > 1 and seats != tuple(n for n, each in enumerate(pacts) if each == seats):
            raise CaosError(
                f"the policy in seat {seat} is a pact, and must sit in {numbered('seat', seats)}, "
                "and no others"
            )


class BreakAway(Pact):
    """The members send nothing, and play on their own rewards as if nobody else were there.

    They play first-best for their number where that is quick to solve, and else B.
    """

    def __init__(self, planner: Planner, seats: Sequence[int]) -> None:
        self._planner, self.seats = planner, tuple(seats)
        prior, horizon, size = planner.settings.prior, planner.settings.horizon, len(seats)
        self._team: FirstBest | None = None
        with suppress(CaosError):
            team = FirstBest(Settings(agents=size, horizon=horizon, prior=prior))
            self._team = team if team.need(size, horizon) <= _QUICK_BYTES else None

    def start(self, seat: int, episodes: int) -> Memory:
        pulls, totals = self._planner.settings.tally.blank(episodes)
        return Memory(pulls=pulls, totals=totals)

    def moves(self, views: Sequence[View], memory: Memory) -> list[Move]:
        round, phase = views[0].round, views[0].phase
        if phase is Phase.SHOW:
            for view in views:
                view.settings.tally.add(
                    memory.pulls, memory.totals, ~view.others, view.heard, view.rewards
                )
        if phase is not Phase.ACT:
            return [Move()] * len(views)
        if self._team is None:
            arms = self._planner.solo_arms(round, memory.pulls, memory.totals)
            return [Move.pull(arms)] * len(views)
        options, optimum = self._team.solved(len(views))
        return list(map(Move.pull, options[optimum.choices(round, memory.pulls, memory.totals)].T))

    def joint_cuts(self, views: Sequence[View], memory: Memory) -> Floats:
        return np.empty((views[0].episodes, 0))
