"""What did a rule read? A view and a memory that keep a record, which all their copies share."""

import copy
import sys
from types import CodeType
from typing import Any, TypeAlias

import numpy as np

from caos_agents.scripted.policy import Memory
from caos_env import View
from caos_env.arrays import Ints
from caos_env.rules import State

#: Some rows to copy, or `EVERY` one, or None for the very arrays.
Selection: TypeAlias = Ints | slice | None
EVERY = slice(None)


class Record(list[tuple[str, CodeType]]):
    """Each use of a field, in order: its name, as in `view.round`, and the code that used it."""

    @property
    def fields(self) -> set[str]:
        """The names alone."""
        return {name for name, _ in self}


class _Recorded:
    """A field of the view. It is fetched when it is first read, and noted every time."""

    def __init__(self, name: str) -> None:
        self._name, self._entry = name, f"view.{name}"

    def __get__(self, view: "RecordingView", owner: type) -> Any:
        if view is None:
            return self
        view.record.append((self._entry, sys._getframe(1).f_code))
        if self._name not in view._held:
            view._held[self._name] = rows_of(getattr(view._source, self._name), view._rows)
        return view._held[self._name]


class RecordingView(View):
    """Reads as its source does. Given `rows`, it holds copies of those, and the source is safe."""

    def __init__(self, source: View, record: Record, rows: Selection = None) -> None:
        self.settings, self.seat, self.phase = source.settings, source.seat, source.phase
        self.episodes = len(rows) if isinstance(rows, np.ndarray) else source.episodes
        self.record, self._source, self._rows, self._row = record, source, rows, 0
        self._held: dict[str, Any] = {}
        self.widths = rows_of(source.widths, rows)
        self.coin_widths = rows_of(source.coin_widths, rows)

    def __getattr__(self, name: str) -> Any:
        if name == "_state":
            return State._make(getattr(self, field)[:, None] for field in State._fields)
        raise AttributeError(f"a View has no {name!r}", name=name, obj=self)

    def __copy__(self) -> "RecordingView":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _held=dict(self._held))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "RecordingView":
        return type(self)(copy.copy(self), self.record, EVERY)

    def __reduce__(self) -> tuple[Any, ...]:
        # A record can't be shared through a pickle, so that counts as reading everything.
        return View, (self.settings, self._state, self.seat, self.round, self.phase, self.draws)


for _name in (*State._fields, "round", "draws", "coins"):
    setattr(RecordingView, _name, _Recorded(_name))


class RecordingMemory(Memory):
    """The same for a memory. What is assigned to it reaches the source only by `write_back`."""

    __slots__ = ("_copies", "_lent")

    def __init__(self, source: Memory, record: Record, rows: Selection = None) -> None:
        object.__setattr__(self, "_lent", (source, record, rows))
        object.__setattr__(self, "_copies", {})

    def __getattribute__(self, name: str) -> Any:
        source, record, rows = object.__getattribute__(self, "_lent")
        held, names = object.__getattribute__(self, "__dict__"), _names(source)
        for each in names if name == "__dict__" else names.keys() & {name}:
            record.append((f"memory.{each}", sys._getframe(1).f_code))
            if each not in held:
                held[each] = rows_of(getattr(source, each), rows)
                object.__getattribute__(self, "_copies")[each] = held[each]
        if name == "__dict__" and list(held) != list(in_order := names | held):
            held.clear()  # So that `arrays` lists the fields as the source does.
            held.update(in_order)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name, None)
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (), vars(self)


def changes(memory: RecordingMemory) -> dict[str, Any]:
    """The fields that are no longer as they are in the source."""
    source, _, rows = object.__getattribute__(memory, "_lent")
    held = object.__getattribute__(memory, "__dict__")
    return {k: v for k, v in held.items() if not _is_same(v, getattr(source, k, None), rows)}


def write_back(memory: RecordingMemory, changed: dict[str, Any]) -> None:
    """Make its `changes` to the source, in place where they were made in place, as in real play."""
    source = object.__getattribute__(memory, "_lent")[0]
    copies = object.__getattribute__(memory, "_copies")
    for name, field in changed.items():
        if field is copies.get(name) and isinstance(field, np.ndarray):
            getattr(source, name)[...] = field
        else:
            setattr(source, name, field)


def _names(memory: Memory) -> dict[str, Any]:
    """A dict whose keys are its fields. To list them is not to read them."""
    held: dict[str, Any] = object.__getattribute__(memory, "__dict__")
    if type(memory) is not RecordingMemory:
        return held
    return _names(object.__getattribute__(memory, "_lent")[0]) | held


def rows_of(field: Any, rows: Selection) -> Any:
    """A copy of some rows of an array or a memory. Anything else is the same for all rows."""
    if rows is None or not isinstance(field, np.ndarray | Memory):
        return field
    if isinstance(rows, slice):
        return field.copy()
    return field.take(rows) if isinstance(field, Memory) else field.take(rows, axis=0)


def _is_same(field: Any, whole: Any, rows: Selection) -> bool:
    before = whole if isinstance(rows, slice) else rows_of(whole, rows)
    if field is before or not (isinstance(field, np.ndarray) and isinstance(before, np.ndarray)):
        return field is before
    return field.dtype == before.dtype and np.array_equal(field, before)
