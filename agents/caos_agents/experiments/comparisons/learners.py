"""The reference learners: stock MaskablePPO, trained among compliant agents or in self-play."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from caos_agents.game import Game
from caos_agents.learned import SeatVecEnv, SelfPlayVecEnv, as_policy
from caos_agents.learned.training.sb3.isolation import isolated
from caos_agents.scripted import Memory, Policy
from caos_env import DiscreteActions, Move, Observations, Settings, View

#: A rollout has about this many steps, in whole episodes, and is learned from in so many batches.
_ROLLOUT, _BATCHES = 9_000, 8
_LEARNING_RATE = 5e-3
_MEAN_DRAW = 0.5


def among_caos(game: Game, steps: int, seed: int) -> Policy:
    """Trained in seat 0 while the others comply. She isn't shown what the mechanism would do."""
    rounds = _episode_steps(game.settings)
    seats = SeatVecEnv(game, episodes=max(1, _ROLLOUT // rounds))
    return as_policy(_trained(seats, rounds, steps, seed))


def self_play(game: Game, steps: int, seed: int) -> Policy:
    """One network in every seat, each for her own rewards. A step of each seat counts as one."""
    rounds = _episode_steps(game.settings)
    seats = SelfPlayVecEnv(game, max(1, _ROLLOUT // rounds // game.settings.agents))
    return _Greedy(_trained(seats, rounds, steps, seed).policy, game.settings)


def _episode_steps(settings: Settings) -> int:
    return settings.horizon * len(settings.phases)


def _trained(seats: VecEnv, length: int, steps: int, seed: int) -> MaskablePPO:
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
        return model.learn(steps)


class _Greedy(Policy):
    """The network's likeliest action. With the public draw held fixed, it can be scored exactly."""

    def __init__(self, network: Any, settings: Settings) -> None:
        self._network = network
        self._observations, self._actions = Observations(settings), DiscreteActions(settings)

    @torch.no_grad()
    def act(self, view: View, memory: Memory) -> Move:
        seen = self._observations.encode(view)
        seen[:, self._observations.parts["draw"]] = _MEAN_DRAW
        hidden = self._network.mlp_extractor.forward_actor(torch.as_tensor(seen))
        scores = self._network.action_net(hidden).numpy()
        allowed = np.where(self._actions.masks[view.phase], scores, -np.inf)
        return self._actions.decode(view, allowed.argmax(axis=1))
