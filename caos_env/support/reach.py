"""What a function can reach besides its arguments. It is read from bytecode, and needs no source.

A digest of code and a watch on its hidden state both walk by this, so they see the same things.
"""

import dis
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial, partialmethod
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from caos_env.support.blame import OURS, is_ours, is_users

#: Where Python, from 3.14 on, keeps annotations and the code that makes them. They play no part.
ANNOTATIONS = ("__annotat", "__conditional_annotations__")
#: Where a decorator or a descriptor keeps the functions behind it.
_INNER = ("__func__", "__wrapped__", "func", "fget", "fset", "py_func", "pyfunc")
DESCRIPTORS = (staticmethod, classmethod, property, cached_property)
_WRAPPERS = (*DESCRIPTORS, MethodType, partial, partialmethod)
_OF_GLOBALS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS", "STORE_GLOBAL")


class Mentions(NamedTuple):
    """The names and the numbers in a function, and in those nested in it."""

    loaded: frozenset[str]
    stored: frozenset[str]
    #: Those stored on `self`, in a global or in a closure, as a user would write them.
    kept: frozenset[str]
    globals: frozenset[str]
    #: Each import's module, the names taken from it, and how many dots come before it.
    imports: frozenset[tuple[str, tuple[str, ...], int]]
    numbers: frozenset[float]


class Variable(NamedTuple):
    """A variable of a closure, or a global. It may be unset."""

    name: str
    holder: CellType | dict[str, Any]

    def read(self) -> list[Any]:
        """Its value, as a list of one or none."""
        with suppress(ValueError, KeyError):
            held = self.holder
            return [held[self.name] if isinstance(held, dict) else held.cell_contents]
        return []

    def write(self, saved: list[Any]) -> None:
        """Put back what `read` gave."""
        if isinstance(self.holder, dict) and saved:
            self.holder[self.name] = saved[0]
        elif isinstance(self.holder, dict):
            del self.holder[self.name]
        elif saved:
            self.holder.cell_contents = saved[0]
        else:
            del self.holder.cell_contents


class Reach:
    """One walk's answer to whose code is followed: the user's, and with `ours` this project's."""

    def __init__(self, ours: bool = False) -> None:
        self._ours = ours
        #: Packages that subclass our classes. They are the user's, even if she has installed them.
        self._extensions: set[str] = set()
        #: The user's modules that have been met.
        self.modules: set[str] = set()

    def follows(self, module: object) -> bool:
        """Whether the code of the module with this name is followed."""
        package = str(module).partition(".")[0]
        if package in OURS:
            return self._ours
        if followed := package in self._extensions or is_users(str(module)):
            self.modules.add(str(module))
        return followed

    def follows_class(self, kind: type) -> bool:
        """The same for a class. A library's that is mixed in with ours is left alone."""
        if is_ours(kind) or not any(map(is_ours, kind.__mro__)):
            return self.follows(kind.__module__)
        self.modules.add(module := str(kind.__module__))
        if module != "abc":  # A class made by `type(...)` claims that one.
            self._extensions.add(module.partition(".")[0])
        return True

    def variables(self, function: FunctionType, *, loosely: bool = False) -> list[Variable]:
        """Its closure, its globals, and what it names in each followed module that it gets.

        `loosely` adds the globals that are named as attributes are, which it may get by a detour.
        """
        said, scope = mentions(function.__code__), function.__globals__
        names, seen = said.loaded | said.stored, set()
        own = (names if loosely else said.globals) & (scope.keys() | said.stored)
        found = closure(function) + [Variable(name, scope) for name in sorted(own)]
        values = [self._imported(scope, *each) for each in sorted(said.imports)]
        values += (value for each in found for value in each.read())
        for module in values:
            if not isinstance(module, ModuleType) or id(module) in seen:
                continue
            if self.follows(module.__name__):
                seen.add(id(module))
                space = vars(module)
                keys = {n for n in space if n in names or ("getattr" in names and n[:2] != "__")}
                found += [Variable(name, space) for name in sorted(keys | said.stored)]
                values += (space[name] for name in sorted(keys))
        return found

    def _imported(self, scope: dict[str, Any], name: str, taken: Any, dots: int) -> object:
        """What an import inside a function gives, if it is of code that is followed."""
        with suppress(Exception):  # If the import fails, it is for the function to find that out.
            if dots or self.follows(name):
                return __import__(name, scope, None, taken, dots)
        return None


def closure(function: FunctionType) -> list[Variable]:
    """The variables that a function has from those around it."""
    return list(map(Variable, function.__code__.co_freevars, function.__closure__ or ()))


def inner_functions(thing: object) -> Iterator[object]:
    """What a method, a property or a decorated function stands for."""
    if isinstance(thing, _WRAPPERS) or (callable(thing) and not isinstance(thing, type)):
        yield from (inner for name in _INNER if callable(inner := getattr(thing, name, None)))


def codes(thing: object) -> Iterator[CodeType]:
    """The code of a function, through any decorators."""
    if isinstance(thing, FunctionType):
        yield thing.__code__
    for inner in inner_functions(thing):
        yield from codes(inner)


def signature(thing: Callable[..., Any], **options: Any) -> inspect.Signature:
    """`inspect.signature`, also where an annotation names what only a type checker imports."""
    if sys.version_info >= (3, 14):
        import annotationlib

        options["annotation_format"] = annotationlib.Format.FORWARDREF
    return inspect.signature(thing, **options)


@lru_cache(maxsize=4096)
def mentions(code: CodeType) -> Mentions:
    """What the code names."""
    loaded, stored, kept, of_globals, imports, before = set(), set(), set(), set(), set(), None
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        name, does = step.argval, step.opname
        if does in ("STORE_GLOBAL", "STORE_ATTR"):
            stored.add(name)
        elif step.opcode in dis.hasname and (does != "LOAD_ATTR" or before != "view"):
            loaded.update(name.split("."))
        if does == "STORE_ATTR" and before == "self":
            kept.add(f"self.{name}")
        if does == "STORE_GLOBAL" or (does == "STORE_DEREF" and name in code.co_freevars):
            kept.add(name)
        if does in _OF_GLOBALS:
            of_globals.add(name)
        if does == "IMPORT_NAME":
            imports.add((name, steps[at - 1].argval or (), steps[at - 2].argval))
        # One step may load two locals. A global called `view` is not a rule's argument.
        before = name[-1] if isinstance(name, tuple) and name else name
        before = None if does in _OF_GLOBALS else before
    numbers = {each for each in code.co_consts if isinstance(each, float)}
    own = loaded, stored, kept, of_globals, imports, numbers
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    nested = [mentions(each) for each in inner if not each.co_name.startswith(ANNOTATIONS)]
    return Mentions._make(frozenset().union(*sets) for sets in zip(own, *nested, strict=True))
