"""Which of a part's names are the user's own, and our marks on it."""

from abc import ABC
from inspect import getattr_static
from typing import Any, Generic, TypeVar

from caos_env.support.blame import is_ours
from caos_env.support.reach import ANNOTATIONS

Part = TypeVar("Part")

_FRAMEWORK = (object, ABC, Generic)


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
        if not name.startswith(ANNOTATIONS)
    }


def overridden(part: object, *names: str) -> list[str]:
    """Those of the names that the user's classes, or the object itself, have given a new value."""
    kind, held = type(part), vars(unchecked(part))
    ours = our_names(kind)
    return [
        name
        for name in names
        if name in ours and (name in held or getattr_static(kind, name) is not ours[name])
    ]
