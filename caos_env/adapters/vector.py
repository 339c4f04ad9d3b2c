"""Every seat of many episodes at once, on NumPy arrays."""

import secrets
from typing import NamedTuple

import numpy as np

from caos_env import chance
from caos_env.adapters.actions import make_actions
from caos_env.adapters.fused import FusedStep
from caos_env.adapters.observations import Observations
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints, Seeds
from caos_env.batch import Batch, check_batch_size
from caos_env.rules import Moves
from caos_env.settings import Settings
from caos_env.support import inputs
from caos_env.support.errors import CaosError


class SeedStream:
    """Seeds for a row of environments. After `seed`, copy `i` plays as a lone one with `seed + i`.

    Until it is given a seed, every episode comes from fresh entropy, so that pickled clones of an
    environment don't replay one stream.
    """

    def __init__(self, episodes: int) -> None:
        self._offsets = np.arange(episodes, dtype=np.uint64)
        self._seeds: Seeds | None = None

    def next(self, seed: int | None = None) -> Seeds:
        """The seeds of the next episodes."""
        if seed is not None:
            self._seeds = self._offsets + np.uint64(chance.checked_seed(seed))
        elif self._seeds is not None:
            self._seeds = chance.next_seeds(self._seeds)
        else:
            return self._offsets + np.uint64(secrets.randbits(64))
        return self._seeds


class Step(NamedTuple):
    """What a `VectorEnv` answers."""

    #: `[episodes, agents, size]`
    observations: Floats32
    #: `[episodes, agents]`
    rewards: Floats
    #: All the episodes end together.
    done: bool
    #: `[episodes, agents]`: whose action was masked out, and so replaced by its harmless meaning.
    masked: Bools


class VectorEnv:
    """The game for loops that want millions of steps a second. It doesn't reset by itself."""

    def __init__(self, settings: Settings, episodes: int, *, factored: bool | None = None) -> None:
        self.settings = settings
        self.episodes = inputs.whole("episodes", episodes, 1, 2**62)
        check_batch_size(settings, self.episodes)
        self.observations = Observations(settings)
        self.actions = make_actions(settings, factored)
        self._fused = FusedStep.of(self.actions, self.observations.size)
        self._seeds = SeedStream(self.episodes)
        self._batch: Batch | None = None

    @property
    def batch(self) -> Batch:
        """The episodes under way: their round, phase and true means."""
        if self._batch is None:
            raise CaosError("call reset() first")
        return self._batch

    def reset(self, seed: int | None = None) -> Floats32:
        """Start new episodes, and return `[episodes, agents, size]` observations."""
        batch = self._begin(seed)
        if self._fused is None:
            return self.observe()
        sheet = self._fused.sheet(np.empty((self.episodes, self.settings.agents), np.int64))
        self._fused.open(batch, sheet)
        return sheet.observations

    def _begin(self, seed: int | None) -> Batch:
        self._batch = Batch(self.settings, self._seeds.next(seed))
        return self._batch

    def step(self, actions: Array) -> Step:
        """Play a phase, with `[episodes, agents]` actions (one more axis if they are factored)."""
        checked = self.actions.checked(actions, self.episodes, self.settings.agents)
        observations, rewards, masked, _ = self._advance(checked)
        return Step(observations, rewards, self.batch.done, masked)

    def _advance(self, actions: Ints) -> tuple[Floats32, Floats, Bools, Moves]:
        """Play checked actions: the observations, the rewards, what was masked, and the moves."""
        batch = self.batch
        if self._fused and not batch.done:
            sheet = self._fused.sheet(actions)
            self._fused.play(batch, sheet)
            moves = Moves(sheet.choices, sheet.recipients)
            return sheet.observations, sheet.rewards, sheet.masked, moves
        moves, masked = self.actions.decode_seats(batch.phase, actions)
        rewards = batch.step(moves)
        return self.observe(), rewards, masked, moves

    def observe(self) -> Floats32:
        """Every seat's current observation, in a new array."""
        batch = self.batch
        return self.observations.encode_all(batch.state, batch.round, batch.phase, batch.draws)

    def action_mask(self) -> Array | None:
        """The legal actions, which are the same for all seats and episodes. None if factored."""
        masks = self.actions.masks
        return None if masks is None else masks[self.batch.phase].copy()
