"""Independent learners: AgileRL's IPPO, in its own training loop.

python scripts/frameworks/agilerl_ippo.py --steps 10800
"""

from functools import partial
from typing import Any

import numpy as np
import torch
import typer
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy
from agilerl.utils.utils import make_multi_agent_vect_envs

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

COPIES = 4
STEPS_A_BATCH = 360


class MendedIPPO(IPPO):  # type: ignore[misc]
    """Steps round two faults of AgileRL 2.58's IPPO."""

    def get_group_id(self, agent: str) -> str:
        # It would group agent_0, agent_1, ..., and then pair their steps with the wrong advantages.
        return agent

    def extract_action_masks(self, infos: Any) -> dict[str, torch.Tensor]:
        # Its own compares each mask with None, which fails for an array.
        return {agent: torch.as_tensor(infos[agent]["action_mask"]) for agent in self.agent_ids}


@torch.no_grad()
def act(actor: Any, seen: Any) -> Any:
    scores = actor.head_net.wrapped(actor.encoder(torch.as_tensor(seen["observation"])))
    return scores.masked_fill(torch.as_tensor(seen["action_mask"]) == 0, -1e9).argmax(dim=1)


def main(steps: int = 10_800, seed: int = 0) -> None:
    torch.manual_seed(seed)
    np.random.seed(seed)
    game = Game()
    # AgileRL refuses a mask in the observation. With flat=True it is in the info.
    envs = make_multi_agent_vect_envs(
        caos_env.parallel_env, COPIES, settings=game.settings, flat=True
    )
    envs.reset(seed=seed * COPIES)
    agents = envs.possible_agents
    learner = MendedIPPO(
        [envs.single_observation_space(agent) for agent in agents],
        [envs.single_action_space(agent) for agent in agents],
        agents,
        learn_step=STEPS_A_BATCH,
        batch_size=120,
        lr=2e-3,
        gamma=1.0,
        gae_lambda=0.8,
    )
    (learner,), _ = train_multi_agent_on_policy(
        envs, "caos", "IPPO", [learner], max_steps=steps, evo_steps=steps, verbose=False
    )
    policies = [partial(act, learner.actors[agent].eval()) for agent in agents]
    print(yardstick(game, policies, batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
