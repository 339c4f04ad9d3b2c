"""A user's SB3 model and the wrappers that it was trained under, read out as a policy."""

import copy
import inspect
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Dict
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3 import A2C
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from caos_agents.admission.functions.calling import Function
from caos_agents.admission.functions.policy import FunctionPolicy
from caos_agents.game import Game
from caos_agents.learned.features.kinds import SEARCHERS, Advised, senses_for
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.importing.functions import SeatFunction
from caos_agents.learned.importing.sb3_envs import Reading, Stacking, read
from caos_agents.learned.importing.sb3_training import check_scaling
from caos_agents.learned.network import Layer, Network, Scaling
from caos_agents.learned.policy import LearnedPolicy, SeatPolicy
from caos_agents.scripted import Memory
from caos_agents.support.ownership import remark
from caos_env import Actions, CaosError, Observations, make_actions
from caos_env.arrays import Array, Bools, Floats32

_ALGORITHMS: dict[type, str] = {
    ActorCriticPolicy: "ppo",
    MaskableActorCriticPolicy: "maskable-ppo",
    RecurrentActorCriticPolicy: "recurrent-ppo",
    DQNPolicy: "dqn",
}
_ACTIVATIONS: dict[type, str] = {nn.ReLU: "relu", nn.Tanh: "tanh"}
_NO_ENVIRONMENT = (
    "The model came with no environment of this package, so it is played on the game's own inputs "
    "and masks. If a wrapper changed those in training, its figures are not those of that play."
)
#: The inputs on which a copied network must choose as the model does.
_TRIAL_ROWS = 32


def model_policy(
    learner: Any,
    game: Game | None,
    seat: int | None,
    advised: Advised | None,
    env: Any,
    deterministic: bool,
) -> SeatPolicy | FunctionPolicy:
    """See `as_policy`. The `learner` is a model, or its policy alone."""
    model = learner if isinstance(learner, BaseAlgorithm) else None
    policy = _copy_of(_original(learner if model is None else model.policy))
    if model is not None and not _predicts_as_usual(model):
        raise CaosError(f"this {type(model).__name__} has its own predict: call it in a function")
    reading = read(model.get_env() if model and env is None else env, _takes_masks(policy))
    if (game := game or reading.game) is None:
        raise CaosError(
            "the model has no environment to read its game from: pass the game, or env="
        )
    _check_game(reading.game or game, game)
    form = _fitting_form(policy, game, reading.advised if advised is None else advised, reading)
    size = form.size if isinstance(form, Senses) else Observations(game.settings).size
    notes = [*reading.notes, *check_scaling(model, policy, reading, size)]
    predict = _Predictor(policy, reading.stages, size)
    predict.explores = None if deterministic else getattr(model, "exploration_rate", 0.0)
    name = f"the {type(policy if model is None else model).__name__}"
    keys: dict[str, Any] = {"batched": True, "state": np.zeros(predict.size, np.float32)}
    made: SeatPolicy | FunctionPolicy
    if isinstance(form, Senses):
        seat = game.checked_seat((reading.seat if seat is None else seat) or 0)
        stock = _stock_policy(model, predict, form, seat) if deterministic else None
        made = stock or SeatFunction(form, seat, predict, name, **keys)
    else:
        made = FunctionPolicy(Function(predict, name, form, **keys))
    vars(made)["__name__"] = name.removeprefix("the ")
    for note in [*notes, *[_NO_ENVIRONMENT] * (reading.game is None)]:
        remark(made, note)
    return made


def _original(module: Any) -> Any:
    """What `torch.compile` was given, if it made this."""
    return getattr(module, "_orig_mod", module)


def _predicts_as_usual(model: BaseAlgorithm) -> bool:
    home = getattr(model.predict, "__module__", None) or ""
    return home.startswith(("stable_baselines3.", "sb3_contrib."))


def _takes_masks(policy: Any) -> bool:
    maskable = isinstance(policy, MaskableActorCriticPolicy)
    return maskable or "action_masks" in inspect.signature(policy.predict).parameters


def _check_game(trained: Game, game: Game) -> None:
    """Inputs of one size may yet have another layout."""
    was, now = (f"{g.settings.agents} agents and {g.settings.arms} arms" for g in (trained, game))
    if was != now:
        raise CaosError(f"the model was trained with {was}, but a seat of this game has {now}")


def _fitting_form(
    policy: Any, game: Game, advised: Advised | None, reading: Reading
) -> Senses | Actions:
    """A seat's inputs and actions, or else the actions of one who takes PettingZoo observations.

    They are told from their sizes if `advised` is not known.
    """
    space, actions = policy.observation_space, policy.action_space
    if isinstance(space, Dict) and space.keys() <= {"observation", "action_mask"}:
        space = space["observation"]
    plain = make_actions(game.settings, factored=bool(actions.shape))
    size = Observations(game.settings).size
    if advised is None and (space.shape, actions) == ((size * reading.frames,), plain.space()):
        return plain
    sizes = []
    for option in (False, True, *SEARCHERS) if advised is None else (advised,):
        senses = senses_for(game, option)
        if (space.shape, actions) == ((senses.size * reading.frames,), senses.actions.space()):
            return senses
        sizes.append(f"{senses.size * reading.frames} inputs and {senses.actions.space()}")
    raise CaosError(
        f"the model takes inputs of shape {space.shape} and acts in {actions}, but a seat of this "
        f"game has {sizes[0]}, or {size} inputs in self-play. If it stacks frames, pass as_policy "
        "its env="
    )


def _stock_policy(
    model: Any, predict: "_Predictor", senses: Senses, seat: int
) -> LearnedPolicy | None:
    """The model as a network that needs no torch, if that is seen to choose as the model does."""
    algorithm = _ALGORITHMS.get(type(predict.policy))
    network = _network(predict.policy, predict.stages) if algorithm else None
    if not (algorithm and network):
        return None
    made = LearnedPolicy(senses, network, seat, "a2c" if isinstance(model, A2C) else algorithm)
    random, state = np.random.default_rng(0), np.zeros((_TRIAL_ROWS, predict.size), np.float32)
    memory = Memory(recurrent=state.copy())
    for phase, mask in senses.masks.items():
        seen = random.random((_TRIAL_ROWS, senses.size), np.float32)
        actions, state = predict(seen, state, np.tile(mask, (_TRIAL_ROWS, 1)))
        if not np.array_equal(actions, made.choose(seen, phase, memory)):
            return None
    return made


def _network(policy: Any, stages: list[Scaling | Stacking]) -> Network | None:
    """The weights that choose its actions, unless it has parts that a `Network` lacks."""
    scalings = [each for each in stages if isinstance(each, Scaling)]
    modules: list[Any]
    if isinstance(policy, DQNPolicy):
        extractor, body = policy.q_net.features_extractor, _original(policy.q_net.q_net)
        modules = list(body) if type(body) is nn.Sequential else [body]
    else:
        extractor = policy.pi_features_extractor
        body = _original(getattr(policy.mlp_extractor, "policy_net", None))
        modules = [*(body if type(body) is nn.Sequential else [body]), _original(policy.action_net)]
    lstm, kinds = getattr(policy, "lstm_actor", None), {type(each) for each in modules[1::2]}
    stock = (
        len(stages) == len(scalings) <= 1
        and type(_original(extractor)) is FlattenExtractor
        and all(type(each) is nn.Linear and each.bias is not None for each in modules[::2])
        and len(modules) % 2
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
    """The wrappers and then the network, with earlier frames and the LSTM's state side by side."""

    def __init__(self, policy: Any, stages: list[Scaling | Stacking], width: int) -> None:
        self.policy, self.stages, self._masked = policy, stages, _takes_masks(policy)
        #: If it samples: a Q-network's chance of a random action.
        self.explores: float | None = None
        self._widths = []
        for stage in stages:
            frames = stage.frames if isinstance(stage, Stacking) else 1
            self._widths.append(width * (frames - 1))
            width *= frames
        shape: tuple[int, int, int] = getattr(policy, "lstm_hidden_state_shape", (0, 0, 0))
        self._layers, _, hidden = shape
        self._widths += [self._layers * hidden] * 2
        self.size = sum(self._widths)

    def __call__(self, seen: Floats32, state: Array, action_masks: Bools) -> tuple[Array, Array]:
        *pasts, hidden, cell = np.hsplit(state, np.cumsum(self._widths[:-1]))
        kept, rows = [], len(seen)
        for stage, past in zip(self.stages, pasts, strict=True):
            if isinstance(stage, Scaling):
                seen = stage.apply(seen)
            else:
                width, seen = seen.shape[1], np.hstack([past, seen])
                kept.append(seen[:, width:])
        given: Any = seen
        if isinstance(space := self.policy.observation_space, Dict):
            whole = {"observation": seen, "action_mask": action_masks.astype(np.int8)}
            given = {key: whole[key] for key in space}
        options: dict[str, Any] = {"action_masks": action_masks} if self._masked else {}
        if self._layers:
            by_layer = (each.reshape(rows, self._layers, -1) for each in (hidden, cell))
            options["state"] = tuple(np.ascontiguousarray(each.swapaxes(0, 1)) for each in by_layer)
        if self.explores is not None and hasattr(self.policy, "get_distribution"):
            answer, after = self._odds(given, rows, **options)
        else:
            answer, after = self.policy.predict(given, deterministic=True, **options)
            if self.explores:
                greedy = answer[:, None] == np.arange(self.policy.action_space.n)
                answer = (1 - self.explores) * greedy + self.explores / greedy.shape[1]
        kept += [each.swapaxes(0, 1).reshape(rows, -1) for each in after or ()]
        return answer, np.hstack([state[:, :0], *kept])

    def _odds(self, seen: Any, rows: int, state: Any = None, **masks: Bools) -> tuple[Array, Any]:
        """The probabilities from which `predict` would sample, and the next state."""
        policy, after = self.policy, None
        policy.set_training_mode(False)
        with torch.no_grad():
            given = policy.obs_to_tensor(seen)[0]
            if state is None:
                found = policy.get_distribution(given, **masks)
            else:
                state = tuple(torch.as_tensor(each, device=policy.device) for each in state)
                starts = torch.zeros(rows, device=policy.device)
                found, state = policy.get_distribution(given, state, starts, **masks)
                after = tuple(map(_floats, state))
        parts = vars(found).get("distributions") or found.distribution
        parts = parts if isinstance(parts, list) else [parts]
        return np.hstack([_floats(each.probs) for each in parts]), after


def _copy_of(policy: Any) -> Any:
    """Without its last distribution, whose tensors are part of a graph and can't be copied."""
    last = vars(getattr(policy, "action_dist", policy))
    stale = [last.get(name) for name in ("distribution", "distributions")]
    return copy.deepcopy(policy, {id(each): None for each in stale if each is not None})
