"""Self-play with shared parameters: RLlib's PPO with a masked module.

python scripts/frameworks/rllib_ppo.py --steps 18000
"""

import os
from typing import Any

# Ray then stays on loopback, and looks for no route to a public address. It reads this on import.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"

import ray
import torch
import typer
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import Columns
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env
from torch import nn

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.experiments import quiet_ray
from caos_agents.game import Game

STEPS_A_BATCH = 360


class MaskedModule(TorchRLModule, ValueFunctionAPI):  # type: ignore[misc]
    """RLlib's default modules take no mask. They train on `parallel_env(flat=True)`."""

    def setup(self) -> None:
        size = self.observation_space["observation"].shape[0]
        self.scores, self.value = (
            nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, outputs))
            for outputs in (self.action_space.n, 1)
        )

    def _forward(self, batch: Any, **kwargs: Any) -> Any:
        seen = batch[Columns.OBS]
        scores = self.scores(seen["observation"]).masked_fill(seen["action_mask"] == 0, -1e9)
        return {Columns.ACTION_DIST_INPUTS: scores}

    def compute_values(self, batch: Any, embeddings: Any = None) -> Any:
        return self.value(batch[Columns.OBS]["observation"]).squeeze(-1)


def main(steps: int = 18_000, seed: int = 0) -> None:
    quiet_ray()  # Or Ray reports its use, and probes cloud metadata addresses.
    ray.init(address="local", num_cpus=1, include_dashboard=False, object_store_memory=10**8)
    game = Game()
    settings = game.settings
    register_env("caos", lambda config: ParallelPettingZooEnv(caos_env.parallel_env(settings)))
    algorithm = (
        PPOConfig()
        .environment("caos")
        .env_runners(num_env_runners=0, num_envs_per_env_runner=10)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *args, **kwargs: "shared")
        .rl_module(rl_module_spec=RLModuleSpec(MaskedModule))
        .training(gamma=1.0, lambda_=0.8, lr=5e-3, entropy_coeff=0.01, use_kl_loss=False)
        .training(train_batch_size_per_learner=STEPS_A_BATCH, minibatch_size=360, num_epochs=4)
        .debugging(seed=seed)
        .build_algo()
    )
    for _ in range(steps // STEPS_A_BATCH):
        algorithm.train()
    module = algorithm.get_module("shared")

    def act(seen: Any) -> Any:
        batch = {Columns.OBS: {key: torch.as_tensor(value) for key, value in seen.items()}}
        return module.forward_inference(batch)[Columns.ACTION_DIST_INPUTS].argmax(dim=1)

    print(yardstick(game, act, batched=True, exact=False).iloc[:, :3])
    algorithm.stop()
    ray.shutdown()


if __name__ == "__main__":
    typer.run(main)
