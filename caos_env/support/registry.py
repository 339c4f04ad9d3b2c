"""Names for the parts of a game, so that files and flags can ask for them."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast

from caos_env.support import inputs
from caos_env.support.errors import CaosError

Part = TypeVar("Part")

_plugins: dict[str, ModuleType] = {}
#: Classes that go by an address, though no plugin has them there. See `known_as`.
_lent: dict[str, type] = {}


def load_plugin(module: str) -> None:
    """Import a user's module, from the current folder or the import path.

    The names that it registers then work everywhere, and so does `"module:Class"`. This is the
    only place where a user's code is imported, and nothing read from a file is passed to it.
    """
    if not all(part.isidentifier() for part in module.split(".")):
        raise CaosError(f"a plugin is a module name such as my_module, not {inputs.quoted(module)}")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        _plugins[module] = importlib.import_module(module)
    except Exception as error:
        raise CaosError(f"can't import {module}: {type(error).__name__}: {error}") from error


def loaded_plugins() -> tuple[str, ...]:
    """The modules that `load_plugin` has imported, for a worker process to import too."""
    return tuple(_plugins)


@contextmanager
def known_as(addresses: Mapping[str, type]) -> Iterator[None]:
    """While this lasts, each `"module:Class"` stands for the given class, and imports nothing."""
    before = dict(_lent)
    _lent.update(addresses)
    try:
        yield
    finally:
        _lent.clear()
        _lent.update(before)


class Registry(Mapping[str, type[Part]]):
    """The named subclasses of one base class: the priors, say, or the mechanisms."""

    def __init__(self, what: str, base: type) -> None:
        self.what = what
        self._base = base
        self._parts: dict[str, type[Part]] = {}
        self._aliases: dict[str, str] = {}

    def register(self, name: str, part: type[Part], *aliases: str) -> None:
        """Make `part` known as `name`, and under any other names."""
        name = inputs.spelling(name)
        taken = self._parts.get(self._aliases.get(name, name))
        if taken is not None and _address(taken) != _address(part):
            raise CaosError(f"the {self.what} name {name!r} is taken by {_address(taken)}")
        self._parts[name] = self._checked(part)
        self._aliases |= {inputs.spelling(alias): name for alias in aliases}

    def find(self, wanted: object) -> type[Part]:
        """The class that a name, an alias, `"module:Class"` or the class itself stands for."""
        if isinstance(wanted, type):
            return self._checked(wanted)
        if isinstance(wanted, str) and wanted in _lent:
            return self._checked(_lent[wanted])
        if isinstance(wanted, str) and ":" in wanted:
            return self._from_plugin(*wanted.strip().split(":", 1))
        if isinstance(wanted, str):
            wanted = self._aliases.get(inputs.spelling(wanted), wanted)
        return self._parts[inputs.one_of(self.what, wanted, self._parts)]

    def name_of(self, part: type[Part]) -> str:
        """The name under which a file records `part`."""
        known = [*self.items(), *_lent.items()]
        return next((name for name, kind in known if kind is part), _address(part))

    def _from_plugin(self, module: str, name: str) -> type[Part]:
        if module not in _plugins:
            raise CaosError(
                f"{self.what} {inputs.quoted(f'{module}:{name}')} names a module, and none is "
                "imported unless you ask: pass it to --plugin, or to caos_env.load_plugin"
            )
        if name not in vars(_plugins[module]):
            raise CaosError(f"the module {module} has no {inputs.quoted(name)}")
        return self._checked(vars(_plugins[module])[name])

    def _checked(self, part: object) -> type[Part]:
        if not (isinstance(part, type) and issubclass(part, self._base)):
            raise CaosError(
                f"a {self.what} must be a subclass of {self._base.__name__}, "
                f"not {inputs.quoted(part)}"
            )
        if missing := sorted(getattr(part, "__abstractmethods__", ())):
            raise CaosError(f"the {self.what} {part.__name__} must define {', '.join(missing)}")
        return cast(type[Part], part)

    def __getitem__(self, name: str) -> type[Part]:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def _address(part: type) -> str:
    return f"{part.__module__}:{part.__qualname__}"
