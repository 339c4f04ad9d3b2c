"""Typed records whose arrays have a row each for the same things, and are cut or joined as one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from caos_agents.scripted import Memory
from caos_env.arrays import Array, Floats, Ints
from caos_env.rules import State


class Rows:
    """The base of a dataclass whose fields are arrays, the rules' `State`, or lists of memories."""

    def map(self, change: Callable[..., Array], *others: Self) -> Self:
        """The record made by `change` from each array, and from its namesakes in `others`."""
        fields = zip(*(vars(each).values() for each in (self, *others)), strict=True)
        return type(self)(*(_mapped(change, *namesakes) for namesakes in fields))

    def take(self, rows: Ints) -> Self:
        """A copy with just these rows."""
        return self.map(lambda array: array.take(rows, axis=0))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the parts' rows, in order."""
        return parts[0].map(lambda *arrays: np.concatenate(arrays), *parts[1:])

    def arrays(self) -> Iterator[Array]:
        """Every array in it."""
        for field in vars(self).values():
            for part in field if isinstance(field, State | list) else [field]:
                yield from part.arrays() if isinstance(part, Memory) else [part]


def _mapped(change: Callable[..., Array], first: Any, *rest: Any) -> Any:
    if isinstance(first, State | list):
        parts = [_mapped(change, *namesakes) for namesakes in zip(first, *rest, strict=True)]
        return State._make(parts) if isinstance(first, State) else parts
    return first.map(change, *rest) if isinstance(first, Memory) else change(first, *rest)


def sums(groups: Ints, values: Array, count: int = 0) -> Floats:
    """The sum of the values in each numbered group, for at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), np.float64)


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat row `i` `counts[i]` times: each copy's row, and which of its copies it is."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def in_chunks(sizes: Array, most: float) -> list[Ints]:
    """Runs of consecutive indices whose sizes add up to about `most`."""
    chunk = (np.cumsum(sizes) - sizes) // most
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(chunk)) + 1)
