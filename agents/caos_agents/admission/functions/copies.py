"""Copies of a function that remembers, so that each seat and episode has a memory of its own."""

import copy
import sys
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any, TypeVar

import numpy as np

from caos_agents.admission.functions.calling import Function, Question, Reply, reset
from caos_agents.scripted import Player
from caos_env import CaosError
from caos_env.arrays import Ints
from caos_env.support.reach import Reach

Thing = TypeVar("Thing")

#: Anything larger is a table or a layer, which the copies share.
_MOST_BYTES, _MOST_ITEMS = 100_000, 10_000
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
        copies = [copied(function.function) for _ in range(1 if function.batched else episodes)]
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
        rows = (question.take(slice(row, row + 1)) for row in range(len(whose)))
        return function.joined(list(map(function.ask, rows, (copies[n] for n in whose[:, 1]))))


def copied(function: Thing) -> Thing:
    """A copy of the user's objects, closures and small arrays, which shares all else.

    `copy.deepcopy` would share a closure, and copy the weights and the generators. Copies of a
    generator would toss the same coins in every episode.
    """
    copy_: Thing = _Copier().copy(function, top=True)
    return copy_


class _Copier:
    def __init__(self) -> None:
        self._made: dict[int, Any] = {}
        self._reach = Reach()

    def copy(self, thing: Any, top: bool = False) -> Any:
        if id(thing) not in self._made:
            self._made[id(thing)] = thing  # For a cycle, until its copy exists.
            self._made[id(thing)] = self._new(thing, top)
        return self._made[id(thing)]

    def _new(self, thing: Any, top: bool) -> Any:
        kind, torch = type(thing), sys.modules.get("torch")
        if kind is np.ndarray:
            return thing.copy() if thing.nbytes <= _MOST_BYTES else thing
        if torch and kind is torch.Tensor:
            return thing.detach().clone() if thing.nbytes <= _MOST_BYTES else thing
        if isinstance(thing, dict | list | set | deque) and len(thing) <= _MOST_ITEMS:
            return self._container(thing)
        if kind is tuple:
            return tuple(map(self.copy, thing))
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
            self._made[id(thing)] = other = copy.copy(thing)
            vars(other).update({name: self.copy(each) for name, each in vars(thing).items()})
            return other
        return thing

    def _container(self, thing: Any) -> Any:
        self._made[id(thing)] = other = copy.copy(thing)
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
