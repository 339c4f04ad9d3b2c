"""The forms that a part, its answers and its memory must have, with errors that name its line."""

import inspect
from collections.abc import Callable, Set
from typing import Any

import numpy as np

from caos_agents.contract.asking.calls import in_rows, named_arrays
from caos_agents.planning import Team
from caos_agents.scripted import Caos, Deviator, Mechanism, Memory
from caos_agents.support.ownership import Part, our_names, own_names
from caos_env import CaosError, Move, Phase, View
from caos_env.support import inputs
from caos_env.support.blame import located
from caos_env.support.reach import signature

_BY_EPISODE = ("alarm", "knows_of_departure", "retire", "plays_alone", "_gone")
#: An attribute that the constructor of a base class sets, and that constructor's argument.
_SET_UP = (
    (Mechanism, "planner", "planner"),
    (Caos, "settings", "planner"),
    (Deviator, "compliant", "compliant"),
    (Team, "settings", "settings"),
)


def well_formed(part: Part) -> Part:
    """The part, if it has been set up, and each name of ours is still the kind of thing it was."""
    if not (own := own_names(part)):
        return part
    for base, attribute, argument in _SET_UP:
        if isinstance(part, base) and not hasattr(part, attribute):
            raise CaosError(f"{located(part, '__init__')} must call super().__init__({argument})")
    for name, usual in our_names(type(part)).items():
        if name.startswith("_") or not (name in own or name in vars(part)):
            continue
        if inspect.isfunction(usual):
            _check_method(part, name, usual)
        elif isinstance(usual, bool) and not isinstance(getattr(part, name), int | np.bool_):
            given = getattr(part, name)
            raise CaosError(
                f"{located(part, name)} must be True or False for the whole game, not "
                f"{'a method' if callable(given) else _described(given)}"
            )
    return part


def _check_method(part: object, name: str, usual: Callable[..., Any]) -> None:
    if not callable(method := getattr(part, name)):
        raise CaosError(
            f"{type(part).__name__}.{name} is set to {inputs.quoted(method)}, which hides the "
            f"method {usual.__qualname__}. Give the attribute another name"
        )
    arguments = list(signature(usual).parameters)
    try:
        signature(method, follow_wrapped=False).bind(*arguments[1:])
    except ValueError:  # Compiled code may have no signature.
        return
    except TypeError:
        raise CaosError(
            f"{located(part, name)} must take ({', '.join(arguments)}), since it stands in for "
            f"{usual.__qualname__}"
        ) from None


def check_memory(where: str, memory: object, episodes: int) -> None:
    """It must be a `Memory` of arrays with a row for each episode, which a search can split."""
    if not isinstance(memory, Memory):
        raise CaosError(
            f"{where} must return a Memory, such as Memory(n=np.zeros(episodes, int)), "
            f"not {_described(memory)}"
        )
    check_fields(where, vars(memory), episodes)


def check_fields(where: str, fields: dict[str, Any], episodes: int) -> None:
    """The same, for some of its fields."""
    for name, field in named_arrays(fields):
        is_array = isinstance(field, np.ndarray) and not field.dtype.hasobject
        if not is_array or field.shape[:1] != (episodes,):
            raise CaosError(
                f"{where} sets memory.{name} to {_described(field)}. It must be an array "
                "with a row for each episode, such as np.zeros(episodes, int). For ordinary Python "
                "values, use the plain form in caos_agents.plain"
            )


def check_answer(where: str, method: str, answer: Any, view: View) -> None:
    """It must be what this method is for."""
    if method in ("act", "deviate"):
        return _check_move(where, answer, view)
    array = np.asarray(answer)
    if method == "cuts":
        fits = array.ndim == 2 and len(array) == view.episodes and array.dtype.kind in "fi"
        form = "numbers of shape [episodes, any]"
    elif method in _BY_EPISODE:
        one_for_all = method == "alarm" and not array.shape
        fits = (array.shape == (view.episodes,) or one_for_all) and array.dtype.kind in "biu"
        form = "booleans of shape [episodes]"
    else:
        fits = array.shape == (view.episodes, view.settings.agents) and array.dtype == np.bool_
        form = "booleans of shape [episodes, agents]"
    if not fits:
        plain = "; sets are for the rules of caos_agents.plain" if isinstance(answer, Set) else ""
        raise CaosError(f"{where} must return {form}, not {_described(answer)}{plain}")
    return None


def _check_move(where: str, move: object, view: View) -> None:
    if not isinstance(move, Move):
        raise CaosError(f"{where} must answer with a Move, not {_described(move)}")
    choice, limit = np.asarray(move.choice), view.settings.choices(view.phase)
    if (
        choice.dtype.kind not in "biu"
        or not choice.size
        or choice.min() < 0
        or choice.max() >= limit
    ):
        what = {Phase.REPORT: "alarm", Phase.ACT: "arm"}.get(view.phase, "claim")
        hint = "; a false claim needs forgery = true" if what == "claim" and limit == 1 else ""
        raise CaosError(
            f"{where}: in the {view.phase.name.lower()} phase the move's {what} must be a whole "
            f"number within 0..{limit - 1}{hint}"
        )
    try:
        if np.asarray(move.recipients).dtype.hasobject:
            raise ValueError(f"its recipients are {_described(move.recipients)}")
        in_rows(move, view)
    except ValueError as error:
        raise CaosError(f"{where} gave a move of the wrong shape: {error}") from None


def _described(thing: object) -> str:
    if thing is None:
        return "None (is a `return` missing?)"
    if isinstance(thing, np.ndarray):
        return f"{thing.dtype} of shape {thing.shape}"
    return f"the {type(thing).__name__} {inputs.quoted(thing)}"
