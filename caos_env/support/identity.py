"""A digest of code as it is loaded, which needs no source file.

It covers a function's bytecode, defaults and closure, the globals that it reads, and a class's
attributes and bases, each in turn. Comments and line numbers are no part of it. A library's
functions and classes count by name alone.
"""

import copyreg
import hashlib
import inspect
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from caos_env.support import reach
from caos_env.support.blame import OURS, is_ours

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes)
_METHODS = (FunctionType, *reach.DESCRIPTORS)
#: With these, code can reach what its bytecode doesn't name.
_DYNAMIC = {"eval", "exec", "globals", "__import__"}


class Identity(NamedTuple):
    """Equal digests mean equal behaviour, if both are `complete`."""

    digest: str
    #: False if some value could not be read, such as a lock or an open file.
    complete: bool
    #: The user's own modules that the code comes from.
    modules: frozenset[str]


def identify(thing: object, *, compiled: bool = False) -> Identity:
    """The identity of classes, functions and data.

    Our own functions count by their bytecode. Of `compiled` code, all that Numba reads counts: what
    our functions reach too, but no methods of enums and named tuples.
    """
    reader = _Reader(compiled)
    try:
        digest = reader.digest(thing)
    except RecursionError:
        digest, reader.complete = "", False
    return Identity(digest, reader.complete, frozenset(reader.reach.modules))


class _Reader:
    def __init__(self, compiled: bool) -> None:
        self.complete = True
        self.reach = reach.Reach(ours=compiled)
        self._compiled = compiled
        #: By id: the order in which each was met, and the object, so that its id isn't reused.
        self._met: dict[object, tuple[int, object]] = {}

    def digest(self, thing: object) -> str:
        return hashlib.sha256(ascii(self._read(thing)).encode()).hexdigest()[:20]

    def _read(self, thing: Any) -> object:
        """`thing` as nested lists of scalars."""
        if type(thing) in _SCALARS:
            return thing
        if type(thing) is tuple:
            return [self._read(each) for each in thing]
        if type(thing) in (set, frozenset):
            return type(thing).__name__, sorted(map(self._apart, thing))
        if isinstance(thing, CodeType):
            shape = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags, thing.co_varnames
            body = thing.co_code, thing.co_exceptiontable, thing.co_names, thing.co_freevars
            return shape, body, self._read(thing.co_consts)
        if isinstance(thing, ModuleType) and not self.reach.follows(thing.__name__):
            return thing.__name__
        if type(thing) is slice:  # Whether two equal constants are one object is up to Python.
            return "slice", self._read((thing.start, thing.stop, thing.step))
        if isinstance(thing, np.dtype):
            return repr(thing)
        if isinstance(thing, np.generic):
            return repr(thing.dtype), thing.tobytes()
        if id(thing) in self._met:
            return "again", self._met[id(thing)][0]
        self._met[id(thing)] = len(self._met), thing
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, ModuleType):
            return thing.__name__, self._attributes(vars(thing))
        return self._read(type(thing)), self._read(self._contents(thing))

    def _apart(self, thing: object) -> str:
        """A digest that doesn't depend on which of a set's other members were read first."""
        met = dict(self._met)
        digest, self._met = self.digest(thing), met
        return digest

    def _function(self, function: FunctionType) -> object:
        code, module = function.__code__, str(function.__globals__.get("__name__", ""))
        followed = self.reach.follows(module)
        read: list[object] = [module, code.co_qualname]
        if followed or module.partition(".")[0] in OURS:
            read += map(self._read, (code, function.__defaults__, function.__kwdefaults__))
        if followed:
            self.complete &= _DYNAMIC.isdisjoint(reach.mentions(code).globals)
            read += map(self._variable, self.reach.variables(function))
            read.append(self._attributes(vars(function)))
        elif "<locals>" in code.co_qualname:  # A library's decorator holds the user's function.
            read += map(self._variable, reach.closure(function))
        return read

    def _variable(self, variable: reach.Variable) -> object:
        """Of a global module, only what the function names counts, and that is a variable too."""
        by_name = ModuleType if isinstance(variable.holder, dict) else ()
        values = [v.__name__ if isinstance(v, by_name) else self._read(v) for v in variable.read()]
        return [variable.name, *values]

    def _class(self, kind: type) -> object:
        module, attributes = str(kind.__module__), dict(vars(kind))
        if not self.reach.follows_class(kind):
            if not is_ours(kind):
                return module, kind.__qualname__
            attributes = {k: v for k, v in attributes.items() if isinstance(v, _SCALARS + _METHODS)}
        if self._compiled and issubclass(kind, Enum | tuple):
            attributes = {k: v for k, v in attributes.items() if k.startswith("_field")}
        if issubclass(kind, Enum):
            attributes |= {name: each.value for name, each in kind.__members__.items()}
        return module, kind.__name__, self._read(kind.__bases__), self._attributes(attributes)

    def _attributes(self, given: dict[str, Any]) -> object:
        """All but what Python keeps there for itself."""
        return [
            (name, self._read(each))
            for name, each in sorted(given.items())
            if not name.startswith(("_abc_impl", *reach.ANNOTATIONS))
            if not inspect.ismemberdescriptor(each)
            if isinstance(each, _METHODS) or not (name.startswith("_") and name.endswith("_"))
        ]

    def _contents(self, thing: Any) -> object:
        """What an object holds, as something that `_read` can take apart."""
        if isinstance(thing, reach.DESCRIPTORS):
            return tuple(reach.inner_functions(thing))
        if type(thing) in (list, dict, MappingProxyType):
            return tuple(thing if isinstance(thing, list) else thing.items())
        wrapped = inspect.getattr_static(thing, "__wrapped__", None)
        if wrapped is not None and type(thing).__module__.startswith("numba."):
            return wrapped, getattr(thing, "targetoptions", None)  # Its pickle has a random id.
        try:
            if hasattr(type(thing), "detach") and hasattr(type(thing), "numpy"):
                return thing.detach().cpu().numpy()  # A pickled tensor names its address.
            if type(thing) is np.ndarray and thing.dtype != object:
                return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
            reducer = copyreg.dispatch_table.get(type(thing))
            parts = reducer(thing) if reducer else thing.__reduce_ex__(4)
        except Exception:
            self.complete = False
            return None
        if isinstance(parts, str):  # Pickled by name, as a cached function is.
            return parts, wrapped
        return tuple(tuple(each) if isinstance(each, Iterator) else each for each in parts)
