"""Self-play with shared parameters: TorchRL's PPO with a masked categorical policy.

python scripts/frameworks/torchrl_ppo.py --steps 9000
"""

from typing import Any

import torch
import typer
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

#: TorchRL stacks agent_0, agent_1, ... into one group.
GROUP = "agent"
SEEN = (GROUP, "observation", "observation")
STEPS_A_BATCH = 360


def main(steps: int = 9_000, seed: int = 0) -> None:
    torch.manual_seed(seed)
    game = Game()
    env = PettingZooWrapper(caos_env.parallel_env(game.settings), seed=seed)
    size, actions = env.observation_spec[SEEN].shape[-1], env.full_action_spec[env.action_key].n
    scores = MLP(size, actions, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(scores, [SEEN], [(GROUP, "logits")]),
        in_keys={"logits": (GROUP, "logits"), "mask": (GROUP, "action_mask")},
        out_keys=[env.action_key],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(size, 1, num_cells=[64, 64]), [SEEN], [(GROUP, "value")])
    ppo = ClipPPOLoss(actor, critic, entropy_coeff=0.01)
    ends = {key: (GROUP, key) for key in ("done", "terminated", "value")}
    ppo.set_keys(reward=env.reward_key, action=env.action_key, **ends)
    ppo.make_value_estimator(ValueEstimators.GAE, gamma=1.0, lmbda=0.8)
    optimizer = torch.optim.Adam(ppo.parameters(), 3e-3)

    sizes = {"frames_per_batch": STEPS_A_BATCH, "total_frames": steps}
    for batch in Collector(env, actor, auto_register_policy_transforms=True, **sizes):
        with torch.no_grad():
            ppo.value_estimator(batch)
        for _ in range(4):
            for rows in torch.randperm(len(batch)).chunk(3):
                losses = ppo(batch[rows])
                loss = losses["loss_objective"] + losses["loss_critic"] + losses["loss_entropy"]
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()

    @torch.no_grad()
    def act(seen: Any) -> Any:
        illegal = torch.as_tensor(seen["action_mask"]) == 0
        return scores(torch.as_tensor(seen["observation"])).masked_fill(illegal, -1e9).argmax(1)

    print(yardstick(game, act, batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
