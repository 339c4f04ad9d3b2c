"""One call of a policy's method, made so that it can be made again on any of its rows."""

import sys
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from caos_agents.scripted import Memory
from caos_agents.support.fingerprints import fingerprints
from caos_env import Move, View
from caos_env.arrays import Array, Bools, Floats, Ints, Seeds
from caos_env.rules import State


class _Borrowed:
    """A field of the view, fetched when it is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, view: "LentView", owner: type) -> Any:
        if view is None:
            return self
        vars(view)[self._name] = field = view.fetch(self._name)
        return field


class LentView(View):
    """Some rows of a view, or all. It copies only what is read, and keeps a list of that."""

    def __init__(self, source: View, rows: Ints | None, draws: Floats | None = None) -> None:
        self.settings, self.seat, self.phase = source.settings, source.seat, source.phase
        self.episodes = source.episodes if rows is None else len(rows)
        self._source, self._rows, self._draws, self._row = source, rows, draws, 0
        self.widths = source.widths if rows is None else None
        #: Each field that was read, as it was handed over.
        self.read: dict[str, Any] = {}
        #: The modules that read the draw.
        self.draw_readers: set[str] = set()

    def fetch(self, name: str) -> Any:
        """A copy of a field."""
        if name not in self.read:
            given = self._draws if name == "draws" else None
            field = _rows_of(getattr(self._source, name), self._rows) if given is None else given
            self.read[name] = field
        return self.read[name].copy()

    def __getattr__(self, name: str) -> Any:
        if name == "round":
            self.read[name] = self._source.round
            return self.read[name]
        if name == "draws":
            self.draw_readers.add(sys._getframe(1).f_globals.get("__name__", ""))
            return self.fetch(name)
        if name == "_state":
            return State._make(getattr(self, field)[:, None] for field in State._fields)
        raise AttributeError(f"a View has no {name!r}", name=name, obj=self)


for _name in State._fields:
    setattr(LentView, _name, _Borrowed(_name))


class LentMemory(Memory):
    """Some rows of a memory, or all. It copies a field when that is first used."""

    __slots__ = ("_before", "_rows", "_source")

    def __init__(self, source: Memory, rows: Ints | None) -> None:
        for name, value in (("_source", source), ("_rows", rows), ("_before", {})):
            object.__setattr__(self, name, value)

    def __getattr__(self, name: str) -> Any:
        field = getattr(self._source, name)
        if isinstance(field, np.ndarray | Memory):
            self._before[name] = field = _rows_of(field, self._rows)
            object.__setattr__(self, name, field := field.copy())
        return field

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name, None)
        object.__setattr__(self, name, value)

    def __getattribute__(self, name: str) -> Any:
        if name == "__dict__":
            # In the source's order, so that `arrays` lists them as it does.
            held = object.__getattribute__(self, name)
            whole = {field: getattr(self, field) for field in vars(self._source)} | held
            held.clear()
            held.update(whole)
        return object.__getattribute__(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (), vars(self)


def used(memory: LentMemory) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields that were read or set: as they were, and as they are."""
    return memory._before, object.__getattribute__(memory, "__dict__")


class Call:
    """`method(view, memory, *moves)` on copies, so that the arguments stay as they were."""

    def __init__(
        self,
        method: Callable[..., Any],
        arguments: tuple[Any, ...],
        rows: Ints | None = None,
        draws: Floats | None = None,
    ) -> None:
        view, memory, *moves = arguments
        self.view, self._memory = LentView(view, rows, draws), LentMemory(memory, rows)
        self._moves = [Move(*(_rows_of(each, rows) for each in spread(m, view))) for m in moves]
        self.answer = method(self.view, self._memory, *(_copied(m, rows) for m in moves))
        self._before, after = used(self._memory)
        #: The fields of the memory that it changed.
        self.changes = {k: v for k, v in after.items() if not _is_unchanged(v, self._before.get(k))}

    @property
    def context(self) -> tuple[Any, ...]:
        """What it read that is the same in every row."""
        view = self.view
        return (
            view.seat,
            view.phase,
            view.read.get("round"),
            *sorted(view.read),
            *sorted(self._before),
        )

    def situations(self, rows: Ints | None = None) -> Seeds:
        """The fingerprint of all that it read in each row."""
        read = [each for name, each in sorted(self.view.read.items()) if name != "round"]
        read += Memory(**dict(sorted(self._before.items()))).arrays()
        read += [part for move in self._moves for part in move]
        count = self.view.episodes if rows is None else len(rows)
        return fingerprints((_rows_of(each, rows) for each in read), count)

    def outcomes(self, rows: Ints | None = None) -> Seeds:
        """A number for each row, which stands for its answer and the changes to its memory.

        It leaves out fields of float32, such as a network's state, which `strays_from` compares.
        """
        count = self.view.episodes if rows is None else len(rows)
        if isinstance(self.answer, Move):
            parts = [_rows_of(each, rows) for each in spread(self.answer, self.view)]
        else:
            answer = np.asarray(self.answer)
            parts = [_rows_of(answer, rows) if answer.ndim else np.full(count, answer)]
        marks = fingerprints(parts, count)[:, 0]
        before = dict(named_arrays(self._before))
        for name, field in named_arrays(self.changes):
            if field.dtype == np.float32:
                continue
            now = _rounded(_rows_of(field, rows).reshape(count, -1))
            mark = fingerprints([now], count)[:, 0] * np.uint64(zlib.crc32(name.encode()) | 1)
            # A row that it left as it was must get the same number, whatever befell other rows.
            if name in before and before[name].shape == field.shape:
                was = _rounded(_rows_of(before[name], rows).reshape(count, -1))
                mark *= (now != was).any(axis=1)
            marks += mark
        return marks

    def strays_from(self, whole: "Call", rows: Ints | None) -> Bools:
        """The rows in which a float32 that both calls remember differs by more than rounding."""
        strays, theirs = np.zeros(self.view.episodes, np.bool_), dict(named_arrays(whole.changes))
        for name, field in named_arrays(self.changes):
            if field.dtype == np.float32 and name in theirs:
                near = np.isclose(field, _rows_of(theirs[name], rows), 1e-4, 1e-5, equal_nan=True)
                strays |= ~near.reshape(len(strays), -1).all(axis=1)
        return strays


def spread(move: Move, view: View) -> tuple[Ints, Array]:
    """A move's choice and recipients, with a row for each episode."""
    choice = np.empty(view.episodes, np.int64)
    recipients = np.empty((view.episodes, view.settings.agents), np.bool_)
    choice[:], recipients[:] = move
    return choice, recipients


def named_arrays(fields: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """The fields of a memory, and of the memories in it."""
    found = []
    for name, field in fields.items():
        nested = isinstance(field, Memory)
        found += (
            named_arrays(vars(field), f"{prefix}{name}.") if nested else [(prefix + name, field)]
        )
    return found


def _rows_of(field: Any, rows: Ints | None) -> Any:
    if rows is None:
        return field
    return field.take(rows) if isinstance(field, Memory) else field.take(rows, axis=0)


def _copied(move: Move, rows: Ints | None) -> Move:
    """A part that stands for all episodes is handed on as it is."""
    parts = zip(move, (1, 2), strict=True)
    return Move._make(_rows_of(p, rows).copy() if np.ndim(p) == full else p for p, full in parts)


def _rounded(field: Array) -> Array:
    """The last bits of a float may depend on the size of the batch, and the dtype on a branch."""
    coarse = field.astype(np.float32) if field.dtype.kind == "f" else field
    return np.nan_to_num(coarse) + np.float64(0)


def _is_unchanged(field: Any, before: Any) -> bool:
    arrays = isinstance(field, np.ndarray) and isinstance(before, np.ndarray)
    return arrays and field.dtype == before.dtype and np.array_equal(field, before)
