"""What a model's environment does to its inputs, actions and masks. Reading it disturbs nothing."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
import numpy as np
from gymnasium import wrappers
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from caos_agents.game import Game
from caos_agents.learned.features.kinds import Advised, advised_of
from caos_agents.learned.network import Scaling
from caos_agents.learned.seat import SeatEnv
from caos_agents.learned.vec_env import SeatVecEnv, SelfPlayVecEnv
from caos_env import CaosError

#: These very classes change neither inputs nor actions, and some would write files if tried.
_HARMLESS = (
    *(vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder, Monitor),
    *(wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.RecordEpisodeStatistics),
    *(wrappers.TimeLimit, wrappers.NormalizeReward, wrappers.RecordVideo),
    *(wrappers.RenderCollection, wrappers.FlattenObservation, SeatEnv, SeatVecEnv, SelfPlayVecEnv),
)
#: Any other wrapper is tried for about so many steps, or for two episodes if that is more.
_TRIAL_STEPS = 400


class Stacking(NamedTuple):
    """What `VecFrameStack` does."""

    frames: int


@dataclass
class Reading:
    """What is known of an environment. Its `game` is None unless one of ours is at its core."""

    game: Game | None = None
    #: None in self-play.
    seat: int | None = None
    advised: Advised | None = None
    #: From the inside out.
    stages: list[Scaling | Stacking] = field(default_factory=list)
    #: Whether it has a `VecNormalize`, even one that leaves the inputs alone.
    normalises: bool = False
    #: How many inputs that has seen, if it has seen no more than those of one reset.
    seen_only: float = np.inf
    notes: list[str] = field(default_factory=list)

    @property
    def frames(self) -> int:
        """How many steps' inputs the model is shown at once."""
        return int(np.prod([each.frames for each in self.stages if isinstance(each, Stacking)]))


def read(env: Any, masks: bool) -> Reading:
    """Refuse a wrapper that changes inputs or actions, or the `masks` if the model takes those."""
    if not isinstance(env, vec_env.VecEnv | gymnasium.Env | None):
        raise CaosError(f"env must be an environment, not {type(env).__name__}")
    layers = list(_unwrapped(env))
    if layers and isinstance(layers[-1], vec_env.SubprocVecEnv):
        found = _read_in_worker(layers.pop(), masks)
    else:
        found = _core(layers[-1]) if layers else Reading()
    for at, layer in reversed(list(enumerate(layers))):
        if type(layer) is vec_env.VecNormalize:
            found.normalises = True
            if layer.norm_obs:
                if isinstance(statistics := layer.obs_rms, dict):
                    raise CaosError(
                        "a VecNormalize of a dict can't be read: apply it in a function"
                    )
                mean, std = (
                    np.array(statistics.mean, float),
                    np.sqrt(statistics.var + layer.epsilon),
                )
                found.stages.append(Scaling(mean, std, float(layer.clip_obs)))
                found.seen_only = (
                    statistics.count if statistics.count < 1 + layer.num_envs else np.inf
                )
        elif type(layer) is vec_env.VecFrameStack:
            found.stages.append(Stacking(layer.stacked_obs.n_stack))
        elif type(layer) not in _HARMLESS and (found.game or _wraps(layer)):
            found.notes += _tried(layer, layers[at + 1 :], found, masks)
    return found


def _unwrapped(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and last the environment itself, or its workers."""
    while env is not None:
        if isinstance(env, vec_env.DummyVecEnv):
            env = env.envs[0]
        yield env
        env = vars(env).get("venv", vars(env).get("env")) if _wraps(env) else None


def _wraps(layer: object) -> bool:
    return isinstance(layer, vec_env.VecEnvWrapper | gymnasium.Wrapper)


def _core(env: object) -> Reading:
    if isinstance(env, SeatEnv | SeatVecEnv):
        return Reading(env.core.game, env.core.seat, advised_of(env.core.senses))
    return Reading(env.game) if isinstance(env, SelfPlayVecEnv) else Reading()


def _read_in_worker(workers: vec_env.SubprocVecEnv, masks: bool) -> Reading:
    """An answer that can't be pickled would kill the worker, so it reads, and sends only bytes."""
    if workers.closed or workers.waiting:
        raise CaosError("the model's SubprocVecEnv is closed, or in mid-step: pass env=")
    workers.set_attr("caos_reading", partial(_pickled_reading, masks), indices=0)
    found: Reading | CaosError = cloudpickle.loads(workers.env_method("caos_reading", indices=0)[0])
    if isinstance(found, CaosError):
        raise found
    return found


def _pickled_reading(masks: bool) -> bytes:
    # SB3 passes a method no environment, but its worker's loop holds the outermost one.
    held = sys._getframe(1).f_locals.values()
    try:
        found = read(next(each for each in held if isinstance(each, gymnasium.Env)), masks)
        with suppress(Exception):
            return bytes(cloudpickle.dumps(found))
        return bytes(cloudpickle.dumps(replace(found, game=None)))
    except Exception as error:
        return bytes(cloudpickle.dumps(CaosError(str(error) or "can't read a worker: pass env=")))


def _tried(layer: Any, inner: list[Any], core: Reading, masks: bool) -> list[str]:
    """Play a copy of the layer over a new environment, beside a bare one. Returns its note."""
    name = type(layer).__name__
    cure = "pass a function that does its work and calls the model"
    try:
        bare = _maker(layer, core)
        changes = _changes(_copied(layer, inner, bare()), bare(), masks)
    except Exception as error:
        raise CaosError(
            f"can't tell what {name} does to the model's inputs and actions. If it leaves them "
            f"alone, pass as_policy an env= without it; if not, {cure}"
        ) from error
    if changes:
        raise CaosError(f"{name} changes the model's {changes}, so {cure}")
    return [f"{name} is taken to change no input, action or mask, as it didn't in random play."]


def _maker(layer: Any, core: Reading) -> Callable[[], Any]:
    assert core.game
    if core.seat is None:
        episodes, factored = layer.num_envs // core.game.settings.agents, layer.action_space.shape
        return partial(SelfPlayVecEnv, core.game, episodes, factored=bool(factored))
    if isinstance(layer, vec_env.VecEnv):
        return partial(
            SeatVecEnv, core.game, core.seat, layer.num_envs, advised=core.advised or False
        )
    return partial(SeatEnv, core.game, core.seat, advised=core.advised or False)


def _copied(layer: Any, inner: list[Any], bare: Any) -> Any:
    other = object.__new__(type(layer))
    memo = {id(layer): other} | {id(each): bare for each in inner}
    if not _wraps(layer):  # It is a subclass of one of ours.
        shared = vars(layer).keys() & {"game", "core", "vector"}
        memo |= {id(vars(layer)[name]): vars(bare)[name] for name in shared}
    elif isinstance(layer, vec_env.VecEnvWrapper):
        memo |= {id(layer.venv): bare, id(layer.class_attributes): layer.class_attributes}
    vars(other).update(copy.deepcopy(vars(layer), memo))
    return other


def _changes(wrapped: Any, bare: Any, masks: bool) -> str:
    """What differs between the two when they are given the same luck and actions."""
    settings, space = bare.game.settings, copy.deepcopy(bare.action_space)
    pair = [
        each if isinstance(each, vec_env.VecEnv) else vec_env.DummyVecEnv([partial(_same, each)])
        for each in (wrapped, bare)
    ]
    for each in (*pair, space):
        each.seed(0)
    rows, seen = pair[1].num_envs, list[Any](each.reset() for each in pair)
    for _ in range(max(_TRIAL_STEPS // rows, 2 * settings.horizon * len(settings.phases))):
        if not np.array_equal(*seen):
            return "inputs or actions"
        if masks and not np.array_equal(*(get_action_masks(each) != 0 for each in pair)):
            return "masks"
        actions = np.array([space.sample() for _ in range(rows)])
        seen = [each.step(actions.copy())[0] for each in pair]
    return ""


def _same(env: Any) -> Any:
    return env
