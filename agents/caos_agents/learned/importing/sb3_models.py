"""A user's SB3 model and the wrappers that it was trained under, read out as a policy."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import wrappers
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from caos_agents.game import Game
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.features.relative import Advised, advised_of, senses_for
from caos_agents.learned.importing.functions import SeatFunction
from caos_agents.learned.network import Layer, Network, Scaling
from caos_agents.learned.policy import LearnedPolicy, SeatPolicy
from caos_agents.learned.seat import Seat
from caos_env import CaosError, Observations
from caos_env.arrays import Array, Bools, Floats32, Ints

#: Wrappers that change neither inputs nor actions.
_HARMLESS = (
    *(vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder, Monitor, ActionMasker),
    *(wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.RecordEpisodeStatistics),
    *(wrappers.TimeLimit, wrappers.NormalizeReward, wrappers.RecordVideo, gymnasium.RewardWrapper),
    *(wrappers.RenderCollection, wrappers.FlattenObservation),
)
_ALGORITHMS: dict[type, str] = {
    ActorCriticPolicy: "ppo",
    MaskableActorCriticPolicy: "maskable-ppo",
    RecurrentActorCriticPolicy: "recurrent-ppo",
    DQNPolicy: "dqn",
}
_ACTIVATIONS: dict[type, str] = {nn.ReLU: "relu", nn.Tanh: "tanh"}


class _Stacking(NamedTuple):
    """What `VecFrameStack` does."""

    frames: int


_Stage = Scaling | _Stacking


def model_policy(
    model: Any, game: Game | None, seat: int | None, advised: Advised | None, env: Any
) -> SeatPolicy | SeatFunction:
    """See `as_policy`."""
    if not isinstance(env, vec_env.VecEnv | gymnasium.Env | None):
        raise CaosError(f"env must be an environment, not {type(env).__name__}")
    layers = list(_unwrapped(model.get_env() if env is None else env))
    stages = [stage for layer in layers[::-1] if (stage := _stage(layer))]
    core = vars(layers[-1]).get("core") if layers else None
    if isinstance(core, Seat):
        game, seat = game or core.game, core.seat if seat is None else seat
        advised = advised_of(core.senses) if advised is None else advised
    if game is None:
        raise CaosError(
            "the model has no one-seat environment to read its game from: pass the game, or env="
        )
    senses = _fitting_senses(model, game, advised, stages)
    told = env is not None or any(isinstance(each, vec_env.VecNormalize) for each in layers)
    if not told and _saw_normalised(model):
        raise CaosError(
            "the model was trained under VecNormalize, whose statistics it doesn't hold: "
            "pass env=VecNormalize.load(path, SeatVecEnv(game))"
        )
    seat, algorithm = game.checked_seat(seat or 0), _ALGORITHMS.get(type(model.policy))
    network = _network(model.policy, stages) if algorithm else None
    if algorithm and network:
        return LearnedPolicy(senses, network, seat, "a2c" if isinstance(model, A2C) else algorithm)
    predict = _Predictor(model.policy, stages, senses.size)
    origin = "a model with stacked frames or a custom network"
    first = np.zeros(predict.size, np.float32)
    return SeatFunction(senses, seat, predict, origin, batched=True, state=first)


def _unwrapped(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and last the environment itself."""
    while env is not None:
        if isinstance(env, vec_env.DummyVecEnv):
            env = env.envs[0]
        elif isinstance(env, vec_env.SubprocVecEnv):
            if env.closed:
                raise CaosError("the model's SubprocVecEnv is closed: pass env=")
            # A bound method comes back from the worker with a copy of the whole environment.
            env = env.get_attr("reset", indices=0)[0].__self__
        yield env
        env = vars(env).get("venv") or vars(env).get("env")


def _stage(layer: Any) -> _Stage | None:
    if type(layer) is vec_env.VecNormalize:
        if not layer.norm_obs:
            return None
        statistics: Any = layer.obs_rms
        std = np.sqrt(statistics.var + layer.epsilon)
        return Scaling(np.array(statistics.mean, np.float64), std, float(layer.clip_obs))
    if type(layer) is vec_env.VecFrameStack:
        return _Stacking(layer.stacked_obs.n_stack)
    wraps = isinstance(layer, vec_env.VecEnvWrapper | gymnasium.Wrapper)
    if wraps and not isinstance(layer, _HARMLESS):
        raise CaosError(
            f"can't tell what {type(layer).__name__} does to the model's inputs and actions. If "
            "it leaves them alone, pass env= without it; if not, pass a function that does its work"
        )
    return None


def _fitting_senses(
    model: Any, game: Game, advised: Advised | None, stages: list[_Stage]
) -> Senses:
    """The seat's inputs and actions, told from their sizes if `advised` is not known."""
    frames = int(np.prod([each.frames for each in stages if isinstance(each, _Stacking)]))
    shape, sizes = model.observation_space.shape, []
    for option in (False, True, "relative") if advised is None else (advised,):
        senses = senses_for(game, option)
        if shape == (senses.size * frames,) and model.action_space == senses.actions.space():
            return senses
        sizes.append(f"{senses.size * frames} inputs and {senses.actions.space()}")
    hint = "If it stacks frames, pass env="
    if shape == (Observations(game.settings).size * frames,):
        hint = "It takes the PettingZoo observation: give yardstick a function that calls predict"
    raise CaosError(
        f"the model takes inputs of shape {shape} and acts in {model.action_space}, but a seat of "
        f"this game has {sizes[0]}. {hint}"
    )


def _saw_normalised(model: Any) -> bool:
    """An archive holds no wrappers, but it does hold the last inputs that the model was shown."""
    last, space = model._last_obs, model.observation_space
    if isinstance(model, OnPolicyAlgorithm) or last is None:
        return isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    return bool(((last < space.low) | (last > space.high)).any())


def _network(policy: Any, stages: list[_Stage]) -> Network | None:
    """The weights that choose its actions, unless it has parts that a `Network` lacks."""
    scalings = [each for each in stages if isinstance(each, Scaling)]
    modules: list[Any]
    if isinstance(policy, DQNPolicy):
        extractor, modules = policy.q_net.features_extractor, list(policy.q_net.q_net)
    else:
        extractor = policy.pi_features_extractor
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    lstm, kinds = getattr(policy, "lstm_actor", None), {type(each) for each in modules[1::2]}
    stock = (
        len(stages) == len(scalings) <= 1
        and type(extractor) is FlattenExtractor
        and all(type(each) is nn.Linear for each in modules[::2])
        and len(kinds) <= 1
        and kinds <= _ACTIVATIONS.keys()
        and (lstm is None or (lstm.num_layers, lstm.bias, lstm.proj_size) == (1, True, 0))
    )
    if not stock:
        return None
    dense = tuple(Layer(_floats(each.weight.T), _floats(each.bias)) for each in modules[::2])
    if lstm is not None:
        weight = np.vstack([_floats(lstm.weight_ih_l0.T), _floats(lstm.weight_hh_l0.T)])
        lstm = Layer(weight, _floats(lstm.bias_ih_l0 + lstm.bias_hh_l0))
    return Network(dense, lstm, _ACTIVATIONS[kinds.pop() if kinds else nn.ReLU], *scalings)


def _floats(tensor: Tensor) -> Floats32:
    return np.array(tensor.detach().cpu().numpy(), np.float32, order="C")


class _Predictor:
    """The wrappers and then `predict`, with earlier frames and the LSTM's state side by side."""

    def __init__(self, policy: Any, stages: list[_Stage], width: int) -> None:
        self._policy, self._stages = _copy_of(policy), stages
        self._widths = []
        for stage in stages:
            frames = stage.frames if isinstance(stage, _Stacking) else 1
            self._widths.append(width * (frames - 1))
            width *= frames
        shape: tuple[int, int, int] = getattr(policy, "lstm_hidden_state_shape", (0, 0, 0))
        self._layers, _, hidden = shape
        self._widths += [self._layers * hidden] * 2
        self.size = sum(self._widths)

    def __call__(self, seen: Floats32, state: Array, action_masks: Bools) -> tuple[Ints, Array]:
        *pasts, hidden, cell = np.hsplit(state, np.cumsum(self._widths[:-1]))
        kept, options = [], dict[str, Any](deterministic=True)
        for stage, past in zip(self._stages, pasts, strict=True):
            if isinstance(stage, Scaling):
                seen = stage.apply(seen)
            else:
                width, seen = seen.shape[1], np.hstack([past, seen])
                kept.append(seen[:, width:])
        if isinstance(self._policy, MaskableActorCriticPolicy):
            options["action_masks"] = action_masks
        if self._layers:
            by_layer = (each.reshape(len(seen), self._layers, -1) for each in (hidden, cell))
            options["state"] = tuple(np.ascontiguousarray(each.swapaxes(0, 1)) for each in by_layer)
        actions, after = self._policy.predict(seen, **options)
        kept += [each.swapaxes(0, 1).reshape(len(seen), -1) for each in after or ()]
        return actions.astype(np.int64), np.hstack([state[:, :0], *kept])


def _copy_of(policy: Any) -> Any:
    """Without its last distribution, whose tensors are part of a graph and can't be copied."""
    last = vars(getattr(policy, "action_dist", policy))
    stale = [last.get(name) for name in ("distribution", "distributions")]
    return copy.deepcopy(policy, {id(each): None for each in stale if each is not None})
