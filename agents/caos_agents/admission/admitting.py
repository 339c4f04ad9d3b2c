"""Every form of a policy, and of a line-up."""

import inspect
import os
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeGuard

from caos_agents.admission.functions.calling import Function, mask_parameter
from caos_agents.admission.functions.policy import FunctionPolicy
from caos_agents.admission.mixtures import Mixture
from caos_agents.admission.names import COMPLIANT, baseline_in, looked_up, name_of
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.scripted import MECHANISMS, Deviator, Mechanism, Policy
from caos_agents.scripted.fitting import check_fit
from caos_agents.scripted.pact import check_pacts
from caos_env import CaosError, make_actions
from caos_env.support import inputs
from caos_env.support.registry import Registry


class _HoldsPolicy(Protocol):
    """An SB3 model, or a result such as a best response."""

    @property
    def policy(self) -> Any: ...


#: Anything that `admit` takes.
PolicyLike: TypeAlias = (
    Policy | str | os.PathLike[str] | Mapping[str, Any] | Callable[..., Any] | _HoldsPolicy
)
#: One for all seats, a list with one for each, or a mapping whose missing seats comply.
LineUpLike: TypeAlias = PolicyLike | Sequence[PolicyLike] | Mapping[Any, PolicyLike]


def admit(
    game: GameLike,
    thing: PolicyLike,
    *,
    name: str | None = None,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    state: Any = None,
    max_calls: int | None = None,
) -> Policy:
    """The policy that `thing` stands for in this game. One that doesn't fit is refused.

    It is `"compliant"`, the name of a mechanism or a deviator, `"baseline:name"`, a plugin's
    `"module:name"`, a class, a mechanism's table, a `Policy`, a saved policy's path, a best
    response, a `mixture`, an SB3 model or its policy, or a function from a PettingZoo observation
    to an action or to probabilities.

    The keywords describe a function, which errors call "the policy of `name`". `flat` and
    `factored` are the environment's options. With `batched`, its arrays have a leading axis of
    episodes. Given a first `state`, it is called as `action, state = function(seen, state)`. It is
    never called more than `max_calls` times, checks included.
    """
    game = game_from(game)
    form: dict[str, Any] = {
        "batched": inputs.truth("batched", batched),
        "state": state,
        "max_calls": max_calls,
    }
    flat = inputs.truth("flat", flat)

    def of_function(function: Callable[..., Any]) -> Policy:
        called = name or name_of(function)
        if not flat and mask_parameter(function, required=True):
            from caos_agents.learned.features.kinds import senses_for
            from caos_agents.learned.importing.functions import SeatFunction

            return SeatFunction(senses_for(game, False), 0, function, called, **form)
        actions = make_actions(game.settings, factored)
        return FunctionPolicy(Function(function, called, actions, flat=flat, **form))

    policy = _policy(game, thing, of_function)
    check_fit(game.settings, policy)
    return policy


def admit_all(game: GameLike, things: LineUpLike | None = None, **form: Any) -> list[Policy]:
    """A policy for each seat. By default all comply. `form` are the keywords of `admit`.

    A thing that is given for several seats becomes one policy.
    """
    game = game_from(game)
    entries = entries_by_seat(game, COMPLIANT if things is None else things)
    lineup = list(admit_seats(game, dict(enumerate(entries)), **form).values())
    check_pacts(lineup)
    return lineup


def admit_seats(game: Game, given: Mapping[int, Any], **form: Any) -> dict[int, Policy]:
    """The same for some of the seats. It leaves the rest empty, and plans nothing for them."""
    keys = {seat: each if isinstance(each, str) else id(each) for seat, each in given.items()}
    made: dict[object, Policy] = {}
    for seat, key in keys.items():
        if key not in made:
            hers = [f"agent_{n}" for n, other in keys.items() if other == key]
            name = "every seat" if len(hers) == game.settings.agents > 1 else " and ".join(hers)
            keywords: dict[str, Any] = {"name": name} | form
            made[key] = admit(game, given[seat], **keywords)
    return {seat: made[key] for seat, key in keys.items()}


def with_cheat(
    game: Game, lineup: Sequence[Policy], seats: Container[int], cheat: Policy
) -> list[Policy]:
    """The line-up with one policy in these seats. A pact is refused in any but its own."""
    return admit_all(game, [cheat if n in seats else each for n, each in enumerate(lineup)])


def is_lineup(thing: object) -> bool:
    """Whether it is a list or a mapping of seats."""
    return "kind" not in thing if isinstance(thing, Mapping) else is_policy_list(thing)


def is_policy_list(thing: object) -> TypeGuard[Sequence[Any]]:
    """Whether it is a list. A best response is a tuple, but one policy."""
    return inputs.is_list(thing) and not hasattr(thing, "policy")


def entries_by_seat(game: GameLike, things: Any) -> list[Any]:
    """What was given for each seat, as it was given."""
    game = game_from(game)
    agents = game.settings.agents
    if not is_lineup(things):
        return [things] * agents
    if isinstance(things, Mapping):
        given = by_seat(game, things)
        return [given.get(seat, COMPLIANT) for seat in range(agents)]
    if len(things) != agents:
        raise CaosError(f"{len(things)} policies for {agents} agents")
    return list(things)


def by_seat(game: Game, seats: object) -> dict[int, Any]:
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


def _policy(game: Game, thing: Any, of_function: Callable[[Any], Policy]) -> Policy:
    if isinstance(thing, str) and (learner := baseline_in(thing)):
        from caos_agents import learned

        return learned.load_baseline(learner, game)
    if isinstance(thing, str):
        thing = game.compliant if inputs.spelling(thing) == COMPLIANT else looked_up(thing)
    if isinstance(thing, Mixture):
        return thing.admitted(partial(_policy, game, of_function=of_function))
    if isinstance(thing, Policy):
        return thing
    if isinstance(thing, type):
        return _built(game, Registry[Policy]("policy", Policy).find(thing))
    if isinstance(thing, Mapping) and not any(map(_is_seat, thing)):
        other = game.replace(mechanism=thing)
        _check_reports(game, other.mechanism)
        return other.compliant
    if isinstance(thing, os.PathLike):
        return _loaded(game, Path(thing).expanduser())
    if is_of_sb3(thing):
        from caos_agents.learned import as_policy

        return as_policy(thing, game)
    if isinstance(held := getattr(thing, "policy", None), Policy) and not callable(thing):
        return held
    if callable(thing):
        return of_function(thing)
    hint = "a name, a class, a Policy, a saved policy's path, an SB3 model or a function"
    if is_lineup(thing):
        hint = "one policy here, and not one for each seat"
    raise CaosError(f"unknown policy {inputs.quoted(thing)}: give {hint}")


def _is_seat(key: object) -> bool:
    return str(key).removeprefix("agent_").isdecimal()


def is_of_sb3(thing: object) -> bool:
    """Whether it is an SB3 model, its policy, or a method of either."""
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 is None:
        return False
    owner = getattr(thing, "__self__", thing)
    # `torch.compile` keeps what it wraps in `_orig_mod`.
    return isinstance(getattr(owner, "_orig_mod", owner), sb3.BaseAlgorithm | sb3.BasePolicy)


def _loaded(game: Game, path: Path) -> Policy:
    from caos_agents.learned import load_policy
    from caos_agents.valuing.exact.storing import is_response, load_response

    return load_response(path, game) if is_response(path) else load_policy(path, game)


def _check_reports(game: Game, kind: type[Mechanism]) -> None:
    if kind.needs_reports and not game.settings.reports:
        raise CaosError(f"{MECHANISMS.name_of(kind)} needs a game with reports = true")


def _built(game: Game, kind: type[Policy]) -> Policy:
    if kind is game.mechanism:
        return game.compliant
    if issubclass(kind, Deviator):
        return game.deviator(kind)
    if issubclass(kind, Mechanism):
        _check_reports(game, kind)
        cure = f"Give its parameters in a table, as in {{'kind': {kind.__name__}, 'name': value}}"
        return _made(kind, [game.planner], cure)
    cure = "A policy that is given by its class must be a Mechanism or a Deviator, or take no "
    return _made(kind, [], f"{cure}arguments")


def _made(kind: type[Policy], arguments: list[object], cure: str) -> Policy:
    try:
        inspect.signature(kind).bind(*arguments)
    except TypeError as error:
        raise CaosError(f"can't make a {kind.__name__}: {error}. {cure}") from error
    return kind(*arguments)
