"""A learned pact's environment. A step is one member's turn, and episodes are played to the end."""

from collections.abc import Sequence

import numpy as np

from caos_agents.learned.features.joint import JointFeatures, Turns
from caos_agents.learned.features.relative import in_slots
from caos_agents.learned.shaping import Shaping
from caos_agents.scripted import Policy, Table
from caos_env import Move, Phase
from caos_env.arrays import Floats, Floats32, Seeds


class JointEpisodes:
    """What `Episodes` is to one seat. The rewards add up to the members' mean, less a constant."""

    def __init__(
        self, features: JointFeatures, lineup: Sequence[Policy | None], seeds: Seeds
    ) -> None:
        settings, self._features, self._seats = features.settings, features, features.seats
        self._table, self._memory = Table(settings, lineup, seeds), features.start_all(len(seeds))
        self._seated = lineup[self._seats[0]] is not None
        self._shaping = Shaping(self._table.batch)
        self.numbers, self.done = np.arange(len(seeds)), False
        self._open_phase()
        self._observe()

    def hints(self) -> Floats32:
        """For a critic: what the outsiders' rewards would add to what the pact knows."""
        means = self._shaping.posterior_means()
        return in_slots([means - self.view.posterior_means], self.memory.slots)

    def step(self, answer: Move) -> Floats:
        """Take a member's decoded action, and play the phase once all have answered."""
        batch, earned = self._table.batch, np.zeros(len(self.numbers))
        self._turns.answer(answer)
        if batch.phase is Phase.ACT and not self._seated:
            earned += self._shaping.by_arm()[self.numbers, self._turns.moves[-1].choice]
        if self._turns.done:
            earned += self._play_phase()
        self._observe()
        return earned / len(self._seats)

    def _play_phase(self) -> Floats:
        """Returns what the members earn by it, but for the pulls that `step` has scored."""
        table, pulling = self._table, self._table.batch.phase is Phase.ACT
        rewards = table.step(dict(zip(self._seats, self._turns.moves, strict=True)))
        if pulling:
            rewards = self._shaping.score(table.moves.choices, rewards) * self._seated
        self.done = not self._features.matters(table.batch.round, table.batch.phase)
        if not self.done:
            self._open_phase()
        earned: Floats = rewards[:, self._seats].sum(axis=1)
        return earned

    def _open_phase(self) -> None:
        views = [self._table.batch.view(seat) for seat in self._seats]
        self._turns = Turns(self._features, views, self._memory)

    def _observe(self) -> None:
        self.view, self.memory, self.seen = self._turns.view, self._turns.memory, self._turns.seen
