"""Several seats that act as one, and pool all that any of them sees."""

from abc import abstractmethod
from collections.abc import Sequence

from caos_agents.scripted.policy import Memory, Policy
from caos_agents.scripted.rows import add_rewards
from caos_env import NOTHING, CaosError, Move, Phase, View
from caos_env.arrays import Floats, Ints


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
        return [each.replace(widths=view.widths) for each in views]


def pool_rewards(views: Sequence[View], pulls: Ints, totals: Floats) -> tuple[Ints, Floats]:
    """The counts of every reward that any member knows, each reward once.

    Call it at every step. It keeps those of finished rounds in `pulls` and `totals`.
    """
    view = views[0]
    if view.phase > Phase.ACT:
        pulls, totals = pulls.copy(), totals.copy()
    elif view.round == 1 or not view.opens_round:
        return pulls, totals
    arms, rewards = view.heard.copy(), view.rewards.copy()
    for each in views[1:]:
        news = (arms == NOTHING) | ~each.others  # Her own reward counts, whatever she claimed.
        arms[news], rewards[news] = each.heard[news], each.rewards[news]
    add_rewards(pulls, totals, arms != NOTHING, arms, rewards)
    return pulls, totals
