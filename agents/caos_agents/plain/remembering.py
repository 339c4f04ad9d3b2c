"""Ordinary Python values in a batched memory: each distinct set of them gets a number, for good."""

import copy
import dataclasses
from collections import deque
from enum import Enum
from numbers import Number
from typing import Any

import numpy as np

from caos_env import CaosError

_ATOMS = (Number, str, bytes, Enum, range, np.generic, type(None))


class Remembered:
    """Equal values get one number, so that a search can merge the episodes that hold them."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}
        self._values: list[dict[str, Any]] = []

    def number(self, values: dict[str, Any], where: str) -> int:
        """The number of a memory's attributes, which the rule `where` has set."""
        key = tuple((name, _frozen(each, name, where)) for name, each in values.items())
        if key not in self._numbers:
            self._numbers[key] = len(self._values)
            self._values.append(copy.deepcopy(values))
        return self._numbers[key]

    def values(self, number: int) -> dict[str, Any]:
        """A copy of the attributes that a number stands for."""
        return copy.deepcopy(self._values[number])


def _frozen(value: Any, name: str, where: str) -> object:
    """Equal for two values only if no rule could tell them apart, so types and order count."""
    kind = type(value)
    if isinstance(value, _ATOMS):
        return kind, value
    if isinstance(value, set | frozenset):
        return kind, frozenset(_frozen(each, name, where) for each in value)
    if isinstance(value, dict):
        value = value.items()
    elif isinstance(value, np.ndarray):
        value = [value.dtype.str, value.tolist()]
    elif dataclasses.is_dataclass(kind):
        value = [getattr(value, field.name) for field in dataclasses.fields(kind)]
    elif not isinstance(value, list | tuple | deque):
        raise CaosError(
            f"{where} keeps a {kind.__name__} in memory.{name}. A memory holds numbers, text and "
            "None, and lists, tuples, sets, dicts and dataclasses of them"
        )
    return kind, *(_frozen(each, name, where) for each in value)
