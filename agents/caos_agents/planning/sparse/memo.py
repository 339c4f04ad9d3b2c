"""Remembers a function of the state, a batch of states at a time."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from caos_agents.planning.sizing.limits import MemoryLimit
from caos_agents.support.progress import Advance, progress
from caos_env.arrays import Array, Bools, Ints
from caos_env.support.jit import compiled

#: A state of counts takes as long as so many steps of `MemoryLimit.work`.
STEPS_A_KEY = 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
#: Python frames between one round's `Memo.get` and the next round's.
_FRAMES_A_ROUND = 16
_STACK_LOCK = threading.Lock()
_advance: ContextVar[Advance | None] = ContextVar("advance", default=None)


class KeyTable:
    """Numbers distinct keys 0, 1, 2, ... in order of arrival. A key is a row of int32."""

    def __init__(self, words: int, ram: MemoryLimit) -> None:
        self.size = 0
        self._ram = ram
        self._keys = np.empty((0, words), np.int32)
        self._slots = np.empty(0, np.int32)
        self._rebuild(64)

    @property
    def keys(self) -> Ints:
        """The keys so far, by number."""
        return self._keys[: self.size]

    @property
    def capacity(self) -> int:
        """How many keys fit before the table has to grow."""
        return len(self._keys)

    def number(self, keys: Ints) -> Ints:
        """Each key's number. New keys get the next ones."""
        numbers, done = np.empty(len(keys), np.int64), 0
        while True:
            more, self.size = _insert(
                keys[done:], numbers[done:], self._slots, self._keys, self.size
            )
            done += more
            if done == len(keys):
                return numbers
            self._rebuild(2 * self.capacity)

    def holds(self, keys: Ints) -> Bools:
        """Whether each key is in the table."""
        return _holds(keys, self._slots, self._keys)

    def with_room(self) -> tuple[Ints, Ints]:
        """The slots and the keys, with room for another, for a kernel that adds keys itself."""
        if self.size == self.capacity:
            self._rebuild(2 * self.capacity)
        return self._slots, self._keys

    def keep_first(self, size: int) -> None:
        """Forget the later keys."""
        self.size = size
        self._slots[self._slots >= size] = -1

    def _rebuild(self, capacity: int) -> None:
        keys = self._ram.empty((capacity, self._keys.shape[1]), np.int32)
        slots = self._ram.empty((2 * capacity,), np.int32)
        slots.fill(-1)
        _insert(self.keys, np.empty(self.size, np.int64), slots, keys, 0)
        self._keys, self._slots = keys, slots


@compiled(forceinline=True, _nrt=False)
def slot_of(wanted: Ints, row: int, slots: Ints, keys: Ints) -> np.uint64:
    """The slot that holds the number of `wanted[row]`, or else the free one for it: by probing."""
    words, mask, code = keys.shape[1], np.uint64(len(slots) - 1), np.uint64(0)
    for word in range(words):
        code = (code + np.uint64(wanted[row, word])) * _MULTIPLIER
        code ^= code >> np.uint64(32)
    slot = (code * _MULTIPLIER) >> np.uint64(32) & mask
    while slots[slot] >= 0:
        held, differs = np.uint64(slots[slot]), 0
        for word in range(words):
            differs |= keys[held, word] ^ wanted[row, word]
        if not differs:
            break
        slot = (slot + np.uint64(1)) & mask
    return slot


@compiled
def _insert(wanted: Ints, numbers: Ints, slots: Ints, keys: Ints, size: int) -> tuple[int, int]:
    """Number keys until `keys` is full. Returns the rows done and the new size."""
    for e in range(len(wanted)):
        slot = slot_of(wanted, e, slots, keys)
        if slots[slot] < 0:
            if size == len(keys):
                return e, size
            for word in range(keys.shape[1]):
                keys[size, word] = wanted[e, word]
            slots[slot] = size
            size += 1
        numbers[e] = slots[slot]
    return len(wanted), size


@compiled
def _holds(wanted: Ints, slots: Ints, keys: Ints) -> Bools:
    held = np.empty(len(wanted), np.bool_)
    for e in range(len(wanted)):
        held[e] = slots[slot_of(wanted, e, slots, keys)] >= 0
    return held


class Memo:
    """`compute(round, keys)`, called once for each distinct key, on `batch` keys at most.

    `compute` returns a row for each key, and may ask this memo about later rounds. Where rows
    differ in length, the shorter are padded with 1.
    """

    #: What an answer counts for, against a limit on work.
    _steps = STEPS_A_KEY

    def __init__(self, compute: Callable[[int, Ints], Array], ram: MemoryLimit, batch: int) -> None:
        self._compute, self._ram, self._batch = compute, ram, batch
        self._tables: dict[int, KeyTable] = {}
        self._answers: dict[int, Array] = {}
        self._bytes = 0

    @property
    def size(self) -> int:
        """How many keys it holds."""
        return sum(table.size for table in self._tables.values())

    def get(self, round: int, keys: Ints) -> Array:
        """The row of each key."""
        with self._ram.lock:
            return self._get(round, keys)

    def _get(self, round: int, keys: Ints) -> Array:
        if not len(keys):
            return self._compute(round, keys)
        table = self._tables.get(round) or self._new_table(round, keys)
        known = table.size
        try:
            numbers = table.number(keys)
            if known < table.size:
                with _one_round_deeper() as advance:
                    while known < table.size:
                        answers = self._compute(round, table.keys[known : known + self._batch])
                        self._store(round, known, answers)
                        known += len(answers)
                        advance(len(answers))
                        self._ram.work(self._steps * len(answers))
        except BaseException:
            # After Ctrl-C or an error, no key may be left without its answer.
            table.keep_first(known)
            raise
        return self._answers[round].take(numbers, axis=0)

    def put(self, round: int, keys: Ints, answers: Array) -> None:
        """Keep answers that came as a by-product of `compute`."""
        table = self._tables.get(round) or self._new_table(round, keys)
        known = table.size
        try:
            numbers = table.number(keys) - known
            if new := table.size - known:
                rows = np.empty(new, np.int64)
                rows[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
                self._store(round, known, answers[rows])
        except BaseException:
            table.keep_first(known)
            raise

    def _new_table(self, round: int, keys: Ints) -> KeyTable:
        return self._tables.setdefault(round, KeyTable(keys.shape[1], self._ram))

    def _store(self, round: int, start: int, answers: Array) -> None:
        held, table = self._answers.get(round, answers[:0]), self._tables[round]
        shape = table.capacity, max(held.shape[1], answers.shape[1])
        if held.shape != shape:
            grown = self._ram.empty(shape, answers.dtype)
            grown[:start, : held.shape[1]], grown[:start, held.shape[1] :] = held[:start], 1
            self._answers[round] = held = grown
        rows = held[start : start + len(answers)]
        rows[:, : answers.shape[1]], rows[:, answers.shape[1] :] = answers, 1
        self._bytes += int(len(rows) * bytes_each(table.keys.shape[1], rows[0].nbytes))


class Cache(Memo):
    """A memo that starts afresh when it grows large. Its `compute` must not `get` from it."""

    _steps = 0

    def _get(self, round: int, keys: Ints) -> Array:
        if self._bytes > self._ram.limit / 20:
            self._tables, self._answers, self._bytes = {}, {}, 0
        return super()._get(round, keys)


def bytes_each(words: int, answer_bytes: int) -> float:
    """What a memo takes for one key. Its arrays double, so a third of them is empty on average."""
    return 1.5 * (4 * words + 8 + answer_bytes)


@contextmanager
def _one_round_deeper() -> Iterator[Advance]:
    """A solve recurses once a round, so it needs a longer stack, and only one progress bar."""
    with ExitStack() as stack:
        _lengthen_stack(_FRAMES_A_ROUND)
        stack.callback(_lengthen_stack, -_FRAMES_A_ROUND)
        if (advance := _advance.get()) is None:
            advance = stack.enter_context(progress("solving", None))
            stack.callback(_advance.reset, _advance.set(advance))
        yield advance


def _lengthen_stack(frames: int) -> None:
    """All threads have one limit, so each takes back just what it added."""
    with _STACK_LOCK:
        sys.setrecursionlimit(sys.getrecursionlimit() + frames)
