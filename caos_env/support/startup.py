"""What keeps the first episode after an install from waiting for the compiler."""

import atexit
import functools
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

#: Of the workers of a vectorised environment one compiles, and the rest then find it in the cache.
_IN_TURN = """
import sys
lock, sys.path[:] = sys.argv[1], sys.argv[2:]
from filelock import FileLock
with FileLock(lock): """


def inner(**options: Any) -> Callable[[Function], Function]:
    """For a part of a compiled function, in the same file. From Python it is a plain function.

    It gets no way in from Python of its own, which takes longer to compile than most bodies do.
    """
    options = {"error_model": "numpy", "_nrt": False, **options}
    return cast(Callable[[Function], Function], numba.extending.register_jitable(**options))


class Kernel:
    """A compiled function whose arguments always have the same types and layouts.

    `program` is one line of Python that compiles it, and so puts it in the cache on disk.
    """

    def __init__(self, function: Callable[..., Any], program: str) -> None:
        self._function: Any = function
        self._program = program
        self._compiler: subprocess.Popen[bytes] | None = None
        #: The machine code, once it is there. Calling it skips Numba's slow look at the types.
        self.code: Callable[..., Any] | None = None

    def run(self, arguments: tuple[Any, ...], *, small: bool) -> Any:
        """Call it. A `small` job is interpreted for as long as another process is compiling."""
        if self.code is None and not numba.extending.is_jitted(self._function):
            self.code = self._function  # NUMBA_DISABLE_JIT is set.
        if self.code is None:
            types = tuple(map(numba.typeof, arguments))
            if small and self._compiling(types):
                with np.errstate(all="ignore"):  # Compiled code overflows in silence too.
                    return interpreted(self._function)(*arguments)
            self.code = self._function.compile(types)
        return self.code(*arguments)

    def _compiling(self, types: tuple[Any, ...]) -> bool:
        """Whether another process is at work on it. If that fails, it is compiled in this one."""
        # A frozen application's executable is the application, and not Python.
        can_hand_over = self._function.stats.cache_path and not getattr(sys, "frozen", False)
        if self._compiler is None and can_hand_over and not self._cached(types):
            lock = Path(self._function.stats.cache_path, "compiling.lock")
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                command = [sys.executable or "", "-c", _IN_TURN + self._program, lock, *sys.path]
                self._compiler = subprocess.Popen(list(map(str, command)), **quiet)
                atexit.register(_stop, self._compiler)
        return self._compiler is not None and self._compiler.poll() is None

    def _cached(self, types: tuple[Any, ...]) -> bool:
        with suppress(_NotCachedError), event.install_listener("numba:compile", _Veto()):
            self._function.compile(types)
            return True
        return False


@functools.cache
def interpreted(function: Any) -> Callable[..., Any]:
    """A compiled function as plain Python, and with it those of ours that it calls by name."""
    plain = getattr(function, "py_func", function)
    used = {name: plain.__globals__.get(name) for name in plain.__code__.co_names}
    callees = {name: interpreted(each) for name, each in used.items() if _is_ours(each)}
    return FunctionType(plain.__code__, plain.__globals__ | callees)


def _is_ours(thing: object) -> bool:
    plain = getattr(thing, "py_func", thing)
    return isinstance(plain, FunctionType) and plain.__module__.startswith("caos_env.")


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()  # Each function that it has finished stays in the cache.
    process.wait()


class _NotCachedError(Exception):
    pass


class _Veto(event.Listener):  # type: ignore[misc]
    """Numba announces a compilation only once it has looked in the cache in vain."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, _: object) -> None:
        pass
