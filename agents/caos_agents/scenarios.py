"""Policies by name or path, and environments in which they fill some of the seats."""

import inspect
import os
from collections.abc import Container, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from caos_agents.game import Game
from caos_agents.scripted import DEVIATORS, MECHANISMS, Deviator, Mechanism, Policy
from caos_agents.scripted.background import ScenarioEnv
from caos_env import CaosError
from caos_env.adapters.factories import CaosAECEnv
from caos_env.support import inputs
from caos_env.support.registry import Registry

__all__ = ["PolicySpec", "ScenarioEnv", "find_policy", "scenario", "scenario_aec"]

PolicySpec: TypeAlias = Policy | type[Policy] | str | os.PathLike[str] | Mapping[str, Any]

#: Stands for the game's own mechanism, whichever that is.
COMPLIANT = "compliant"


def scenario(game: Game, seats: Mapping[Any, PolicySpec], **env_options: Any) -> ScenarioEnv:
    """A PettingZoo parallel environment in which `seats` are scripted and the rest learn.

    A key is a seat's number or its agent's name. A value is anything that `find_policy` takes.
    """
    policies = {seat: find_policy(game, spec) for seat, spec in by_seat(game, seats).items()}
    return ScenarioEnv(game.settings, policies, **env_options)


def scenario_aec(game: Game, seats: Mapping[Any, PolicySpec], **env_options: Any) -> CaosAECEnv:
    """The same scenario as an AEC environment."""
    return CaosAECEnv(scenario(game, seats, **env_options))


def find_policy(game: Game, spec: PolicySpec) -> Policy:
    """The policy that `spec` stands for in this game.

    That is `"compliant"`, a mechanism's name, a deviator's name, a plugin's `"module:Class"`, a
    class, a mechanism's table with its `kind` and parameters, a `Policy`, or the path of a saved
    learner. A name wins over a file of that name.
    """
    if isinstance(spec, Policy):
        return spec
    if not isinstance(spec, type) and callable(getattr(spec, "predict", None)):
        raise CaosError(
            f"{type(spec).__name__} is a model, not a policy: turn it into one with "
            "caos_agents.learned.as_policy(model), or wrap its predict in a function"
        )
    if isinstance(spec, Mapping):
        other = game.replace(mechanism=spec)
        _check_reports(game, other.mechanism)
        return other.compliant
    if isinstance(spec, os.PathLike):
        return _load(game, Path(spec))
    if isinstance(spec, str):
        if inputs.spelling(spec) == COMPLIANT:
            return game.compliant
        if ":" not in spec:
            for registry in (MECHANISMS, DEVIATORS):
                with suppress(CaosError):
                    spec = registry.find(spec)
                    break
    if isinstance(spec, str) and _is_path(spec):
        return _load(game, Path(spec))
    if not (isinstance(spec, type) or (isinstance(spec, str) and ":" in spec)):
        inputs.one_of("policy", spec, [COMPLIANT, *MECHANISMS, *DEVIATORS])  # Raises, with a hint.
    return _build(game, Registry[Policy]("policy", Policy).find(spec))


def name_of(spec: object, policy: object) -> str:
    """What a table calls the policy that was found for `spec`."""
    if isinstance(policy, Mechanism):
        fields = spec.items() if isinstance(spec, Mapping) else ()
        stated = (f"{key}={value}" for key, value in fields if key != "kind")
        return " ".join([MECHANISMS.name_of(type(policy)), *stated])
    if isinstance(spec, str | os.PathLike):
        return os.fspath(spec)
    return getattr(spec, "__name__", type(spec).__name__).strip("<>")


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or else `name#2` and so on, so that two policies of one name stay two."""
    return next(each for n in count(1) if (each := f"{name}#{n}" if n > 1 else name) not in taken)


def by_seat(game: Game, seats: Mapping[Any, Any]) -> dict[int, Any]:
    """The same mapping with seats' numbers for keys, where some may have been agents' names."""
    if not isinstance(seats, Mapping):
        raise CaosError(f"seats must map seats to policies, not be {inputs.quoted(seats)}")
    numbered: dict[int, Any] = {}
    for key, value in seats.items():
        seat = game.checked_seat(key.removeprefix("agent_") if isinstance(key, str) else key)
        if seat in numbered:
            raise CaosError(f"seat {seat} is given twice")
        numbered[seat] = value
    return numbered


def _is_path(text: str) -> bool:
    """Whether it is a file's name or looks like one, so that a missing file is reported as such."""
    if "/" in text or "\\" in text or os.path.exists(text):  # noqa: PTH110 (Path.exists can raise)
        return True
    return "." in text and ":" not in text


def _load(game: Game, path: Path) -> Policy:
    from caos_agents.learned import load_policy

    return load_policy(path.expanduser(), game)


def _check_reports(game: Game, kind: type[Mechanism]) -> None:
    if kind.needs_reports and not game.settings.reports:
        raise CaosError(f"{MECHANISMS.name_of(kind)} needs a game with reports = true")


def _build(game: Game, kind: type[Policy]) -> Policy:
    if kind is game.mechanism:
        return game.compliant
    if issubclass(kind, Deviator):
        return game.deviator(kind)
    if issubclass(kind, Mechanism):
        _check_reports(game, kind)
        return kind(game.planner)
    try:
        inspect.signature(kind).bind()
    except TypeError as error:
        raise CaosError(
            f"can't make a {kind.__name__}: {error}. A policy that is given by its class must be "
            "a Mechanism or a Deviator, or take no arguments"
        ) from error
    return kind()
