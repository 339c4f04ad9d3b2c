"""The state that a part's code can reach outside its memory, watched as it plays.

A change there may be harmless, as a cache or a counter is. So nothing is refused for changing: an
earlier state is put back for a moment, and the part must then answer as it did.
"""

import operator
import random
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from caos_agents.contract.breaches import OUTLASTS
from caos_agents.contract.watching.luck import Luck
from caos_agents.support.ownership import our_names, own_classes, remark
from caos_env import CaosError
from caos_env.support.blame import is_ours
from caos_env.support.reach import ANNOTATIONS, Reach, inner_functions, mentions

Answer = TypeVar("Answer")
#: The id of what holds a place, and the name of a variable.
_Key = tuple[int, str]
#: What is in each place that isn't as it first was.
_State = dict[_Key, Any]

#: Larger things are tables or weights, and would take longer to watch than to use.
_MOST_PLACES, _MOST_ITEMS, _MOST_BYTES = 500, 100_000, 1_000_000
_ITEMS_ENTERED, _MOST_STATES = 64, 8
#: Our own marks, and what Python leaves on a class when its objects are copied.
_NOT_STATE = ("_caos_", "__slotnames__", "__dict__", "__weakref__", *ANNOTATIONS)
_ATOMS = (int, float, complex, str, bytes, type(None), np.generic)


@dataclass
class _Place:
    """Something that can change. `read` gives a shallow copy, which `write` puts back."""

    name: str
    read: Callable[[], Any]
    write: Callable[[Any], object]
    first: Any = None
    latest: Any = None

    def what_changed(self) -> list[str]:
        """Its name, or for an object, whose name ends in a dot, those of the changed attributes."""
        if not self.name.endswith("."):
            return [self.name]
        was, now = self.first, self.latest
        changed = [name for name in was | now if was.get(name, was) is not now.get(name, now)]
        return [self.name + name for name in changed] or [self.name]


#: The places that a part has changed, so that a second audit starts from what the first one found.
_CHANGED: dict[_Key, _Place] = {}


class Watch:
    """Follows a part's attributes, classes, globals, closures and defaults, and what they hold."""

    def __init__(self, part: object, *more: object) -> None:
        self._part, self._more = part, more
        self._reach = Reach()
        kinds = filter(self._reach.follows_class, own_classes(type(part)))
        self._classes = [kind for kind in kinds if any(map(is_ours, kind.__mro__))]
        self._places: dict[_Key, _Place] = {}
        #: Some different states that have been seen, and the names of all that changed in any.
        self._states: deque[_State] = deque()
        self._changed: dict[str, None] = {}
        self.luck = Luck(self._reach.follows)
        #: The numbers that it holds or names. A threshold on the draw is likely to be among them.
        self.numbers: set[float] = set()

    def begin(self) -> "Watch":
        """Take things as they now stand for their first state."""
        self._explore()
        return self

    def settle(self) -> None:
        """Take the part's own attributes as they now stand for their first state."""
        place = self._places[id(self._part), ""]
        place.first = place.latest = place.read()
        self._states.clear()
        self._changed.clear()
        self._explore()

    def __getstate__(self) -> tuple[object, ...]:
        # Cells and modules can't be copied or pickled. A copy begins when it is first used.
        return self._part, *self._more

    def __setstate__(self, state: tuple[object, ...]) -> None:
        Watch.__init__(self, *state)

    def disturbed(self) -> bool:
        """Whether the user has changed anything since the last look. If so, begin another watch."""
        if not self._places:
            self._explore()
        return not all(_same(place.read(), place.latest) for place in self._places.values())

    def changed(self) -> str | None:
        """The name of something that the part has changed, in this call or in an earlier one."""
        moved = not self._places
        for key, place in self._places.items():
            if not _same(now := place.read(), place.latest):
                place.latest, moved = now, True
                if place.name != "self.":  # That would keep the part and its planner alive.
                    _CHANGED[key] = place
        if moved:
            self._explore()
        return next((f"`{name}`" for name in self._settings_changed() or self._changed), None)

    def glance(self) -> None:
        """Look between two of a batch's calls, since the next may undo what this one changed."""
        if len(self._states) < _MOST_STATES:
            self.changed()

    @property
    def states_kept(self) -> int:
        """How many different states `matters` can put back, beside the first and the latest."""
        return len(self._states)

    def matters(
        self, ask: Callable[[], Answer], agrees: Callable[[Answer], bool], between: int = 1
    ) -> bool:
        """Whether `ask` strays from the answer given: now, with all undone, or in states `between`.

        Those between take turns, from one call to the next.
        """
        if self._settings_changed():
            return True
        self._states.rotate()
        for state in ({}, self._latest(), *islice(self._states, between)):
            with self.put_back():
                self._write(state)
                try:
                    if not agrees(ask()):
                        return True
                except Exception as error:
                    if is_a_fault(error):
                        return True
                    raise
        if self._classes and self._changed:
            kind, name = type(self._part).__name__, next(iter(self._changed))
            remark(self._part, f"{kind} changes {name}, {OUTLASTS}")
        return False

    @contextmanager
    def put_back(self) -> Iterator[None]:
        """Leave no trace of the calls that a check makes."""
        try:
            yield
        finally:
            self._write(self._latest() if self._changed else {})

    def _write(self, state: _State) -> None:
        for key, place in self._places.items():
            if not _same(place.read(), saved := state.get(key, place.first)):
                place.write(saved)

    def _settings_changed(self) -> list[str]:
        """Those of our classes, such as `stopping`. It is our code that would answer otherwise."""
        if not self._changed:
            return []
        ours = our_names(type(self._part)).items()
        settings = [name for name, usual in ours if isinstance(usual, int | tuple)]
        holders = ["self", *(each.__name__ for each in self._classes)]
        return [name for h in holders for s in settings if (name := f"{h}.{s}") in self._changed]

    def _explore(self) -> None:
        queue: deque[tuple[str, Any]] = deque(("self", x) for x in (self._part, *self._more))
        seen = {}
        while queue and len(self._places) < _MOST_PLACES:
            name, thing = queue.popleft()
            if isinstance(thing, float):
                self.numbers.add(thing)
            elif not isinstance(thing, _ATOMS) and id(thing) not in seen:
                seen[id(thing)] = thing
                queue.extend(self._enter(name, thing))
        self._keep(self._latest())

    def _latest(self) -> _State:
        places = self._places.items()
        return {key: each.latest for key, each in places if not _same(each.first, each.latest)}

    def _keep(self, state: _State) -> None:
        for key in state:
            self._changed.update(dict.fromkeys(self._places[key].what_changed()))
        if state and len(self._states) < _MOST_STATES:
            with suppress(ValueError, RuntimeError):  # Arrays don't say whether they are equal.
                if state in self._states:
                    return
            self._states.appendleft(state)

    def _enter(self, name: str, thing: Any) -> Iterable[tuple[str, Any]]:
        """Watch a thing, and list what it holds."""
        self.luck.consider(name, thing)
        if isinstance(thing, np.ndarray):
            if thing.flags.writeable and thing.nbytes <= _MOST_BYTES and not thing.dtype.hasobject:
                self._add(thing, name, thing.tobytes, partial(_fill, thing))
            if thing.dtype.kind == "f":
                self.numbers.update(thing.flat[:_ITEMS_ENTERED].tolist())
        elif isinstance(thing, dict | list | set | deque | bytearray | tuple | frozenset):
            if not isinstance(thing, tuple | frozenset) and len(thing) <= _MOST_ITEMS:
                read = partial(dict if isinstance(thing, dict) else list, thing)
                self._add(thing, name, read, partial(_refill, thing))
            items = thing.values() if isinstance(thing, dict) else thing
            yield from ((name, each) for each in islice(items, _ITEMS_ENTERED))
        elif isinstance(thing, FunctionType):
            if self._reach.follows(thing.__globals__.get("__name__")):
                yield from self._enter_function(thing)
        elif isinstance(thing, MethodType | partial):
            bound = (
                [thing.__self__] if isinstance(thing, MethodType) else [thing.args, thing.keywords]
            )
            yield from ((name, each) for each in bound)
        elif (
            type(thing) is type(self._part)
            or isinstance(thing, SimpleNamespace)
            or self._owns(thing)
        ):
            yield from self._enter_object(
                thing.__name__ if isinstance(thing, type) else name, thing
            )
        yield from ((name, inner) for inner in inner_functions(thing))

    def _enter_object(self, name: str, thing: Any) -> Iterable[tuple[str, Any]]:
        kind = thing if isinstance(thing, type) else type(thing)
        classes = own_classes(kind)
        slots = [slot for each in classes for slot in vars(each).get("__slots__", ())]
        # A cached property is given no view, so it can hold nothing about an episode.
        cached = {
            n: c for c in kind.__mro__ for n, v in vars(c).items() if type(v) is cached_property
        }
        read = partial(_attributes, thing, *((), ()) if thing is kind else (slots, cached))
        self._add(thing, f"{name}.", read, partial(_set_attributes, thing, read))
        held = _attributes(thing, slots, [key for key, home in cached.items() if is_ours(home)])
        yield from ((f"{name}.{key}", each) for key, each in held.items())
        yield from ((name, each) for each in classes)

    def _enter_function(self, function: FunctionType) -> Iterable[tuple[str, Any]]:
        code, name = function.__code__, function.__name__
        said = mentions(code)
        self.numbers |= said.numbers
        self.luck.consider_names(said.loaded)
        yield f"a default argument of {name}", (function.__defaults__, function.__kwdefaults__)
        yield name, vars(function)
        for variable in self._reach.variables(function, loosely=True):
            self._add(variable.holder, variable.name, variable.read, variable.write, variable.name)
            yield from ((variable.name, each) for each in variable.read())

    def _add(self, holder: object, name: str, read: Any, write: Any, entry: str = "") -> None:
        if (key := (id(holder), entry)) not in self._places:
            now, known = read(), _CHANGED.get(key)
            # What the user has set since a part last changed it is a fresh start.
            first = known.first if known and _same(known.latest, now) else now
            self._places[key] = _Place(name, read, write, first, now)

    def _owns(self, thing: object) -> bool:
        """Whether it is a user's class, or an object of one. A generator's state is luck."""
        kind = thing if isinstance(thing, type) else type(thing)
        return not isinstance(thing, random.Random) and self._reach.follows_class(kind)


def is_a_fault(error: Exception) -> bool:
    """Whether an error may be the part's. A limit, or a search that gives way to another, isn't."""
    return type(error) is CaosError or not is_ours(type(error))


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, bytes):
        return bool(one == other)
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(map(operator.is_, one.values(), other.values()))
    return len(one) == len(other) and all(map(operator.is_, one, other))


def _fill(array: Any, saved: bytes) -> None:
    array[...] = np.frombuffer(saved, array.dtype).reshape(array.shape)


def _refill(items: Any, saved: Any) -> None:
    items.clear()
    (items.update if isinstance(items, dict | set) else items.extend)(saved)


def _attributes(thing: object, slots: Iterable[str], cached: Container[str]) -> dict[str, Any]:
    held = {slot: getattr(thing, slot) for slot in slots if hasattr(thing, slot)}
    held.update(getattr(thing, "__dict__", ()))
    return {k: v for k, v in held.items() if k not in cached and not k.startswith(_NOT_STATE)}


def _set_attributes(thing: Any, read: Callable[[], dict[str, Any]], saved: dict[str, Any]) -> None:
    base: Any = type if isinstance(thing, type) else object
    now = read()
    for name in now.keys() - saved.keys():
        base.__delattr__(thing, name)
    for name, value in saved.items():
        if now.get(name, now) is not value:
            base.__setattr__(thing, name, value)
