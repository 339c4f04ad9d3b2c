"""Whether a call drew random numbers, however rarely they change its answer."""

import ctypes
import os
import pickle
import random
import sys
import threading
from collections.abc import Callable, Collection
from functools import partial
from types import BuiltinFunctionType, FrameType, ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np

Answer = TypeVar("Answer")

#: Code that names none of these makes no generator of its own, and needn't be traced.
_SOURCES = {"random", "default_rng", "secrets", "urandom", "uuid", "time", "datetime"}
#: Nor does code that also names none of these draw on a global generator through a library.
_LIBRARY_DRAWS = {"rvs", "sample", "choice", "shuffle", "torch", "scipy", "stable_baselines3"}
#: The keys of Python's, NumPy's and torch's global generators, on which any thread may draw.
_GLOBAL = range(3)
_GO_BETWEENS = ("random", "secrets", "uuid", "numpy")
#: The Mersenne Twister's 624 words, and its place among them.
_TWISTER_BYTES = 4 * 625
_CLOCKS = ("time", "perf_counter", "monotonic", "process_time", "datetime.now")


class _Generator(NamedTuple):
    name: str
    state: Callable[[], Any]
    restore: Callable[[Any], object]

    def mark(self) -> object:
        """Something that is equal only for equal states."""
        if self.restore is np.random.set_state:
            bits = np.random.mtrand.get_bit_generator()
            if type(bits) is np.random.MT19937:  # Its `get_state` takes longer than most rules do.
                return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES)
        state = self.state()
        if isinstance(state, tuple):
            return state
        return pickle.dumps(state if isinstance(state, dict) else state.numpy())


class Luck:
    """Knows the global generators, those that a part holds, and the ways to make a fresh one."""

    def __init__(self, is_own: Callable[[object], bool]) -> None:
        self._is_own, self._traces, self._may_draw = is_own, False, False
        numpy = partial(np.random.get_state, legacy=False), np.random.set_state
        self._generators = {
            0: _Generator("the random module", random.getstate, random.setstate),
            1: _Generator("numpy.random", *numpy),
        }
        if torch := sys.modules.get("torch"):
            self._generators[2] = _Generator("torch", torch.get_rng_state, torch.set_rng_state)

    def consider(self, name: str, thing: Any) -> None:
        """Take note of something that the part can reach."""
        if isinstance(thing, BuiltinFunctionType) or type(thing).__name__.startswith("cython"):
            self._traces |= thing is os.urandom
            owner = getattr(thing, "__self__", None)
            thing = thing if owner is None else owner
        if isinstance(thing, ModuleType) or callable(thing):
            home = (
                thing.__name__
                if isinstance(thing, ModuleType)
                else getattr(thing, "__module__", "")
            )
            self.consider_names(str(home).split("."))
        thing = thing.bit_generator if isinstance(thing, np.random.Generator) else thing
        ways: Any = None
        if isinstance(thing, random.SystemRandom):
            self._traces = True
        elif isinstance(thing, random.Random):
            ways = thing.getstate, thing.setstate
        elif isinstance(thing, np.random.RandomState):
            ways = partial(thing.get_state, legacy=False), thing.set_state
        elif isinstance(thing, np.random.BitGenerator):
            ways = partial(getattr, thing, "state"), partial(setattr, thing, "state")
        elif (torch := sys.modules.get("torch")) and type(thing) is torch.Generator:
            ways = thing.get_state, thing.set_state
        if ways:
            self._generators.setdefault(id(thing), _Generator(f"`{name}`", *ways))

    def consider_names(self, names: Collection[str]) -> None:
        """Take note of the names in the part's code."""
        self._traces |= not _SOURCES.isdisjoint(names)
        self._may_draw |= not _LIBRARY_DRAWS.isdisjoint(names)

    def during(self, ask: Callable[[], Answer]) -> tuple[Answer, str | None]:
        """The answer, and where it drew random numbers from, if it did."""
        excused = _GLOBAL if not (self._traces or self._may_draw) and _among_threads() else ()
        before = [(g, g.mark()) for key, g in list(self._generators.items()) if key not in excused]
        fresh: list[str] = []
        # A profiler that is already at work can't be put back once it has been replaced.
        traces = self._traces and sys.getprofile() is None
        if traces:
            sys.setprofile(partial(self._trace, fresh))
        try:
            answer = ask()
        finally:
            if traces:
                sys.setprofile(None)
        used = [each.name for each, mark in before if each.mark() != mark]
        return answer, next((f"it draws on {name}" for name in used + fresh), None)

    def states(self) -> dict[int, Any]:
        """The state of each generator, for `rewind`."""
        return {key: each.state() for key, each in self._generators.items()}

    def rewind(self, states: dict[int, Any]) -> None:
        """Put the generators back, so that the same numbers are drawn again."""
        for key, state in states.items():
            self._generators[key].restore(state)

    def draws_alike(self, ask: Callable[[], object], other: Callable[[], object]) -> bool:
        """Whether two calls use up the very same random numbers, and use some."""
        states, marks = self.states(), []
        for call in (lambda: None, ask, other):
            call()
            marks.append([self._generators[key].mark() for key in states])
            self.rewind(states)
        return marks[0] != marks[1] == marks[2]

    def _trace(self, found: list[str], frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call":
            name = getattr(called, "__qualname__", "").removesuffix("_ns")
            if name in _CLOCKS and self._is_own(frame.f_globals.get("__name__")):
                found.append("the clock")
            if called is not os.urandom:
                return
        elif frame.f_code is not random.Random.seed.__code__ or frame.f_locals["a"] is not None:
            return
        caller: FrameType | None = frame
        while caller and caller.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
            caller = caller.f_back
        if caller and self._is_own(caller.f_globals.get("__name__")):
            found.append("an unseeded generator")


def _among_threads() -> bool:
    """Whether other threads are at work, as a tuner's are. A progress bar's is a daemon."""
    me = threading.current_thread()
    return any(each is not me and not each.daemon for each in threading.enumerate())
