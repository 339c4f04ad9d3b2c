"""SB3's three algorithms behind one interface: how each is built, updated and read out.

SB3 collects a fixed number of steps from environments that never pause. Our episodes end at
different times, so whole ones are put into its buffers, and its own `train` does the rest.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Space
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from torch import Tensor, nn

from caos_agents.learned.network import Layer, Network
from caos_agents.learned.recipes import LARGEST_ROLLOUT, Recipe
from caos_agents.learned.training.rollouts import END, Rollout
from caos_agents.learned.training.sb3.actor_critic import ActorCritic
from caos_agents.learned.training.sb3.adam import Adam
from caos_env.arrays import Array, Floats

_MINIBATCHES, _SMALLEST_MINIBATCH = 16, 256


class Model(ABC):
    """An SB3 model with no environment. `hidden` gives its actor's layers.

    The last `hints` columns of an observation are for its critic alone. With None for `hints` it
    is built from stock parts only, as an export must be.
    """

    #: Whether it obeys masks, whether its critic takes hints, and whether it explores by epsilon.
    masked, hinted, epsilon_greedy = False, False, False
    #: Its scores, divided by this, are the logits of its actions.
    temperature = 1.0

    def __init__(
        self, seen: Box, actions: Space[Any], recipe: Recipe, hidden: list[int], hints: int | None
    ) -> None:
        self.recipe, self._hints = recipe, hints
        options = {} if hints is None else {"optimizer_class": Adam, "optimizer_kwargs": {}}
        self.sb3 = sb3 = self._build(hidden, options)
        sb3.observation_space, sb3.action_space, sb3.n_envs = seen, actions, 1
        sb3._setup_model()
        sb3.set_logger(Logger(None, []))  # The default one leaves a folder behind.

    def start_with(self, odds: Floats, strictly: bool) -> None:
        """Start with these odds of the actions: `strictly`, or nearly, whatever she sees."""
        head = self.linears()[-1]
        head.bias.data = torch.tensor(np.log(odds) * self.temperature).float()
        head.weight.data *= not strictly

    def update(self, rollout: Rollout, learning_rate: float, exploration: float) -> None:
        """Learn from steps whose `seen` are this model's observations."""
        steps = len(rollout.seen)
        minibatches = min(max(1, steps // _SMALLEST_MINIBATCH), _MINIBATCHES)
        self.sb3.lr_schedule = ConstantSchedule(learning_rate)
        self.sb3.batch_size = -(-steps // minibatches)
        self._train(rollout, exploration)

    def network(self) -> Network:
        """A copy of the weights that choose its actions."""
        return Network(tuple(_layer(each.weight, each.bias) for each in self.linears()))

    def adopt(self, network: Network) -> None:
        """Take over a network of the same shape."""
        for linear, layer in zip(self.linears(), network.layers, strict=True):
            linear.weight.data, linear.bias.data = map(torch.tensor, (layer.weight.T, layer.bias))

    @abstractmethod
    def linears(self) -> list[nn.Linear]:
        """The dense layers that lead to its scores."""

    @abstractmethod
    def _build(self, hidden: list[int], options: dict[str, Any]) -> Any: ...

    @abstractmethod
    def _train(self, rollout: Rollout, exploration: float) -> None: ...


class Ppo(Model):
    """What the two kinds of PPO share."""

    def linears(self) -> list[nn.Linear]:
        return _actor_linears(self.sb3)

    def _options(self, hidden: list[int], options: dict[str, Any]) -> dict[str, Any]:
        layers = {"net_arch": {"pi": hidden, "vf": hidden}, "activation_fn": nn.ReLU}
        return _SHARED | {
            "n_epochs": self.recipe.epochs,
            "clip_range": self.recipe.clip_range,
            "policy_kwargs": layers | options,
        }

    def _train(self, rollout: Rollout, exploration: float) -> None:
        policy = self.sb3.policy
        with torch.no_grad():
            hidden = policy.mlp_extractor.forward_critic(self._for_critic(rollout))
            values = policy.value_net(hidden)[:, 0].numpy()
        advantages = rollout.advantages(values.astype(float), self.recipe.gae_lambda)
        columns = {
            "observations": rollout.seen,
            "actions": rollout.actions,
            "values": values,
            "log_probs": rollout.log_odds,
            "advantages": advantages,
            "returns": values + advantages * rollout.greedy,  # The critic is the greedy policy's.
        }
        buffer = self.sb3.rollout_buffer
        for name, column in self._arranged(rollout, columns).items():
            setattr(buffer, name, column.astype(np.float32, copy=False))
        buffer.buffer_size, buffer.full, buffer.generator_ready = len(values), True, True
        self.sb3.ent_coef = exploration
        self.sb3.train()

    @abstractmethod
    def _for_critic(self, rollout: Rollout) -> Tensor: ...

    @abstractmethod
    def _arranged(self, rollout: Rollout, columns: dict[str, Array]) -> dict[str, Array]: ...


class Maskable(Ppo):
    """sb3-contrib's MaskablePPO."""

    masked, hinted = True, True

    def start_with(self, odds: Floats, strictly: bool) -> None:
        super().start_with(odds, strictly)
        self.sb3.policy.prior = torch.tensor(odds).float()[:, None]

    def _build(self, hidden: list[int], options: dict[str, Any]) -> Any:
        if self._hints is None:
            return MaskablePPO("MlpPolicy", **self._options(hidden, options))
        options |= {"hints": self._hints, "guessing": self.recipe.guessing}
        return MaskablePPO(ActorCritic, **self._options(hidden, options))

    def _for_critic(self, rollout: Rollout) -> Tensor:
        return torch.from_numpy(rollout.seen)

    def _arranged(self, rollout: Rollout, columns: dict[str, Array]) -> dict[str, Array]:
        return columns | {"action_masks": rollout.masks}


class Recurrent(Ppo):
    """sb3-contrib's RecurrentPPO. The first of `hidden` is the LSTM, which the critic lacks."""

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

    def _build(self, hidden: list[int], options: dict[str, Any]) -> Any:
        options |= {"lstm_hidden_size": hidden[0], "enable_critic_lstm": False}
        return RecurrentPPO("MlpLstmPolicy", **self._options(hidden[1:], options))

    def _for_critic(self, rollout: Rollout) -> Tensor:
        projected: Tensor = self.sb3.policy.critic(torch.from_numpy(rollout.seen))
        return projected

    def _arranged(self, rollout: Rollout, columns: dict[str, Array]) -> dict[str, Array]:
        """One episode after another, as if a single environment had played them."""
        hidden, cell = np.split(rollout.states[:, None], 2, axis=-1)
        columns |= dict.fromkeys(("hidden_states_pi", "hidden_states_vf"), hidden)
        columns |= dict.fromkeys(("cell_states_pi", "cell_states_vf"), cell)
        columns["episode_starts"] = rollout.depths[:, None] == 0
        order = np.argsort(rollout.episodes, kind="stable")
        return {name: column[order] for name, column in columns.items()}


class Dqn(Model):
    """SB3's DQN."""

    epsilon_greedy, temperature = True, 0.05

    def linears(self) -> list[nn.Linear]:
        return list(self.sb3.q_net.q_net[::2])

    def _build(self, hidden: list[int], options: dict[str, Any]) -> Any:
        return DQN(
            "MlpPolicy",
            buffer_size=4 * LARGEST_ROLLOUT,
            replay_buffer_kwargs={"handle_timeout_termination": False},
            policy_kwargs={"net_arch": hidden} | options,
            **_SHARED,
        )

    def _train(self, rollout: Rollout, exploration: float) -> None:
        sb3, buffer, steps = self.sb3, self.sb3.replay_buffer, len(rollout.seen)
        columns = {
            "observations": rollout.seen,
            "next_observations": rollout.seen[rollout.following],
            "actions": rollout.actions,
            "rewards": rollout.rewards,
            "dones": rollout.following == END,
        }
        rows = (buffer.pos + np.arange(steps)) % buffer.buffer_size
        for name, column in columns.items():
            getattr(buffer, name)[rows, 0] = column
        buffer.full |= buffer.pos + steps >= buffer.buffer_size
        buffer.pos = (buffer.pos + steps) % buffer.buffer_size
        for _ in range(self.recipe.epochs):
            sb3.q_net_target.load_state_dict(sb3.q_net.state_dict())
            sb3.train(-(-steps // sb3.batch_size), sb3.batch_size)


MODELS: dict[str, type[Model]] = {"maskable-ppo": Maskable, "recurrent-ppo": Recurrent, "dqn": Dqn}
_SHARED: dict[str, Any] = {"env": None, "gamma": 1.0, "device": "cpu", "_init_setup_model": False}


def actor_of(model: MaskablePPO) -> Network:
    """A copy of the actor of a stock model with ReLUs."""
    return Network(tuple(_layer(each.weight, each.bias) for each in _actor_linears(model)))


def _actor_linears(ppo: Any) -> list[nn.Linear]:
    return [*ppo.policy.mlp_extractor.policy_net[::2], ppo.policy.action_net]


def _layer(weight: Tensor, bias: Tensor) -> Layer:
    return Layer(np.array(weight.detach().numpy().T, order="C"), bias.detach().numpy().copy())
