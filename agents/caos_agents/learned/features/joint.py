"""A learned pact's inputs and actions. Its members answer in turn, through one network.

Each has a lone searcher's inputs and actions, on all the rewards that any member knows. She also
sees which member she is, and what her partners have done, up to those just before her.
"""

from collections.abc import Sequence

import numpy as np

from caos_agents.game import Game
from caos_agents.learned.features.observed import DEPARTURES
from caos_agents.learned.features.relative import Features, in_slots
from caos_agents.scripted import Memory
from caos_env import NOTHING, Move, Phase, View
from caos_env.arrays import Bools, Floats, Floats32, Ints


class JointFeatures(Features):
    """`Features` for each of `seats`. A `Turns` reads them."""

    def __init__(self, game: Game, seats: Sequence[int]) -> None:
        self.seats = tuple(seats)
        super().__init__(game)

    def start_all(self, episodes: int) -> Memory:
        """Each member's memory, and the rewards of past rounds that any of them knows."""
        pulls, totals = self.settings.tally.blank(episodes)
        members = Memory(**{str(seat): self.start(seat, episodes) for seat in self.seats})
        return Memory(members=members, pulls=pulls, totals=totals)

    def guide_plays_alone(self, view: View, memory: Memory) -> Bools:
        # A pact that is left alone can do better than B, so it never takes B unasked.
        return np.zeros(view.episodes, np.bool_)

    def _widths(self) -> dict[str, int]:
        partners = {"partners_arms": self.settings.arms, "partners_departed": 2 * len(DEPARTURES)}
        widths = super()._widths()
        del widths["stakes"]  # They are those of a lone seat.
        return widths | partners | {"member": len(self.seats)}

    def _as_believed(self, view: View, memory: Memory) -> View:
        # The mechanism advises her on what she herself has seen, so that its advice is to comply.
        return super()._as_believed(vars(view).get("own", view), memory)


class Turns:
    """One phase. `view`, `memory` and `seen` are those of the member who is next to `answer`."""

    def __init__(self, features: JointFeatures, views: Sequence[View], memory: Memory) -> None:
        self._features, self._memories = features, list(vars(memory.members).values())
        pulls, totals = _pool_rewards(views, memory.pulls, memory.totals)
        self._views = [view.replace(pulls=pulls, totals=totals) for view in views]
        for pooled, view in zip(self._views, views, strict=True):
            vars(pooled)["own"] = view
        #: Of the members who have answered.
        self.moves: list[Move] = []
        self._read()

    @property
    def done(self) -> bool:
        """Whether every member has answered."""
        return len(self.moves) == len(self._views)

    def answer(self, answer: Move) -> None:
        """Take her decoded action, and pass to the next member."""
        self.moves.append(self._features.commit(self.view, self.memory, self._advice, answer))
        self.memory.alone = np.zeros_like(self.memory.alone)  # B's arm is for this round only.
        if not self.done:
            self._read()

    def _read(self) -> None:
        member, parts = len(self.moves), self._features.parts
        self.view, self.memory = self._views[member], self._memories[member]
        self.seen, self._advice = self._features.read(self.view, self.memory)
        self.seen[:, parts["member"]] = np.arange(len(self._views)) == member
        self.seen[:, parts["partners_arms"]] = self._partners_arms()
        self.seen[:, parts["partners_departed"]] = self._partners_departures()

    def _partners_arms(self) -> Floats32:
        """How many of them have chosen the arm in each of her slots, in this round."""
        arms = [move.choice for move in self.moves] if self.view.phase is Phase.ACT else []
        if self.view.phase > Phase.ACT:
            arms = [view.arm for view in self._views if view is not self.view]
        counts = np.zeros(self.view.pulls.shape)
        for arm in arms:
            counts[np.arange(len(counts)), arm] += 1
        return in_slots([counts], self.memory.slots)

    def _partners_departures(self) -> Bools:
        """The ways in which they have departed: ever, and in this round ahead of her."""
        ever, now = np.zeros((2, self.view.episodes, len(DEPARTURES)), np.bool_)
        for member, theirs in enumerate(self._memories):
            if theirs is not self.memory:
                ever |= theirs.departed_before | theirs.departed_now
                now |= theirs.departed_now & (member < len(self.moves))
        return np.hstack([ever, now])


def _pool_rewards(views: Sequence[View], pulls: Ints, totals: Floats) -> tuple[Ints, Floats]:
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
    view.settings.tally.add(pulls, totals, arms != NOTHING, arms, rewards)
    return pulls, totals
