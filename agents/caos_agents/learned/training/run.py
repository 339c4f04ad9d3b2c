"""One run of SB3 on one seat, which gives a few checkpoints."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from caos_agents.game import Game
from caos_agents.learned.network import Network
from caos_agents.learned.policy import LearnedPolicy
from caos_agents.learned.recipes import FEWEST_EPISODES, LESSON_STEPS, RECIPES, WIDTH, Recipe
from caos_agents.learned.seat import episode_length
from caos_agents.learned.training.habits import habits
from caos_agents.learned.training.imitation import imitate
from caos_agents.learned.training.models import MODELS, Model
from caos_agents.learned.training.practice import Practice
from caos_agents.planning.progress import Advance

_CHECKPOINTS, _CHEAP_BATCH = 6, 64
#: In longer episodes a warm start explores less at each step, or she would never stay to the end.
_SHORT_EPISODE = 20


def train(
    game: Game, seat: int, algorithm: str, steps: int, seed: int, warm: bool, advance: Advance
) -> dict[int, LearnedPolicy]:
    """One run. It returns the policy as it stood after various numbers of steps, from 0."""
    recipe, length = RECIPES[algorithm], episode_length(game.settings)
    env = Practice(game, seat, _side_by_side(recipe, length, steps), recipe, warm, seed)
    senses, exploration = env.core.senses, recipe.exploration
    with own_torch(seed):
        model = MODELS[algorithm](env, length, recipe, [WIDTH, WIDTH], env.hints)
        model.lean(habits(senses))
        if warm:
            imitate(model, env.lessons, senses.choices)
            exploration = recipe.warm_exploration * min(1, _SHORT_EPISODE / length)
        coach = _Coach(model, steps, exploration, advance)
        model.sb3.learn(steps, coach, log_interval=None)
    return {
        played: LearnedPolicy(senses, env.scale.absorbed(network), seat, algorithm)
        for played, network in coach.checkpoints.items()
    }


def _side_by_side(recipe: Recipe, length: int, steps: int) -> int:
    """How many episodes make a rollout. A step of a few costs as much as a step of many."""
    usual = min(recipe.rollout, steps // 8)
    of_long_episodes = min(_CHEAP_BATCH * length, LESSON_STEPS, steps // 32)
    return max(1, max(usual, of_long_episodes) // (length * FEWEST_EPISODES)) * FEWEST_EPISODES


@contextmanager
def own_torch(seed: int) -> Iterator[None]:
    """One thread, and seeded global generators, which SB3 uses. All is put back afterwards."""
    threads, checks = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            # More threads are slower on a network this small, and round differently.
            torch.set_num_threads(1)
            torch.distributions.Distribution.set_default_validate_args(False)
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed % 2**32)
            yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checks)
        random.setstate(python)
        np.random.set_state(numpy)


class _Coach(BaseCallback):
    """Winds exploration down, keeps checkpoints, and reports progress."""

    def __init__(self, model: Model, steps: int, exploration: float, advance: Advance) -> None:
        super().__init__()
        self._model, self._steps, self._exploration = model, steps, exploration
        self._advance, self._reported = advance, 0
        self.checkpoints: dict[int, Network] = {}

    def _on_rollout_start(self) -> None:
        share = self.model.num_timesteps / self._steps
        self._model.explore(self._exploration * (1 - share) ** 2)
        if share * _CHECKPOINTS >= len(self.checkpoints):
            self._keep()

    def _on_step(self) -> bool:
        played = min(self.num_timesteps, self._steps)
        self._advance(played - self._reported)
        self._reported = played
        return True

    def _on_training_end(self) -> None:
        self._keep()

    def _keep(self) -> None:
        self.checkpoints[self.model.num_timesteps] = self._model.network()
