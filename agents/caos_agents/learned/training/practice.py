"""The seat as a learner trains on it: standardised inputs, hints for her critic, scaled rewards."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from caos_agents.game import Game
from caos_agents.learned.recipes import Recipe
from caos_agents.learned.training.lessons import give_lessons
from caos_agents.learned.training.scaling import Scale
from caos_agents.learned.vec_env import SeatVecEnv
from caos_env.arrays import Floats32

_LEAST_RETURN = 1e-6


class Practice(SeatVecEnv):
    """Its scales come from `lessons`, which it keeps, in the same units, for a warm start."""

    def __init__(
        self, game: Game, seat: int, episodes: int, recipe: Recipe, warm: bool, seed: int
    ) -> None:
        super().__init__(game, seat, episodes, advised=warm, shaped=True)
        lessons = give_lessons(self.core, seed)
        self.scale = Scale(lessons.seen)
        self._hint_scale = Scale(lessons.hints) if recipe.hinted else None
        #: How many columns, at the end of an observation, are for the critic's eyes only.
        self.hints = self._hint_scale.width if self._hint_scale else 0
        self._unit = max(np.sqrt(np.square(lessons.returns).mean()), _LEAST_RETURN) / recipe.returns
        self.lessons = lessons._replace(
            seen=self._inputs(lessons.seen, lessons.hints), returns=lessons.returns / self._unit
        )
        self.observation_space = Box(-np.inf, np.inf, self.lessons.seen.shape[-1:])
        self.seed(seed)

    def reset(self) -> Floats32:
        return self._inputs(super().reset(), self.core.shaping.hints)

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, done = self.core.step(self._actions)
        seen = self.core.reset() if done else seen
        # SB3 loops over the infos, and needs them only at an episode's end.
        infos: list[dict[str, Any]] = [{}] * self.num_envs if done else []
        inputs = self._inputs(seen, self.core.shaping.hints)
        return inputs, rewards / self._unit, np.full(self.num_envs, done), infos

    def env_method(self, method_name: str, *_: Any, **__: Any) -> list[Any]:
        """All the masks as one item, which MaskablePPO takes as well, and stacks far faster."""
        return [getattr(self, method_name)()]

    def _inputs(self, seen: Floats32, hints: Floats32) -> Floats32:
        if self._hint_scale is None:
            return self.scale(seen)
        return np.concatenate([self.scale(seen), self._hint_scale(hints)], axis=-1)
