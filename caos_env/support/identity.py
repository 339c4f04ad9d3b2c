"""A digest of code as it is loaded, which needs no source file.

It covers a function's bytecode, defaults and closure, the globals that it reads, and a class's
attributes and bases, each in turn. Comments and line numbers are no part of it. A library's
functions and classes count by name alone.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from caos_env.support.blame import OURS

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes)
_METHODS = (FunctionType, property, functools.cached_property, staticmethod, classmethod)
#: With these, code can reach what its bytecode doesn't name.
_DYNAMIC = {"eval", "exec", "globals", "__import__"}


class Identity(NamedTuple):
    """Equal digests mean equal behaviour, if both are `complete`."""

    digest: str
    #: False if some value could not be read, such as a lock or an open file.
    complete: bool
    #: The user's own modules that the code comes from.
    modules: frozenset[str]


def identify(thing: object, *, follow_ours: bool = False) -> Identity:
    """The identity of classes, functions and data.

    Our own functions count by their bytecode, and with `follow_ours` by all that they read too.
    """
    reader = _Reader(follow_ours)
    try:
        digest = reader.digest(thing)
    except RecursionError:
        digest, reader.complete = "", False
    return Identity(digest, reader.complete, frozenset(reader.modules))


class _Reader:
    def __init__(self, follow_ours: bool) -> None:
        self.complete = True
        self.modules: set[str] = set()
        self._follow_ours = follow_ours
        #: Packages that subclass our classes. They are the user's, even if she has installed them.
        self._extensions: set[str] = set()
        #: By id: the order in which each was met, and the object, so that its id isn't reused.
        self._met: dict[object, tuple[int, object]] = {}

    def digest(self, thing: object) -> str:
        return hashlib.sha256(ascii(self._read(thing)).encode()).hexdigest()[:20]

    def _read(self, thing: Any, names: frozenset[str] | None = None) -> object:
        """`thing` as nested lists of scalars. Of a module, only the `names` are read, if given."""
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
        if isinstance(thing, ModuleType):
            return self._module(thing, names)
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
        return self._read(type(thing)), self._read(self._contents(thing))

    def _apart(self, thing: object) -> str:
        """A digest that doesn't depend on which of a set's other members were read first."""
        met = dict(self._met)
        digest, self._met = self.digest(thing), met
        return digest

    def _function(self, function: FunctionType) -> object:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        followed = self._follows(module)
        read: list[object] = [module, code.co_qualname]
        if followed or _is_ours(module):
            read += map(self._read, (code, function.__defaults__, function.__kwdefaults__))
        loads, imports, names = _uses(code) if followed else ((), (), frozenset())
        # A library's decorator keeps the user's function in its closure.
        if followed or "<locals>" in code.co_qualname:
            for cell in function.__closure__ or ():
                with suppress(ValueError):
                    read.append(self._read(cell.cell_contents))
        if followed:
            self.complete &= _DYNAMIC.isdisjoint(loads)
            scope, wanted = function.__globals__, None if "getattr" in loads else names
            read += [(name, self._read(scope[name], wanted)) for name in loads if name in scope]
            read += [self._read(self._imported(scope, *each), wanted) for each in imports]
            read.append(self._attributes(vars(function)))
        return read

    def _class(self, kind: type) -> object:
        module = str(kind.__module__)
        if any(_is_ours(str(base.__module__)) for base in kind.__mro__) and not _is_ours(module):
            self._extensions.add(module.partition(".")[0])
        attributes = dict(vars(kind))
        if not self._follows(module):
            if not _is_ours(module):
                return module, kind.__qualname__
            attributes = {k: v for k, v in attributes.items() if isinstance(v, _SCALARS + _METHODS)}
        if issubclass(kind, Enum):
            attributes |= {name: each.value for name, each in kind.__members__.items()}
        return module, kind.__name__, self._read(kind.__bases__), self._attributes(attributes)

    def _module(self, module: ModuleType, names: frozenset[str] | None) -> object:
        if not self._follows(module.__name__) or (id(module), names) in self._met:
            return module.__name__
        self._met[id(module), names] = 0, module
        read = {k: v for k, v in vars(module).items() if names is None or k in names}
        return module.__name__, self._attributes(read, names)

    def _attributes(self, given: dict[str, Any], names: frozenset[str] | None = None) -> object:
        """All but what Python keeps there for itself."""
        return [
            (name, self._read(each, names))
            for name, each in sorted(given.items())
            if name != "_abc_impl" and not inspect.ismemberdescriptor(each)
            if isinstance(each, _METHODS) or not (name.startswith("_") and name.endswith("_"))
        ]

    def _contents(self, thing: Any) -> object:
        """What an object holds, as something that `_read` can take apart."""
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, functools.cached_property):
            return thing.func
        if isinstance(thing, staticmethod | classmethod):
            return thing.__func__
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

    def _imported(self, scope: dict[str, Any], name: str, wanted: Any, level: int) -> object:
        """What an import inside a function gives, if it is of code that is followed."""
        with suppress(ImportError):
            if level or self._follows(name):
                return __import__(name, scope, None, wanted, level)
        return None

    def _follows(self, module: str) -> bool:
        if _is_ours(module):
            return self._follow_ours
        package = module.partition(".")[0]
        if package not in self._extensions and _is_library(package):
            return False
        self.modules.add(module)
        return True


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in OURS


@functools.cache
def _is_library(package: str) -> bool:
    """Whether it came with Python, or is installed other than for editing."""
    if package in sys.stdlib_module_names or package.startswith("_cython"):
        return True
    try:
        spec = None if package == "__main__" else importlib.util.find_spec(package)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return False
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return any(
        not {"site-packages", "dist-packages"}.isdisjoint(Path(place).parts) for place in places
    )


@functools.lru_cache(maxsize=4096)
def _uses(code: CodeType) -> tuple[Iterable[str], Iterable[tuple[str, Any, int]], frozenset[str]]:
    """The globals that code loads, its imports, and all its names. Inner functions count too."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    loads = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imports = [
        (step.argval, steps[at - 1].argval, steps[at - 2].argval)
        for at, step in enumerate(steps)
        if step.opname == "IMPORT_NAME"
    ]
    names = frozenset(code.co_names)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            more = _uses(inner)
            loads, imports, names = {*loads, *more[0]}, [*imports, *more[1]], names | more[2]
    return sorted(loads), imports, names
