"""The reference learners: among compliant agents, in self-play, and sparring with deviators."""

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from caos_agents.game import Game
from caos_agents.learned import LearnedPolicy, SeatVecEnv, SelfPlayVecEnv
from caos_agents.learned.baselines import LEARNERS
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.network import Layer, Network
from caos_agents.learned.policy import policy_of
from caos_agents.learned.training.sb3.isolation import isolated
from caos_agents.learned.training.sb3.models import actor_of
from caos_agents.learned.training.sparring import spar
from caos_env import Settings

#: A rollout has about this many steps, in whole episodes, and is learned from in so many batches.
_ROLLOUT, _BATCHES = 9_000, 8
_LEARNING_RATE = 5e-3
_MEAN_DRAW = 0.5
_ALGORITHM = "maskable-ppo"


def among_caos(game: Game, steps: int, seed: int) -> LearnedPolicy:
    """Trained in seat 0 while the others comply. She isn't shown what the mechanism would do."""
    rounds = _episode_steps(game.settings)
    seats = SeatVecEnv(game, episodes=max(1, _ROLLOUT // rounds))
    return policy_of(seats.core.senses, _trained(seats, rounds, steps, seed), 0, _ALGORITHM)


def self_play(game: Game, steps: int, seed: int) -> LearnedPolicy:
    """One network in every seat, each for her own rewards. A step of each seat counts as one."""
    rounds, senses = _episode_steps(game.settings), Senses(game, "none")
    seats = SelfPlayVecEnv(game, max(1, _ROLLOUT // rounds // game.settings.agents))
    (weight, bias), *rest = _trained(seats, rounds, steps, seed).layers
    # A seat's inputs begin with the observation. With the draw held fixed, scores can be exact.
    bias = bias + _MEAN_DRAW * weight[senses.parts["draw"].start]
    first = Layer(np.pad(weight, [(0, senses.size - len(weight)), (0, 0)]), bias)
    return policy_of(senses, Network((first, *rest)), None, _ALGORITHM)


def sparring(game: Game, steps: int, seed: int) -> LearnedPolicy:
    """One network in every seat, for the seats' mean payoff and against what a deviator gains."""
    senses = Senses(game, "none")
    return policy_of(senses, spar(senses, steps, seed), None, _ALGORITHM)


TRAINERS = dict(zip(LEARNERS, (among_caos, self_play, sparring), strict=True))


def _episode_steps(settings: Settings) -> int:
    return settings.horizon * len(settings.phases)


def _trained(seats: VecEnv, length: int, steps: int, seed: int) -> Network:
    with isolated(seed):
        model = MaskablePPO(
            "MlpPolicy",
            seats,
            learning_rate=lambda left: _LEARNING_RATE * max(left, 0),
            n_steps=length,
            batch_size=-(-seats.num_envs * length // _BATCHES),
            n_epochs=3,
            gamma=1,
            gae_lambda=0.9,
            ent_coef=0.01,
            policy_kwargs={"activation_fn": torch.nn.ReLU},
            seed=seed,
            device="cpu",
        )
        return actor_of(model.learn(steps))
