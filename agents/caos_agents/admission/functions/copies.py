"""Copies of a function that remembers, so that each seat and episode has a memory of its own."""

import copy
import sys
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from caos_agents.admission.functions.calling import Function, Question, Reply, reset
from caos_agents.scripted import Player
from caos_env import CaosError
from caos_env.arrays import Ints, as_array
from caos_env.support.reach import Reach

#: Anything larger is a table or a layer, which the copies of an unbatched function share.
_MOST_BYTES, _MOST_ITEMS = 100_000, 10_000
#: A longer list is taken for a log.
_FEW = 4
#: For each seat: the unfinished batches whose copies are kept.
_BATCHES = 16


class SharedMemoryError(CaosError):
    """A function that remembers is asked to play several seats or episodes, and can't be copied."""

    @classmethod
    def of(cls, function: Function) -> "SharedMemoryError":
        """The refusal, with its cures."""
        return cls(
            f"{function.label} remembers earlier observations, so the seats and episodes that it "
            "plays at once would share one memory; give a list with a separate object for each "
            "seat, or keep its memory in an object that has a reset() method, which is then copied"
        )


class Copies:
    """The copies that are at play, by the number of the batch that they began with."""

    def __init__(self, function: Function) -> None:
        self._function, self._begun = function, 0
        self._batches: OrderedDict[int, list[Callable[..., Any]]] = OrderedDict()

    def begin(self, episodes: int) -> Ints:
        """`[episodes, 2]`: the batch and the copy that play each new episode."""
        function = self._function
        copies = [copied(function) for _ in range(1 if function.batched else episodes)]
        for each in copies:
            reset(each)
        self._begun += 1
        self._batches[self._begun] = copies
        if len(self._batches) > _BATCHES * function.actions.settings.agents:
            self._batches.popitem(last=False)
        return np.column_stack([np.full(episodes, self._begun), np.arange(episodes) % len(copies)])

    def ask(self, question: Question, whose: Ints, last: bool) -> Reply:
        """The reply of each episode's own copy. After the `last`, they are let go."""
        function, batch = self._function, int(whose[0, 0])
        if batch not in self._batches:
            raise SharedMemoryError.of(function)
        self._batches.move_to_end(batch)
        copies = self._batches.pop(batch) if last else self._batches[batch]
        if function.batched:
            return function.ask(question, copies[0])
        own = (copies[n] for n in whose[:, 1])
        return function.joined(list(map(function.ask, question.rows(), own)))


def copied(function: Function) -> Any:
    """A copy of the user's objects, closures and arrays, which shares all else.

    `copy.deepcopy` would share a closure, and copy the weights and the generators. Copies of a
    generator would toss the same coins in every episode.
    """
    return _Copier(np.inf if function.batched else _MOST_BYTES).copy(function.function, top=True)


def arrays_in(function: Function) -> list[bytes]:
    """The small arrays of floats that it holds. One that play changes is most likely a memory."""
    (copier := _Copier(_MOST_BYTES, _FEW)).copy(function.function, top=True)
    small = (e for e in copier.made.values() if _is_array(e) and e.nbytes <= _MOST_BYTES)
    return [each.tobytes() for each in map(as_array, small) if each.dtype.kind == "f"]


def _is_array(thing: object) -> bool:
    """Torch's parameters are of a subclass, and are left out."""
    return type(thing) in (np.ndarray, getattr(sys.modules.get("torch"), "Tensor", None))


class _Copier:
    def __init__(self, most_bytes: float, most_listed: int = _MOST_ITEMS) -> None:
        self._most_bytes, self._most_listed, self._reach = most_bytes, most_listed, Reach()
        self.made: dict[int, Any] = {}

    def copy(self, thing: Any, top: bool = False) -> Any:
        if id(thing) not in self.made:
            self.made[id(thing)] = thing  # For a cycle, until its copy exists.
            self.made[id(thing)] = self._new(thing, top)
        return self.made[id(thing)]

    def _new(self, thing: Any, top: bool) -> Any:
        kind = type(thing)
        if _is_array(thing) and thing.nbytes <= self._most_bytes:
            return thing.copy() if kind is np.ndarray else thing.detach().clone()
        if isinstance(thing, dict | list | set | deque):
            most = _MOST_ITEMS if isinstance(thing, dict) else self._most_listed
            return self._container(thing) if len(thing) <= most else thing
        if kind is tuple or (isinstance(thing, tuple) and hasattr(kind, "_make")):
            return getattr(kind, "_make", tuple)(map(self.copy, thing))
        if kind is MethodType:
            return MethodType(thing.__func__, self.copy(thing.__self__, top))
        if kind is partial:
            return partial(
                self.copy(thing.func), *self.copy(thing.args), **self.copy(thing.keywords)
            )
        if kind is CellType:
            with suppress(ValueError):  # It is empty.
                return CellType(self.copy(thing.cell_contents))
        if kind is FunctionType:
            return self._function(thing)
        theirs = top or kind is Player or self._reach.follows_class(kind)
        if theirs and hasattr(thing, "__dict__") and not isinstance(thing, type):
            self.made[id(thing)] = other = copy.copy(thing)
            vars(other).update({name: self.copy(each) for name, each in vars(thing).items()})
            return other
        return thing

    def _container(self, thing: Any) -> Any:
        self.made[id(thing)] = other = copy.copy(thing)
        if not isinstance(thing, set):
            for key, each in thing.items() if isinstance(thing, dict) else enumerate(thing):
                other[key] = self.copy(each)
        return other

    def _function(self, thing: FunctionType) -> FunctionType:
        if not self._reach.follows(thing.__globals__.get("__name__")):
            return thing
        defaults, cells = self.copy(thing.__defaults__), self.copy(thing.__closure__)
        other = FunctionType(thing.__code__, thing.__globals__, thing.__name__, defaults, cells)
        other.__kwdefaults__ = self.copy(thing.__kwdefaults__)
        vars(other).update(self.copy(vars(thing)))
        return other
