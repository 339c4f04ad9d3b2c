"""One call of a policy's method, made so that it can be made again on any of its rows."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from caos_agents.scripted import Memory
from caos_agents.scripted.recording import (
    EVERY,
    Record,
    RecordingMemory,
    RecordingView,
    Selection,
    changes,
    rows_of,
)
from caos_agents.support.fingerprints import fingerprints
from caos_env import Move, View
from caos_env.arrays import Array, Ints, Seeds


class Call:
    """`method(view, memory, *moves)` on copies, so that the arguments stay as they were.

    `given` are fields of the view that are to read otherwise.
    """

    def __init__(
        self,
        method: Callable[..., Any],
        arguments: tuple[Any, ...],
        rows: Selection = EVERY,
        **given: Array,
    ) -> None:
        view, memory, *moves = self._arguments = arguments
        self.record, self._rows = Record(), rows
        self.view = RecordingView(view, self.record, rows).replace(**given)
        self.memory = RecordingMemory(memory, self.record, rows)
        self.answer = method(self.view, self.memory, *(_copied(move, rows) for move in moves))
        self.read = sorted(self.record.fields)
        #: The fields of the memory that it changed.
        self.changes = changes(self.memory)

    @property
    def context(self) -> tuple[Any, ...]:
        """What it read that is the same in every row."""
        view, shapes = self._arguments[0], (each.shape[1:] for each in self._inputs())
        return view.seat, view.phase, "view.round" in self.read and view.round, *self.read, *shapes

    def situations(self, rows: Ints | None) -> Seeds:
        """For a call on every row: the fingerprint of all that it read in each of these."""
        view, _, *moves = self._arguments
        arrays = [*self._inputs(), *(part for m in moves for part in in_rows(m, view))]
        count = view.episodes if rows is None else len(rows)
        return fingerprints((rows_of(each, rows) for each in arrays), count)

    def _inputs(self) -> Iterator[Array]:
        """The arrays that it read, whole."""
        owners = {"view": self._arguments[0], "memory": self._arguments[1]}
        names = (name.partition(".") for name in self.read if name != "view.round")
        read = {owner + field: getattr(owners[owner], field) for owner, _, field in names}
        return Memory(**read).arrays()

    def outcome(self, first: "Call") -> tuple[Array, ...]:
        """A number for each row, which stands for its answer and the changes to its memory.

        A field of float32 that the `first` call changed, such as a network's state, may round
        otherwise in another batch, so it follows as it is.
        """
        count = self.view.episodes
        if isinstance(self.answer, Move):
            parts = in_rows(self.answer, self.view)
        else:
            answer = np.asarray(self.answer)
            parts = (answer if answer.ndim else np.full(count, answer),)  # type: ignore[assignment]
        marks = fingerprints(parts, count)[:, 0]
        memory, names = self._arguments[1], self.changes | first.changes
        before = dict(named_arrays({n: getattr(memory, n) for n in names if hasattr(memory, n)}))
        changed = dict(named_arrays(self.changes))
        for name, field in changed.items():
            if field.dtype != np.float32:
                marks += _mark(name, field, rows_of(before.get(name), self._rows))
        rounding = [name for name, each in named_arrays(first.changes) if each.dtype == np.float32]
        return marks, *(changed.get(n, rows_of(before.get(n), self._rows)) for n in rounding)


def in_rows(move: Move, view: View) -> tuple[Ints, Array]:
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


def _copied(move: Move, rows: Selection) -> Move:
    """A part that stands for all episodes is handed on as it is."""
    parts = zip(move, (1, 2), strict=True)
    return Move._make(
        rows_of(part, rows) if np.ndim(part) == full else part for part, full in parts
    )


def _mark(name: str, field: Array, before: Array | None) -> Seeds:
    """It is 0 in a row that is as it was, whatever befell other rows."""
    now = _rounded(field)
    mark: Seeds = fingerprints([now], len(now))[:, 0] * np.uint64(zlib.crc32(name.encode()) | 1)
    if before is not None and before.shape == field.shape:
        mark *= (now != _rounded(before)).any(axis=1)
    return mark


def _rounded(field: Array) -> Array:
    """The last bits of a float may depend on the size of the batch, and the dtype on a branch."""
    coarse = field.astype(np.float32) if field.dtype.kind == "f" else field
    return np.nan_to_num(coarse).reshape(len(field), -1) + np.float64(0)
