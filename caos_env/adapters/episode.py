"""One episode at a time, with its history: what the PettingZoo environment steps."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from caos_env.adapters.actions import Actions
from caos_env.adapters.fused import FusedStep, Sheet
from caos_env.adapters.vector import VectorEnv
from caos_env.arrays import Floats, Floats32
from caos_env.batch import Batch
from caos_env.history import History
from caos_env.rules import Moves
from caos_env.support.errors import CaosError
from caos_env.support.startup import Compiler

#: Of all that a step needs where it isn't fused.
COMPILER = Compiler(
    "import caos_env as c; env = c.VectorEnv(c.Settings(loss=0.5), episodes=1); env.reset(); "
    "[env.step([[0, 0, 0]]) for phase in env.settings.phases]"
)


class Episode:
    """Steps a `VectorEnv` of one episode. The attributes are about the latest step."""

    batch: Batch
    history: History
    #: Each seat's observation and reward. The next step may overwrite them.
    observations: list[Floats32]
    rewards: Floats

    def __init__(self, vector: VectorEnv) -> None:
        self._vector = vector

    @COMPILER.unawaited()
    def reset(self, seed: int | None) -> None:
        """Start a new episode."""
        self.observations = list(self._vector.reset(seed)[0])
        self.batch = self._vector.batch
        self.history = History(self.batch.settings, int(self.batch.seeds[0]))

    @COMPILER.unawaited()
    def step(self, actions: Sequence[Any]) -> list[bool] | None:
        """Play each seat's action. Returns whose were masked out, or None if nobody's was."""
        check = self._vector.actions.checked
        try:
            checked = check(actions, 1, len(actions))
        except CaosError:  # Actions of several types may not stack, and yet each be sound.
            checked = np.array([[*map(check, actions)]])
        flat, rewards, masked, moves = self._vector._advance(checked)
        self.observations, self.rewards = list(flat[0]), rewards[0]
        self.history.moves.append(moves)
        return masked[0].tolist() if masked.any() else None


class FusedEpisode(Episode):
    """The same on one sheet, since making a step's arrays takes longer than filling them."""

    history: "_PackedHistory"

    def __init__(self, vector: VectorEnv, fused: FusedStep) -> None:
        super().__init__(vector)
        self._fused = fused
        self._link(fused.sheet(np.zeros((1, vector.settings.agents), np.int64)))

    def reset(self, seed: int | None) -> None:
        self.batch = self._vector._begin(seed)
        self._fused.open(self.batch, self._sheet)
        self.history = _PackedHistory(self._vector.actions, self.batch.seeds.item())

    def step(self, actions: Sequence[Any]) -> list[bool] | None:
        try:
            packed = self._pack(*actions)
        except (struct.error, TypeError):  # It takes only the plainest kinds of whole numbers.
            packed = self._pack(*map(self._vector.actions.checked, actions))
        self._slots[:] = packed
        masked = self._fused.play(self.batch, self._sheet)
        self.history.packed.append(packed)
        return self._sheet.masked.tolist()[0] if masked else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pack": None, "_slots": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link(Sheet._make(map(np.copy, self._sheet)))  # An unpickled array may be read-only.

    def _link(self, sheet: Sheet) -> None:
        """Keep views of the sheet, which a copy of the object would not share with it."""
        self._sheet = sheet
        self._pack = struct.Struct(f"{sheet.actions.size}q").pack
        self._slots = sheet.actions.data.cast("B")
        self.rewards = sheet.rewards[0]
        self.observations = list(sheet.observations[0])


class _PackedHistory(History):
    """Keeps discrete actions as bytes, and turns them into moves when it is asked for those."""

    def __init__(self, actions: Actions, seed: int) -> None:
        super().__init__(actions.settings, seed)
        self._actions = actions
        self.packed: list[bytes] = []

    @property
    def moves(self) -> list[Moves]:
        phases = self.settings.phases
        for packed in self.packed:
            actions = np.frombuffer(packed, np.int64)[None].copy()
            phase = phases[len(self._moves) % len(phases)]
            self._moves.append(self._actions.decode_seats(phase, actions)[0])
        self.packed.clear()
        return self._moves

    @moves.setter
    def moves(self, moves: list[Moves]) -> None:
        self._moves = moves


def episode_of(vector: VectorEnv) -> Episode:
    """The fastest kind that the game allows."""
    return FusedEpisode(vector, vector._fused) if vector._fused else Episode(vector)
