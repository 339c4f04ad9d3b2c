"""Self-play with a centralised critic, who sees the true means: BenchMARL's MAPPO.

python scripts/frameworks/benchmarl_mappo.py --steps 9000
"""

import dataclasses
import itertools
import tempfile
from collections.abc import Callable
from typing import Any

import torch
import typer
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

#: TorchRL stacks agent_0, agent_1, ... into one group.
GROUP = "agent"
STEPS_A_BATCH = 360


class CaosTask(PettingZooClass):  # type: ignore[misc]
    """`config` holds the keywords of `parallel_env`."""

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        # BenchMARL makes every copy with the one seed, and they would play the same episodes.
        seeds = itertools.count((seed or 0) << 32)
        # Its models want the observation as one tensor, so the mask comes by way of the info.
        return lambda: PettingZooWrapper(
            caos_env.parallel_env(flat=True, **self.config),
            return_state=True,
            seed=next(seeds),
            device=device,
        )

    def supports_discrete_actions(self) -> bool:
        return True

    def has_render(self, env: Any) -> bool:
        return False

    def max_steps(self, env: Any) -> int:
        settings = caos_env.parallel_env(**self.config).settings
        return settings.horizon * len(settings.phases)

    @staticmethod
    def env_name() -> str:
        return "caos"


def main(steps: int = 9_000, seed: int = 0) -> None:
    game = Game()
    with tempfile.TemporaryDirectory() as folder:
        config = dataclasses.replace(
            ExperimentConfig.get_from_yaml(),
            max_n_frames=steps,
            on_policy_collected_frames_per_batch=STEPS_A_BATCH,
            on_policy_n_envs_per_worker=2,
            on_policy_minibatch_size=120,
            on_policy_n_minibatch_iters=4,
            gamma=1.0,
            lr=3e-3,
            evaluation=False,
            loggers=[],  # One of its defaults uploads the run.
            create_json=False,
            save_folder=folder,
        )
        experiment = Experiment(
            task=CaosTask("default", {"settings": game.settings}),
            algorithm_config=dataclasses.replace(
                MappoConfig.get_from_yaml(), lmbda=0.8, entropy_coef=0.01
            ),
            model_config=dataclasses.replace(MlpConfig.get_from_yaml(), num_cells=[64, 64]),
            seed=seed,
            config=config,
        )
        experiment.run()

    @torch.no_grad()
    @set_exploration_type(ExplorationType.DETERMINISTIC)  # type: ignore[untyped-decorator]
    def act(seen: Any) -> Any:
        # The policy takes a whole group. Its seats share their parameters, so any one will do.
        rows, agents = len(seen["observation"]), game.settings.agents
        group = TensorDict(seen | {"action_mask": seen["action_mask"] == 1}, [rows])
        batch = TensorDict({GROUP: group.unsqueeze(1).expand(rows, agents)}, [rows])
        return experiment.policy(batch)[GROUP, "action"][:, 0]

    print(yardstick(game, act, batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
