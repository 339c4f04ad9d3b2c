"""Numba compilation, with a cache that is never stale and never required."""

import functools
import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, overload

import numba

from caos_env.support.identity import identify
from caos_env.support.startup import code_for, numba_options

Function = TypeVar("Function", bound=Callable[..., Any])

#: Compiling this many functions takes long enough to look like a hang.
_NOTICEABLE = 10
_missed: set[object] = set()


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, cached on disk wherever there is a folder to write to."""
    if function is None:
        return lambda later: compiled(later, **options)
    dispatcher = numba.njit(function, **numba_options({"nogil": True, **options}))
    if not numba.extending.is_jitted(dispatcher):  # NUMBA_DISABLE_JIT is set.
        return dispatcher
    # Both lean on private names of Numba's. If one has moved, plain compiling is left. So it is
    # where Numba finds nowhere to write: neither the install folder nor the user's cache folder.
    if hasattr(type(dispatcher), "_compile_for_args"):
        dispatcher._compile_for_args = functools.partial(code_for, dispatcher)
    with suppress(Exception):
        dispatcher._cache = _Cache(dispatcher)
    return dispatcher


class _Cache:
    """A file for each compiled function, named by a digest of all that went into it.

    Numba's own cache watches only the time of the function's file, though callees and constants
    from other files are compiled in. It also fails on a full disk, and trusts a damaged file.
    """

    def __init__(self, dispatcher: Any) -> None:
        from numba.core.caching import CompileResultCacheImpl

        self._dispatcher, self._unused = dispatcher, dispatcher._cache
        self._format = CompileResultCacheImpl(dispatcher.py_func)
        self.cache_path = str(self._format.locator.get_cache_path())

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache is answered by the empty one that this replaces."""
        return getattr(self._unused, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # Whatever is wrong with the file, compiling is the cure.
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, content = stored[:32], stored[32:]
            if checksum == hashlib.sha256(content).digest():
                _prepare_to_load(context, content)
                return self._format.rebuild(context, pickle.loads(content))
        _note_miss(self._dispatcher)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            from numba.core import serialize

            if self._format.check_cachable(result):
                content = serialize.dumps(self._format.reduce(result))
                file = self._file(signature, result.codegen)
                _write(file, hashlib.sha256(content).digest() + content)

    def _file(self, signature: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple()
        arguments = str(signature), tuple(_classes(signature))
        made_from = identify((self._dispatcher, arguments, tools), compiled=True)
        if not made_from.complete:
            raise LookupError("can't tell when this function has changed")
        name = self._dispatcher.py_func.__name__.strip("<>")
        return Path(self.cache_path, f"{name}.{made_from.digest}.nbc")


def _prepare_to_load(context: Any, code: bytes) -> None:
    """Machine code needs only Numba's runtime, unless it hashes text.

    `refresh` also imports all that the compiler knows, which is a quarter of a short command.
    """
    if b"hashsecret" not in code:
        with suppress(Exception):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return
    context.refresh()


def _note_miss(function: object) -> None:
    if function not in _missed:
        _missed.add(function)
        watched = sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        if watched and len(_missed) == _NOTICEABLE:
            print("caos: compiling, which is needed once after an install", file=sys.stderr)


def _classes(types: Any) -> Iterator[object]:
    """The named tuples and enums among Numba's types, whose names don't say what is in them."""
    for each in types:
        kind = getattr(each, "instance_class", None)
        yield getattr(kind, "_fields", kind), getattr(kind, "__module__", None)
        yield from _classes(getattr(each, "types", ()))


def _write(file: Path, content: bytes) -> None:
    """All or nothing, since other processes may be reading."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
