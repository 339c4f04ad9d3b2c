"""SB3's three algorithms behind one interface: how each is built, taught and read out."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from caos_agents.learned.network import Layer, Network
from caos_agents.learned.recipes import Recipe
from caos_agents.learned.training.quick import QuickPolicy
from caos_env.arrays import Array, Floats


class Model(ABC):
    """An SB3 model, for episodes of `length` steps. `hidden` gives its actor's layers.

    The last `hints` columns of an observation are for its critic alone.
    """

    #: Whether it sees whole episodes, and whether it obeys masks.
    recurrent, masked = False, False
    #: Its scores, divided by this, are the logits of its actions.
    temperature = 1.0

    def __init__(
        self, env: VecEnv, length: int, recipe: Recipe, hidden: list[int], hints: int = 0
    ) -> None:
        self.recipe, self.hints = recipe, hints
        self.sb3 = self._build(env, length, hidden)
        self.sb3.set_logger(Logger(None, []))  # The default one leaves a folder behind.

    @abstractmethod
    def _build(self, env: VecEnv, length: int, hidden: list[int]) -> Any: ...

    def lean(self, habits: Floats) -> None:
        """Start with these odds of the actions."""
        self.linears()[-1].bias.data = torch.tensor(np.log(habits) * self.temperature).float()

    @abstractmethod
    def explore(self, amount: float) -> None:
        """Set how much it explores from now on."""

    @abstractmethod
    def judge(self, seen: Tensor, taken: Tensor) -> tuple[Tensor, Tensor]:
        """Its scores for every action, and the return that it expects after those `taken`."""

    @abstractmethod
    def linears(self) -> list[nn.Linear]:
        """The dense layers that lead to its scores."""

    def network(self) -> Network:
        """A copy of the weights that choose its actions."""
        return Network(tuple(_layer(each.weight, each.bias) for each in self.linears()))

    def adopt(self, network: Network) -> None:
        """Take over a network of the same shape."""
        for linear, layer in zip(self.linears(), network.layers, strict=True):
            linear.weight.data, linear.bias.data = map(torch.tensor, (layer.weight.T, layer.bias))


class Maskable(Model):
    """sb3-contrib's MaskablePPO."""

    masked = True

    def _build(self, env: VecEnv, length: int, hidden: list[int]) -> Any:
        options = _ppo_options(self.recipe, env, length, hidden)
        if not self.hints:  # As in an export, which must load with SB3 alone.
            return MaskablePPO("MlpPolicy", env, **options)
        options["policy_kwargs"]["hints"] = self.hints
        return MaskablePPO(QuickPolicy, env, **options)

    def lean(self, habits: Floats) -> None:
        super().lean(habits)
        self.sb3.policy.habits = torch.tensor(habits).float()[:, None]

    def explore(self, amount: float) -> None:
        self.sb3.ent_coef = amount

    def judge(self, seen: Tensor, taken: Tensor) -> tuple[Tensor, Tensor]:
        return self._heads(seen[..., : seen.shape[-1] - self.hints], seen)

    def linears(self) -> list[nn.Linear]:
        return [*self.sb3.policy.mlp_extractor.policy_net[::2], self.sb3.policy.action_net]

    def _heads(self, for_actor: Tensor, for_critic: Tensor) -> tuple[Tensor, Tensor]:
        policy = self.sb3.policy
        scores = policy.action_net(policy.mlp_extractor.forward_actor(for_actor))
        return scores, policy.value_net(policy.mlp_extractor.forward_critic(for_critic))[..., 0]


class Recurrent(Maskable):
    """sb3-contrib's RecurrentPPO. The first of `hidden` is the LSTM, which the critic lacks."""

    recurrent, masked = True, False

    def _build(self, env: VecEnv, length: int, hidden: list[int]) -> Any:
        options = _ppo_options(self.recipe, env, length, hidden[1:])
        options["policy_kwargs"] |= {"lstm_hidden_size": hidden[0], "enable_critic_lstm": False}
        return RecurrentPPO("MlpLstmPolicy", env, **options)

    def judge(self, seen: Tensor, taken: Tensor) -> tuple[Tensor, Tensor]:
        return self._heads(self.sb3.policy.lstm_actor(seen)[0], self.sb3.policy.critic(seen))

    def network(self) -> Network:
        lstm = self.sb3.policy.lstm_actor
        weight = torch.hstack([lstm.weight_ih_l0, lstm.weight_hh_l0])
        return super().network()._replace(lstm=_layer(weight, lstm.bias_ih_l0 + lstm.bias_hh_l0))

    def adopt(self, network: Network) -> None:
        super().adopt(network)
        assert network.lstm is not None
        lstm, weight = self.sb3.policy.lstm_actor, torch.tensor(network.lstm.weight.T)
        with torch.no_grad():
            lstm.weight_ih_l0[:] = weight[:, : lstm.input_size]
            lstm.weight_hh_l0[:] = weight[:, lstm.input_size :]
            lstm.bias_ih_l0[:], lstm.bias_hh_l0[:] = torch.tensor(network.lstm.bias), 0


class _BatchedDQN(DQN):
    """SB3's own explores in all of a batch at once or in none of it, and ignores the masks."""

    habits: Floats

    def _sample_action(self, *_: Any, **__: Any) -> tuple[Array, Array]:
        assert self.env is not None
        assert isinstance(self._last_obs, np.ndarray)
        greedy = self.policy.predict(self._last_obs, deterministic=True)[0]
        odds = self.habits * self.env.env_method("action_masks")[0][0]
        habitual = np.random.choice(len(odds), len(greedy), p=odds / odds.sum())
        explores = np.random.random(len(greedy)) < self.exploration_rate
        actions = np.where(explores, habitual, greedy)
        return actions, actions

    def _setup_learn(self, *arguments: Any, **options: Any) -> Any:
        self.q_net_target.load_state_dict(self.q_net.state_dict())  # It may have been taught.
        return super()._setup_learn(*arguments, **options)


class Dqn(Model):
    """SB3's DQN."""

    temperature = 0.05

    def _build(self, env: VecEnv, length: int, hidden: list[int]) -> Any:
        recipe = self.recipe
        between = max(1, recipe.rollout // 4 // env.num_envs)
        return _BatchedDQN(
            "MlpPolicy",
            env,
            learning_rate=_falling(recipe.learning_rate),
            buffer_size=max(16 * recipe.rollout, 2 * length * env.num_envs),
            learning_starts=0,
            batch_size=recipe.minibatch,
            gamma=1.0,
            train_freq=between,
            gradient_steps=max(1, recipe.epochs * between * env.num_envs // recipe.minibatch),
            target_update_interval=max(recipe.rollout, env.num_envs),
            replay_buffer_kwargs={"handle_timeout_termination": False},
            policy_kwargs={"net_arch": hidden, "optimizer_kwargs": {"fused": True}},
            device="cpu",
        )

    def lean(self, habits: Floats) -> None:
        super().lean(habits)
        self.sb3.habits = habits

    def explore(self, amount: float) -> None:
        self.sb3.exploration_schedule = lambda _: amount
        self.sb3.exploration_rate = amount

    def judge(self, seen: Tensor, taken: Tensor) -> tuple[Tensor, Tensor]:
        scores = self.sb3.q_net.q_net(seen)
        return scores, scores.gather(-1, taken)[..., 0]

    def linears(self) -> list[nn.Linear]:
        return list(self.sb3.q_net.q_net[::2])


MODELS: dict[str, type[Model]] = {"maskable-ppo": Maskable, "recurrent-ppo": Recurrent, "dqn": Dqn}


def _ppo_options(recipe: Recipe, env: VecEnv, length: int, hidden: list[int]) -> dict[str, Any]:
    steps = max(2, length * max(1, round(recipe.rollout / (length * env.num_envs))))
    rollout = steps * env.num_envs
    minibatches = max(
        n for n in range(1, max(1, round(rollout / recipe.minibatch)) + 1) if rollout % n == 0
    )
    return {
        "learning_rate": _falling(recipe.learning_rate),
        "n_steps": steps,
        "batch_size": rollout // minibatches,
        "n_epochs": recipe.epochs,
        "gamma": 1.0,
        "gae_lambda": recipe.gae_lambda,
        "policy_kwargs": {
            "net_arch": {"pi": hidden, "vf": hidden},
            "activation_fn": nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        },
        "device": "cpu",
    }


def _falling(start: float) -> LinearSchedule:
    return LinearSchedule(start, start / 50, end_fraction=1)


def _layer(weight: Tensor, bias: Tensor) -> Layer:
    return Layer(np.array(weight.detach().numpy().T, order="C"), bias.detach().numpy().copy())
