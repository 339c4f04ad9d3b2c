"""Carries the user's code to another process, which checks that it got that very code."""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import cloudpickle

from caos_agents.experiments.running.usercode import REGISTRIES, Name, UserCode
from caos_env import CaosError, load_plugin
from caos_env.support.blame import OURS
from caos_env.support.identity import identify
from caos_env.support.registry import loaded_plugins

#: How the reason begins, for a cell that only the sweep's own process can run.
NOT_SENT = "your code can't be sent to another process"
_CACHED_FUNCTION = type(functools.cache(id))


@dataclass(frozen=True)
class Parcel:
    """It passes between our own processes, and is never stored."""

    plugins: list[str]
    #: The things, pickled in two ways. The first imports all that has a module. The second holds
    #: it whole, for a module that can't be imported there or that has changed since its import.
    copies: list[bytes]
    digests: dict[Name, str]
    learners: dict[str, bytes]
    #: Why a way of pickling failed, if one did.
    trouble: str

    @classmethod
    def of(cls, code: UserCode) -> "Parcel":
        """Pack what a sweep's cells name."""
        copies, trouble = [], ""
        for whole in ((), code.modules() & sys.modules.keys()):
            try:
                copies.append(_pickled(code.things, [sys.modules[name] for name in whole]))
            except Exception as error:
                trouble = str(error)
        digests = {name: code.identity(each).digest for name, each in code.things.items()}
        return cls(list(loaded_plugins()), copies, digests, code.learners, trouble)

    def unpack(self) -> UserCode:
        """Import the plugins and register the classes, in a process that serves just this sweep."""
        trouble = self.trouble or "it isn't there as it is here"
        for module in self.plugins:
            with suppress(CaosError):  # It may be gone, and the second copy not need it.
                load_plugin(module)
        for copy in self.copies:
            try:
                things = pickle.loads(copy)
            except Exception as error:
                trouble = f"{type(error).__name__}: {error}"
                continue
            if {name: identify(each).digest for name, each in things.items()} == self.digests:
                for (what, name), kind in things.items():
                    if ":" not in name:
                        REGISTRIES[what].register(name, kind)
                return UserCode(things, self.learners)
        raise CaosError(f"{NOT_SENT} ({trouble})")


def packages(code: UserCode) -> list[ModuleType]:
    """The user's own packages and modules, for a machine that lacks them. Libraries stay behind."""
    names = {name.partition(".")[0] for name in (*code.modules(), *loaded_plugins())}
    found = (sys.modules.get(name) for name in sorted(names - {"__main__", *OURS}))
    return [module for module in found if module and getattr(module, "__file__", None)]


def _pickled(thing: object, whole: Iterable[ModuleType]) -> bytes:
    with ExitStack() as stack, io.BytesIO() as file:
        for module in whole:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(thing)
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle can't carry these two from a notebook: one holds a lock, and one is a name."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, functools.cached_property):
            return type(thing), (thing.func,), {"attrname": thing.attrname}
        whole = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if isinstance(thing, _CACHED_FUNCTION) and thing.__module__ in whole:
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)
