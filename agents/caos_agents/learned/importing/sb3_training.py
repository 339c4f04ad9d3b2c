"""Whether a model was trained on normalised inputs. Its archive holds no wrapper, only traces.

Every input of ours begins with the phase, in columns of which one is 1 and the rest are 0.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor

from caos_agents.learned.importing.sb3_envs import Reading
from caos_agents.learned.network import Scaling
from caos_env import CaosError, Phase

_LSTM = "lstm_actor.weight_ih_l0"
_CURE = "pass as_policy env=VecNormalize.load(path, SeatVecEnv(game))"


def check_scaling(model: Any, policy: Any, reading: Reading, size: int) -> list[str]:
    """Refuse a model that is not given the statistics that it saw. Returns what can't be known."""
    if model is not None and not model.num_timesteps:
        return []
    start = size * (reading.frames - 1)
    phases = slice(start, start + len(Phase))
    changed = _last_inputs_changed(model, phases)
    changed = _gradients_changed(policy, phases) if changed is None else changed
    wrapped = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    if any(isinstance(each, Scaling) for each in reading.stages):
        is_new = reading.seen_only < getattr(model, "num_timesteps", 1)
        if is_new and (changed or (changed is None and wrapped)):
            raise CaosError(f"this VecNormalize is new, and lacks the model's statistics: {_CURE}")
    elif changed:
        raise CaosError(
            "the model was trained on inputs that a wrapper changed, as VecNormalize does, and it "
            f"doesn't hold the statistics: {_CURE}"
        )
    elif changed is None and wrapped and not reading.normalises:
        raise CaosError(
            f"the model was trained under VecNormalize, whose statistics it doesn't hold: {_CURE}. "
            "If only its rewards were normalised, wrap that in VecNormalize(..., norm_obs=False)"
        )
    elif changed is None and not isinstance(model, OnPolicyAlgorithm):
        return ["Nothing shows whether the model was trained under VecNormalize; none is applied."]
    return []


def _last_inputs_changed(model: Any, phases: slice) -> bool | None:
    """SB3 keeps the last inputs that it showed the model, until it is given an environment."""
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray):
        return None
    space = model.observation_space
    one_hot = np.isin(last[:, phases], (0, 1)).all() and (last[:, phases].sum(axis=1) == 1).all()
    return not (one_hot and ((last >= space.low) & (last <= space.high)).all())


def _gradients_changed(policy: Any, phases: slice) -> bool | None:
    """Where the phases sum to 1, the gradients of their weights sum to that of the bias.

    Adam keeps a mean of the gradients, so that holds of its mean too.
    """
    optimizer, width = getattr(policy, "optimizer", None), policy.observation_space.shape
    if optimizer is None or not width or policy.features_extractor_class is not FlattenExtractor:
        return None
    named = dict(policy.named_parameters())
    fitting = (name for name, each in named.items() if each.shape[1:] == width)
    first = _LSTM if _LSTM in named else next(fitting, "")
    means = [
        optimizer.state.get(named.get(name), {}).get("exp_avg")
        for name in (first, first.replace("weight", "bias"))
    ]
    if any(each is None for each in means) or optimizer.defaults.get("weight_decay"):
        return None
    weights, bias = (each.detach().cpu().double().numpy() for each in means)
    scale = np.abs(weights[:, phases]).sum() + np.abs(bias).sum()
    return (
        bool(np.abs(weights[:, phases].sum(axis=1) - bias).sum() > 1e-3 * scale) if scale else None
    )
