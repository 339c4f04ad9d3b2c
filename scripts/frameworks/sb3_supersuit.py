"""Self-play with shared parameters: sb3-contrib's MaskablePPO, through SuperSuit.

python scripts/frameworks/sb3_supersuit.py --steps 50000

With no SuperSuit wrapper to apply, `caos_agents.learned.SelfPlayVecEnv` does this job faster.
"""

from typing import Any

import numpy as np
import supersuit
import typer
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

import caos_env
from caos_agents.comparing import yardstick
from caos_agents.game import Game

COPIES = 16


class MaskedSeats(VecEnv):
    """SuperSuit's copies, with the masks, seeds and attributes that SB3's wrappers ask for."""

    render_mode = None

    def __init__(self, venv: Any) -> None:
        self._copies = venv.venv  # Its SB3 wrapper takes no seed.
        super().__init__(venv.num_envs, venv.observation_space["observation"], venv.action_space)

    def reset(self) -> Any:
        seen, self.reset_infos = self._copies.reset(seed=self._seeds[0])
        self._reset_seeds()
        return self._unpacked(seen)

    def step_async(self, actions: Any) -> None:
        self._copies.step_async(actions)

    def step_wait(self) -> Any:
        seen, rewards, terminations, truncations, infos = self._copies.step_wait()
        for info in infos:
            if "terminal_observation" in info:
                info["terminal_observation"] = info["terminal_observation"]["observation"]
        return self._unpacked(seen), rewards, (terminations | truncations) == 1, infos

    def action_masks(self) -> Any:
        return self._masks

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        answers = getattr(self, method_name)(*args, **kwargs)
        return [answers[row] for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self._copies.close()

    def _unpacked(self, seen: Any) -> Any:
        space: Any = self.action_space
        if "action_mask" in seen:
            self._masks = seen["action_mask"]
        else:  # A large team's actions are factored, and all of them are allowed.
            self._masks = np.ones((self.num_envs, space.nvec.sum()), np.int8)
        return seen["observation"]


def main(steps: int = 50_000, seed: int = 0, agents: int = 3) -> None:
    game = Game(agents=agents)
    # Don't seed this environment: its copies would all play the same episodes. SB3 seeds each.
    seats = supersuit.pettingzoo_env_to_vec_env_v1(caos_env.parallel_env(game.settings))
    copies = supersuit.concat_vec_envs_v1(seats, COPIES, base_class="stable_baselines3")
    model = MaskablePPO(
        "MlpPolicy",
        VecMonitor(MaskedSeats(copies)),
        n_steps=36,
        batch_size=432,
        n_epochs=4,
        gamma=1,
        gae_lambda=0.8,
        learning_rate=3e-3,
        ent_coef=0.01,
        seed=seed,
        device="cpu",
    )
    model.learn(steps * game.settings.agents)  # SB3 counts a step for each seat.

    def act(seen: Any) -> Any:
        masks = seen.get("action_mask")
        return model.predict(seen["observation"], action_masks=masks, deterministic=True)[0]

    print(yardstick(game, act, batched=True, exact=False).iloc[:, :3])


if __name__ == "__main__":
    typer.run(main)
