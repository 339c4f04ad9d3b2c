"""Typed records whose arrays have a row each for the same things, and are cut or joined as one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.planning.sparse.memo import KeyTable
from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints, group
from caos_env.arrays import Array, Floats, Ints, Seeds
from caos_env.rules import State


class Rows:
    """The base of a dataclass whose fields are arrays, records, a `State`, or lists of memories."""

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
        if len(parts) == 1:
            return parts[0]
        return parts[0].map(lambda *arrays: np.concatenate(arrays), *parts[1:])

    def arrays(self) -> Iterator[Array]:
        """Every array in it."""
        for field in vars(self).values():
            for part in field if isinstance(field, State | list) else [field]:
                yield from part.arrays() if isinstance(part, Memory | Rows) else [part]

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return sum(array.nbytes for array in self.arrays())


Record = TypeVar("Record", bound=Rows)


class Numbering(Generic[Record]):
    """Numbers different things in order of arrival, by fingerprint, and keeps a row for each."""

    def __init__(self) -> None:
        self._table, self._parts = KeyTable(4, MemoryLimit()), list[Record]()
        self.size = 0

    @property
    def rows(self) -> Record:
        """By number."""
        self._parts = [self._parts[0].join(self._parts)]
        return self._parts[0]

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return 24 * self._table.capacity + sum(part.nbytes for part in self._parts)

    def number(self, prints: Seeds, describe: Callable[[Ints], Record]) -> Ints:
        """Each thing's number. `describe` is given the first place of each that is new."""
        numbers = self._table.number(prints.view(np.int32))
        highest = np.maximum.accumulate(np.append(self.size - 1, numbers))
        if len(new := np.flatnonzero(np.diff(highest))):
            self._parts.append(describe(new))
            self.size += len(new)
        return numbers


def _mapped(change: Callable[..., Array], first: Any, *rest: Any) -> Any:
    if isinstance(first, State | list):
        parts = [_mapped(change, *namesakes) for namesakes in zip(first, *rest, strict=True)]
        return State._make(parts) if isinstance(first, State) else parts
    return first.map(change, *rest) if isinstance(first, Memory | Rows) else change(first, *rest)


def sums(groups: Ints, values: Array, count: int = 0) -> Floats:
    """The sum of the values in each numbered group, for at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), np.float64)


def distinct(*arrays: Array) -> tuple[Any, Ints]:
    """The same arrays with each different row once, and which of those each row is."""
    which, firsts = group(fingerprints(arrays, len(arrays[0])))
    return tuple(array[firsts] for array in arrays), which


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat row `i` `counts[i]` times: each copy's row, and which of its copies it is."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def in_chunks(sizes: Array, most: float) -> list[Ints]:
    """Runs of consecutive indices whose sizes add up to about `most`."""
    chunk = (np.cumsum(sizes) - sizes) // most
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(chunk)) + 1)
