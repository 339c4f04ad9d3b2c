"""What keeps the first episode after an install from waiting for the compiler."""

import atexit
import functools
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

#: A job whose first array is longer than this is quicker to compile than to interpret.
_MOST_ROWS = 64
#: Of the workers of a vectorised environment one compiles, and the rest then find it in the cache.
#: If the lock can't be had, as on a disk without locks, each compiles.
_IN_TURN = """
import contextlib, sys
path, sys.path[:] = sys.argv[1], sys.argv[2:]
with contextlib.suppress(Exception):
    import filelock
    (lock := filelock.FileLock(path)).acquire(timeout=120)
"""


def inner(**options: Any) -> Callable[[Function], Function]:
    """For a part of a compiled function, in the same file. From Python it is a plain function.

    It gets no way in from Python of its own, which takes longer to compile than most bodies do.
    """
    register = numba.extending.register_jitable(**numba_options({"_nrt": False, **options}))
    return cast(Callable[[Function], Function], register)


def numba_options(options: dict[str, Any]) -> dict[str, Any]:
    """Ours for all compiled code. `_nrt` is private and only saves time, so it goes if it must."""
    try:
        pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions._nrt")
    except (ImportError, AttributeError):
        options = {name: each for name, each in options.items() if name != "_nrt"}
    return {"error_model": "numpy", **options}


class Compiler:
    """Another process, which runs `program`, one line of Python, and so fills the cache on disk."""

    def __init__(self, program: str) -> None:
        self._program = program
        self._process: subprocess.Popen[bytes] | None = None

    @contextmanager
    def unawaited(self) -> Iterator[None]:
        """In this block a small job of the environment's is interpreted until its code is ready."""
        token = _COMPILER.set(self)
        try:
            yield
        finally:
            _COMPILER.reset(token)

    def stand_in(self, function: Any, compile: Callable[[], Any]) -> Any:
        """The cached code, or else the plain function. If the process fails, compile it here."""
        # A frozen application's executable is the application, and not Python.
        can_hand_over = function.stats.cache_path and not getattr(sys, "frozen", False)
        if self._process is None and can_hand_over:
            with suppress(_NotCachedError), event.install_listener("numba:compile", _Veto()):
                return compile()
            self._start(Path(function.stats.cache_path, "compiling.lock"))
        if self._process is None or self._process.poll() is not None:
            return compile()
        return np.errstate(all="ignore")(interpreted(function))  # Compiled code is silent too.

    def _start(self, lock: Path) -> None:
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            command = [sys.executable or "", "-c", _IN_TURN + self._program, lock, *sys.path]
            self._process = subprocess.Popen(list(map(str, command)), **quiet)
            atexit.register(_stop, self._process)


_COMPILER: ContextVar[Compiler | None] = ContextVar("compiler", default=None)


def code_for(function: Any, *arguments: Any) -> Any:
    """What Numba is to call when `function` has no machine code for these arguments yet."""
    compile = functools.partial(type(function)._compile_for_args, function, *arguments)
    rows = next((len(each) for each in arguments if isinstance(each, np.ndarray)), 0)
    compiler = _COMPILER.get()
    if compiler and rows <= _MOST_ROWS and _is_ours(function):
        return compiler.stand_in(function, compile)
    return compile()


class Kernel:
    """A compiled function whose arguments always have the same types and layouts."""

    def __init__(self, function: Callable[..., Any], program: str) -> None:
        self._function: Any = function
        self._compiler = Compiler(program)
        #: The machine code, once it is there. Calling it skips Numba's slow look at the types.
        self.code: Callable[..., Any] | None = None

    def run(self, arguments: tuple[Any, ...], *, small: bool) -> Any:
        """Call it. A `small` job is interpreted for as long as another process is compiling."""
        if self.code:
            return self.code(*arguments)
        with self._compiler.unawaited() if small else nullcontext():
            answer = self._function(*arguments)
        if getattr(self._function, "signatures", None):  # It has none under NUMBA_DISABLE_JIT.
            self.code = self._function.compile(tuple(map(numba.typeof, arguments)))
        return answer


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
