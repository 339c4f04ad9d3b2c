"""What a user's own code is, and which names it mentions."""

import dis
from abc import ABC
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial, partialmethod
from types import CodeType, FunctionType, MethodType
from typing import Any, Generic, NamedTuple, TypeVar

from caos_env.support.blame import is_ours

Part = TypeVar("Part")

_FRAMEWORK = (object, ABC, Generic)
#: Where a decorator or a descriptor keeps the functions behind it.
_INNER = ("__func__", "__wrapped__", "func", "fget", "py_func", "pyfunc")
_WRAPPERS = (
    MethodType,
    staticmethod,
    classmethod,
    property,
    cached_property,
    partial,
    partialmethod,
)


class Mentions(NamedTuple):
    """The names and the numbers in a function, and in those nested in it."""

    loaded: frozenset[str]
    stored: frozenset[str]
    #: Those stored on `self`, in a global or in a closure, as a user would write them.
    kept: frozenset[str]
    numbers: frozenset[float]


def unchecked(part: Part) -> Part:
    """The part that a checked copy was made from. Attributes named `_caos_...` are our own."""
    original: Part = vars(part).get("_caos_unchecked", part)
    return original


def remark(part: object, note: str) -> None:
    """Keep something that was seen in play, for `notes_on` to tell."""
    vars(unchecked(part)).setdefault("_caos_remarks", {})[note] = None


def our_names(kind: type) -> dict[str, Any]:
    """What a class would inherit from ours, if the user's classes defined nothing."""
    return {name: each for c in kind.__mro__[::-1] if is_ours(c) for name, each in vars(c).items()}


def own_classes(kind: type) -> list[type]:
    """The class and its bases, without ours."""
    return [each for each in kind.__mro__ if not is_ours(each) and each not in _FRAMEWORK]


def own_names(part: object) -> dict[str, Any]:
    """What the user's classes define, and any method that was replaced on the object itself."""
    kind, part = type(part), unchecked(part)
    defined = {name: each for c in own_classes(kind)[::-1] for name, each in vars(c).items()}
    patched = {n: v for n, v in vars(part).items() if callable(v) and hasattr(kind, n)}
    return {
        name: each
        for name, each in (defined | patched).items()
        if not name.startswith(("__", "_abc_")) or callable(each)
    }


def inner_functions(thing: object) -> Iterator[object]:
    """What a method, a property or a decorated function stands for."""
    if isinstance(thing, _WRAPPERS) or (callable(thing) and not isinstance(thing, type)):
        yield from (inner for name in _INNER if callable(inner := getattr(thing, name, None)))


def codes(thing: object) -> Iterator[CodeType]:
    """The code of a function, through any decorators."""
    if isinstance(thing, FunctionType):
        yield thing.__code__
    for inner in inner_functions(thing):
        yield from codes(inner)


@lru_cache(maxsize=4096)
def mentions(code: CodeType) -> Mentions:
    """Read from the bytecode, so it needs no source file."""
    loaded, stored, kept, before = set(), set(), set(), None
    for step in dis.get_instructions(code):
        name = step.argval
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
            stored.add(name)
        elif step.opcode in dis.hasname and (step.opname != "LOAD_ATTR" or before != "view"):
            loaded.update(name.split("."))
        if step.opname == "STORE_ATTR" and before == "self":
            kept.add(f"self.{name}")
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and name in code.co_freevars
        ):
            kept.add(name)
        before = name[-1] if isinstance(name, tuple) and name else name
    numbers = {each for each in code.co_consts if isinstance(each, float)}
    own = loaded, stored, kept, numbers
    nested = [mentions(each) for each in code.co_consts if isinstance(each, CodeType)]
    return Mentions._make(frozenset().union(*sets) for sets in zip(own, *nested, strict=True))
