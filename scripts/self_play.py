"""Do self-play learners find collaboration by themselves, and how exploitable is what they find?

python scripts/self_play.py --seeds 5

Each learning seat has her own network, trained by PPO on hundreds of episodes at a time.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
import torch
import typer
from torch import Tensor, nn
from torch.distributions import Categorical

from caos_agents.audit import yardstick
from caos_agents.game import Game
from caos_agents.scenarios import ScenarioEnv, find_policy, scenario
from caos_agents.scripted import Memory, Policy, Table
from caos_env import DiscreteActions, Move, Observations, Phase, Settings, View, episode_seeds

EPISODES = 256
TRACE, CLIP, RATE, ENTROPY = 0.9, 0.2, 5e-3, 0.02
COLUMNS = [
    *("payoff", "payoff_low", "payoff_high", "worst_seat"),
    *("exploitability", "told", "told_if_silent", "note"),
]


class Learner(Policy):
    """An actor and a critic. She samples while `steps` is a list, and is otherwise greedy."""

    def __init__(self, settings: Settings) -> None:
        self.observations, self.actions = Observations(settings), DiscreteActions(settings)
        self.network = nn.Sequential(
            nn.Linear(self.observations.size, 64), nn.ReLU(), nn.Linear(64, self.actions.count + 1)
        )
        self.optimizer = torch.optim.Adam(self.network.parameters(), RATE)
        self.steps: list[tuple[Tensor, ...]] | None = None

    def forward(self, seen: Tensor, illegal: Tensor) -> tuple[Any, Tensor]:
        out = self.network(seen)
        scores = out[:, 1:].masked_fill(illegal, -1e9)
        return Categorical(logits=scores, validate_args=False), out[:, 0]

    @torch.no_grad()
    def act(self, view: View, memory: Memory) -> Move:
        seen = torch.as_tensor(self.observations.encode(view))
        # Blind to the public draw, she has finitely many cases, and can be scored exactly.
        seen[:, self.observations.parts["draw"]] = 0
        illegal = torch.as_tensor(self.actions.masks[view.phase] == 0).expand(len(seen), -1)
        choice, values = self.forward(seen, illegal)
        if self.steps is None:
            return self.actions.decode(view, choice.logits.argmax(dim=1).numpy())
        actions = choice.sample()
        self.steps.append((seen, illegal, actions, choice.log_prob(actions), values))
        return self.actions.decode(view, actions.numpy())

    def learn(self, rewards: Tensor, left: float) -> None:
        """PPO on `[steps, episodes]` rewards. `left` is the share of training still to come."""
        *taken, values = map(torch.stack, zip(*self.steps or [], strict=True))
        advantages = rewards - values
        advantages[:-1] += values[1:]
        for step in reversed(range(len(advantages) - 1)):
            advantages[step] += TRACE * advantages[step + 1]
        columns = [each.flatten(0, 1) for each in (*taken, advantages, advantages + values)]
        self.optimizer.param_groups[0]["lr"] = RATE * left
        for rows in [*torch.randperm(rewards.numel()).chunk(4)] * 2:
            seen, illegal, actions, old, gains, returns = (each[rows] for each in columns)
            choice, values = self.forward(seen, illegal)
            ratio = (choice.log_prob(actions) - old).exp()
            gained = torch.minimum(ratio * gains, ratio.clamp(1 - CLIP, 1 + CLIP) * gains)
            loss = 0.1 * (values - returns) ** 2 - gained - ENTROPY * left * choice.entropy()
            self.optimizer.zero_grad()
            loss.mean().backward()
            self.optimizer.step()


def train(env: ScenarioEnv, updates: int, seed: int, together: bool) -> list[Policy]:
    """Train a scenario's free seats, for their own rewards or `together` for the mean of theirs.

    Returns a policy for every seat. A `Table` plays the scenario many episodes at a time.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    settings, seats = env.settings, range(env.settings.agents)
    learners = {seat: Learner(settings) for seat in seats if seat not in env.policies}
    profile = [(env.policies | learners)[seat] for seat in seats]
    last = Phase.TELL if settings.tell_cost else Phase.ACT  # No later step has a reward.
    steps = (settings.horizon - 1) * len(settings.phases) + settings.phases.index(last) + 1
    for update in range(updates):
        for learner in learners.values():
            learner.steps = []
        table = Table(settings, profile, episode_seeds(seed, EPISODES, f"update {update}"))
        rewards = torch.as_tensor(np.array([table.step() for _ in range(steps)], np.float32))
        for seat, learner in learners.items():
            hers = rewards[..., list(learners)].mean(dim=2) if together else rewards[..., seat]
            learner.learn(hers, left=1 - update / updates)
            learner.steps = None
    return profile


def share_told(settings: Settings, profile: Sequence[Policy], seat: int) -> float:
    """How often another agent tells `seat` his reward, in the rounds before the last."""
    table, told = Table(settings, profile, episode_seeds(0, 5_000, "telling")), []
    for _ in range(settings.horizon - 1):
        table.play_round()
        told.append(np.delete(table.batch.state.told[:, seat], seat, axis=1).mean())
    return float(np.mean(told))


def telling(game: Game, profile: Sequence[Policy]) -> dict[str, float]:
    """The share of rewards told to a seat: as the profile plays, and if she keeps silent."""
    silent, shares = find_policy(game, "solo"), []
    for seat in range(game.settings.agents):
        without_her = [*profile[:seat], silent, *profile[seat + 1 :]]
        shares.append([share_told(game.settings, each, seat) for each in (profile, without_her)])
    return dict(zip(("told", "told_if_silent"), np.mean(shares, axis=0), strict=True))


def main(
    horizon: int = 4,
    updates: int = 200,
    seeds: Annotated[int, typer.Option(min=1)] = 1,
    together: Annotated[bool, typer.Option(help="Reward each with the mean of all.")] = False,
    exact: bool = True,
) -> None:
    game, rows = Game(horizon=horizon), {}
    for seed in range(seeds):
        profile = train(scenario(game, {}), updates, seed, together)
        table = yardstick(game, profile, episodes=50_000, exact=exact)
        worst = {"worst_seat": table["payoff"].filter(like="agent").min()}
        rows[f"seed {seed}"] = dict(table.loc["profile"]) | worst | telling(game, profile)
    rows |= {name: dict(table.loc[name]) for name in ("solo", "caos", "first-best")}
    rows["caos"] |= telling(game, game.profile())
    print(pd.DataFrame.from_dict(rows, orient="index")[COLUMNS].round(3).to_string(na_rep=""))


if __name__ == "__main__":
    typer.run(main)
