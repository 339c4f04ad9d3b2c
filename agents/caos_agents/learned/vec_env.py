"""The game as natively batched SB3 `VecEnv`s: one seat among scripted agents, or every seat."""

import functools
import time
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from caos_agents.admission import LineUpLike
from caos_agents.learned.features.kinds import Advised
from caos_agents.learned.seat import GameLike, Seat, game_from
from caos_env import History, Settings, VectorEnv
from caos_env.adapters.rendering import RENDER_FPS, RENDER_MODES, Screen, checked_mode
from caos_env.arrays import Array, Bools, Floats, Floats32, Ints
from caos_env.chance import checked_seed
from caos_env.history import history_of
from caos_env.rules import Moves

Infos = list[dict[str, Any]]


class BatchVecEnv(VecEnv):
    """What SB3 asks of a `VecEnv`, for episodes in lock-step that each fill `seats` rows.

    The last info of an episode has its return, as a `Monitor` would report it.
    """

    render_mode: str | None = None
    metadata: dict[str, Any]
    spec = None

    def __init__(
        self, episodes: int, seats: int, box: Box, actions: Space[Any], render_mode: str | None
    ) -> None:
        self.render_mode, self.num_envs = checked_mode(render_mode), episodes * seats
        self._seats, self._screen, self._born = seats, Screen(), time.time()
        #: What `set_attr` has set, by name and row.
        self._notes: dict[str, dict[int, Any]] = {}
        self._actions: Any = None
        super().__init__(self.num_envs, box, actions)
        self.metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}

    @abstractmethod
    def _start(self, seed: int | None) -> Floats32:
        """Begin new episodes, and return each row's observation."""

    @abstractmethod
    def _play(self, actions: Any) -> tuple[Floats32, Floats, bool]:
        """Each row's observation and reward, and whether the episodes are over."""

    @abstractmethod
    def _mask(self) -> Bools:
        """Which actions mean something now, in every row."""

    @abstractmethod
    def _masked(self) -> Ints:
        """How many of each row's actions were masked out in this episode."""

    @abstractmethod
    def _history(self, episode: int) -> History: ...

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """From the next reset on, episode `i` plays as a lone environment with `seed + i`."""
        seeds = super().seed(None if seed is None else checked_seed(seed))
        self._seeds = [seeds[row // self._seats] for row in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Floats32:
        seen = self._begin(self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return seen

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, done = self._play(self._actions)
        self._returns += rewards
        self._length += 1
        infos = self._infos({"TimeLimit.truncated": False})
        if done:
            seconds = round(time.time() - self._born, 6)
            for info, last, total in zip(infos, seen, self._returns.tolist(), strict=True):
                info["terminal_observation"] = last
                info["episode"] = {"r": total, "l": self._length, "t": seconds}
        if self.render_mode == "human":
            self.render()
        seen = self._begin(None) if done else seen
        return seen, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def action_masks(self) -> Bools:
        """Which actions mean something now, with a row for each of SB3's environments."""
        return np.tile(self._mask(), (self.num_envs, 1))

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks" and indices is None:  # MaskablePPO asks at every step.
            return list(self.action_masks())
        return [method(*method_args, **kwargs) for method in self.get_attr(method_name, indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        notes = self._notes.get(attr_name, {})
        return [
            notes[row] if row in notes else self._of_row(attr_name, row)
            for row in self._rows(indices)
        ]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        rows = set(self._rows(indices))
        if len(rows) == self.num_envs:
            self._notes.pop(attr_name, None)
            setattr(self, attr_name, value)
        else:
            self._notes.setdefault(attr_name, {}).update(dict.fromkeys(rows, value))

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """True of `Monitor`, so that SB3 evaluates by the true returns under any wrapper."""
        return [wrapper_class is Monitor] * len(self._rows(indices))

    def get_images(self) -> Sequence[Array | None]:
        if self.render_mode != "rgb_array":
            warnings.warn("images need render_mode='rgb_array'", stacklevel=2)
            return [None] * self.num_envs
        frames = map(self._render, range(0, self.num_envs, self._seats))
        return [frame for frame in frames for _ in range(self._seats)]

    def render(self, mode: str | None = None) -> Any:
        """Every row's picture, tiled. As text, or in a window, it is the first episode alone."""
        if self.render_mode in ("ansi", "human") and mode in (None, self.render_mode):
            return self._render(0)
        return super().render(mode)

    def close(self) -> None:
        self._screen.close()

    def _begin(self, seed: int | None) -> Floats32:
        seen = self._start(seed)
        self._returns, self._length = np.zeros(self.num_envs), 0
        self.reset_infos = self._infos({})
        return seen

    def _infos(self, common: dict[str, Any]) -> Infos:
        infos = [{"masked_actions": count, **common} for count in self._masked().tolist()]
        if not self.action_space.shape:
            for info, mask in zip(infos, self.action_masks().view(np.int8), strict=True):
                info["action_mask"] = mask
        return infos

    def _render(self, row: int) -> Any:
        if self.render_mode is None:
            return None
        history = self._history(row // self._seats)
        return self._screen.render(history, self.render_mode, self.metadata["render_fps"])

    def _of_row(self, name: str, row: int) -> Any:
        """An attribute, as a lone environment in this row would have it."""
        if name in ("reset", "step"):
            raise AttributeError(f"the episodes are in lock-step, so none can {name} alone")
        if name == "action_masks":
            return self._mask
        if name == "render":
            return functools.partial(self._render, row)
        if name == "get_wrapper_attr":
            return lambda name: self.get_attr(name, row)[0]
        return getattr(self, name)

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        rows = range(self.num_envs)
        if indices is None:
            return list(rows)
        return [rows[i] for i in (indices if isinstance(indices, Iterable) else [indices])]


class SeatVecEnv(BatchVecEnv):
    """Plays as so many `SeatEnv`s would, the i-th seeded with `seed + i`, but in one batch."""

    def __init__(
        self,
        game: GameLike = None,
        seat: int = 0,
        episodes: int = 256,
        *,
        advised: Advised = False,
        shaped: bool = False,
        among: LineUpLike | None = None,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        own = "seat", "episodes", "advised", "shaped", "among", "render_mode"
        self.game = game_from(game, keys, own)
        self.core = Seat(self.game, seat, episodes, advised=advised, shaped=shaped, among=among)
        self.core.records = bool(render_mode)
        senses = self.core.senses
        super().__init__(self.core.episodes, 1, senses.space(), senses.actions.space(), render_mode)

    def _start(self, seed: int | None) -> Floats32:
        return self.core.reset(seed)

    def _play(self, actions: Any) -> tuple[Floats32, Floats, bool]:
        return self.core.step(actions)

    def _mask(self) -> Bools:
        return self.core.action_mask()

    def _masked(self) -> Ints:
        return self.core.masked

    def _history(self, episode: int) -> History:
        return self.core.history(episode)


class SelfPlayVecEnv(BatchVecEnv):
    """Every seat of many episodes, for one model to play. Row `e * agents + i` is agent `i` of `e`.

    The observations and actions are those of `parallel_env(flat=True)`.
    """

    def __init__(
        self,
        game: GameLike | Settings = None,
        episodes: int = 64,
        *,
        factored: bool | None = None,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        if isinstance(game, Settings):
            game = game.to_dict() | {"prior": game.prior}
        self.game = game_from(game, keys, ("episodes", "factored", "render_mode"))
        self.vector = VectorEnv(self.game.settings, episodes, factored=factored)
        spaces = self.vector.observations.space(), self.vector.actions.space()
        self._moves: list[Moves] = []
        super().__init__(self.vector.episodes, self.game.settings.agents, *spaces, render_mode)

    def _start(self, seed: int | None) -> Floats32:
        self._moves, self._counts = [], np.zeros(self.num_envs, np.int64)
        return self.vector.reset(seed).reshape(self.num_envs, -1)

    def _play(self, actions: Any) -> tuple[Floats32, Floats, bool]:
        vector, coder = self.vector, self.vector.actions
        by_seat = coder.checked(actions, self.num_envs).reshape(-1, self._seats, *coder.shape)
        seen, rewards, masked, moves = vector._advance(by_seat)
        self._counts += masked.ravel()
        if self.render_mode:
            self._moves.append(moves)
        return seen.reshape(self.num_envs, -1), rewards.ravel(), vector.batch.done

    def _mask(self) -> Bools:
        space: Any = self.action_space
        mask = self.vector.action_mask()
        return np.ones(space.nvec.sum(), np.bool_) if mask is None else mask.astype(np.bool_)

    def _masked(self) -> Ints:
        return self._counts

    def _history(self, episode: int) -> History:
        return history_of(self.vector.batch, self._moves, episode)
