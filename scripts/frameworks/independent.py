"""Independent learners on the bare PettingZoo API: each agent has her own masked actor-critic.

python scripts/frameworks/independent.py --steps 100000
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import typer
from torch import Tensor, nn
from torch.distributions import Categorical

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

COPIES = 16
TRACE = 0.8


class Learner:
    """One agent's network, and what she saw and did in the episodes under way."""

    def __init__(self, size: int, actions: int) -> None:
        self.network = nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, actions + 1))
        self.optimizer = torch.optim.Adam(self.network.parameters(), 1e-2)
        self.steps: list[tuple[Tensor, ...]] = []
        self.rewards: list[Tensor] = []

    def forward(self, seen: Mapping[str, Any]) -> tuple[Tensor, Tensor]:
        """The scores of the actions that the mask allows, and the value."""
        out = self.network(torch.as_tensor(seen["observation"]))
        illegal = torch.as_tensor(seen["action_mask"]) == 0
        return out[:, 1:].masked_fill(illegal, -torch.inf), out[:, 0]

    def explore(self, observations: list[Mapping[str, Any]]) -> list[int]:
        stacked = {key: np.stack([each[key] for each in observations]) for key in observations[0]}
        scores, values = self.forward(stacked)
        choice: Any = Categorical(logits=scores)
        actions = choice.sample()
        self.steps.append((choice.log_prob(actions), choice.entropy(), values))
        return list(actions.tolist())

    def learn(self) -> None:
        """One gradient step on whole episodes, with generalised advantages and no discount."""
        logs, entropies, values = map(torch.stack, zip(*self.steps, strict=True))
        advantages = torch.stack(self.rewards) - values.detach()
        advantages[:-1] += values[1:].detach()
        for step in reversed(range(len(advantages) - 1)):
            advantages[step] += TRACE * advantages[step + 1]
        errors = advantages + values.detach() - values
        loss: Any = 0.1 * errors**2 - logs * advantages - 0.01 * entropies
        self.optimizer.zero_grad()
        loss.mean().backward()
        self.optimizer.step()
        self.steps, self.rewards = [], []

    @torch.no_grad()
    def __call__(self, seen: Mapping[str, Any]) -> Tensor:
        return self.forward(seen)[0].argmax(dim=1)


def main(steps: int = 100_000, seed: int = 0) -> None:
    torch.manual_seed(seed)
    game = Game()
    envs: list[Any] = [caos_env.parallel_env(game.settings) for _ in range(COPIES)]
    first = envs[0]
    learners = {
        name: Learner(
            first.observation_space(name)["observation"].shape[0], first.action_space(name).n
        )
        for name in first.possible_agents
    }
    seen = [env.reset(seed=seed * COPIES + i)[0] for i, env in enumerate(envs)]
    for _ in range(steps // COPIES):
        chosen = {
            name: her.explore([each[name] for each in seen]) for name, her in learners.items()
        }
        answers = [env.step({n: chosen[n][i] for n in env.agents}) for i, env in enumerate(envs)]
        seen = [answer[0] for answer in answers]
        for name, learner in learners.items():
            learner.rewards.append(torch.tensor([answer[1][name] for answer in answers]))
        if not first.agents:  # Every episode of a game has the same length.
            for learner in learners.values():
                learner.learn()
            seen = [env.reset()[0] for env in envs]
    print(yardstick(game, list(learners.values()), batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
