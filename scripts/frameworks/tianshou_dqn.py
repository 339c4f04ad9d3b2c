"""Independent learners: Tianshou's DQN for each agent, with masks, on the AEC form.

python scripts/frameworks/tianshou_dqn.py --steps 15000
"""

import logging
from functools import partial
from typing import Any

import numpy as np
import torch
import typer
from tianshou.algorithm import DQN, MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

COPIES = 32


def learner(env: Any, turns_a_round: int) -> Any:
    size, actions = env.observation_space["observation"].shape, int(env.action_space.n)
    # Duelling heads, since a state's value varies far more than its actions' do.
    network = Net(state_shape=size, action_shape=actions, hidden_sizes=[64], dueling_param=({}, {}))
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.2)
    # The buffer interleaves the agents' turns. Only after a multiple of the number of agents is
    # the observation from which she bootstraps her own.
    return DQN(
        policy=policy,
        optim=AdamOptimizerFactory(lr=5e-3),
        gamma=0.9,
        n_step_return_horizon=turns_a_round,
        target_update_freq=50,
    )


@torch.no_grad()
def act(policy: Any, seen: Any) -> Any:
    masked = Batch(obs=seen["observation"], mask=seen["action_mask"] == 1)
    return policy(Batch(obs=masked, info=Batch())).act


def main(steps: int = 15_000, seed: int = 0) -> None:
    torch.manual_seed(seed)
    np.random.seed(seed)
    logging.getLogger("tianshou").setLevel(logging.ERROR)  # It warns of per-agent returns.
    game = Game()
    agents = game.settings.agents

    def make() -> Any:
        return PettingZooEnv(caos_env.env(game.settings))

    envs, env = DummyVectorEnv([make] * COPIES), make()
    envs.seed(seed * COPIES)
    learners = [learner(env, agents * len(game.settings.phases)) for _ in range(agents)]
    team = MultiAgentOffPolicyAlgorithm(algorithms=learners, env=env)
    buffer = VectorReplayBuffer(steps * agents, COPIES, random_seed=seed)
    team.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(team, envs, buffer, exploration_noise=True),
            max_epochs=1,
            epoch_num_steps=steps * agents,  # Tianshou counts a step for each turn.
            collection_step_num_env_steps=COPIES * 27,
            update_step_num_gradient_steps_per_sample=0.02,
            batch_size=384,
            show_progress=False,
            verbose=False,
        )
    )
    policies = [partial(act, each.policy) for each in learners]
    print(yardstick(game, policies, batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
