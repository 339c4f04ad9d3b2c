"""The user's own code is a setting too: a cell that ran other code is another cell."""

import hashlib
import inspect
import itertools
import json
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from caos_agents import files
from caos_agents.admission import COMPLIANT, entries_by_seat, is_lineup, name_of
from caos_agents.admission.mixtures import Mixture, mixture
from caos_agents.admission.names import baseline_in, looked_up
from caos_agents.experiments.cells import LOADED, UNKNOWN
from caos_agents.experiments.store import MAX_FILE_BYTES, digest
from caos_agents.game import Game
from caos_agents.planning import TEAMS
from caos_agents.scripted import DEVIATORS, MECHANISMS, Deviator, Mechanism
from caos_agents.support.parameters import TABLES, Part
from caos_env import PRIORS
from caos_env.support import inputs
from caos_env.support.identity import Identity, identify
from caos_env.support.registry import Registry, known_as

REGISTRIES: dict[str, Registry[Any]] = {
    each.what: each for each in (PRIORS, TEAMS, MECHANISMS, DEVIATORS)
}
#: A registry's `what`, or `OBJECT`, and a name in the cells.
Name = tuple[str, str]
#: What a policy is filed under if it isn't a class: a function, say, or a model.
OBJECT = "object"


@dataclass
class UserCode:
    """The classes, objects and saved learners that a sweep's cells name, and caos doesn't ship."""

    things: dict[Name, Any] = field(default_factory=dict)
    learners: dict[str, bytes] = field(default_factory=dict)
    #: By id. Each comes with its thing, so that the id isn't reused.
    _identities: dict[int, tuple[Identity, object]] = field(default_factory=dict)
    _sources: dict[str, str | None] = field(default_factory=dict)

    def settings(self, game: Game, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """A cell's settings, but for its seed. What they name is kept from now on."""
        keys, used, code = game.to_dict(defaults=True), dict[Name, Any](), dict[str, str]()
        kinds = type(game.settings.prior), game.team, game.mechanism
        for what, kind in zip(TABLES, kinds, strict=True):
            name = self._keep(what, kind, used)
            keys[what] = keys[what] | {"kind": name} if isinstance(keys[what], dict) else name
        if options is not None:
            for kind in DEVIATORS.values():
                self._keep("deviator", kind, used)
            if is_lineup(among := options.get("among")):
                options = {**options, "among": entries_by_seat(game, among)}
            options = with_policies(options, lambda given: self._written(given, used, code))
        own = {
            name: each for name, each in used.items() if name[0] == OBJECT or self._modules(each)
        }
        code |= self._code(own)
        return {"game": keys, "arms": game.settings.arms, "audit": options, "code": code}

    def identity(self, thing: object) -> Identity:
        """As it was when the sweep first met it."""
        if id(thing) not in self._identities:
            self._identities[id(thing)] = identify(thing), thing
        return self._identities[id(thing)][0]

    def modules(self) -> set[str]:
        """The user's modules that the things come from, or draw on."""
        return {module for thing in self.things.values() for module in self._modules(thing)}

    @contextmanager
    def in_use(self, options: Mapping[str, Any] | None) -> Iterator[dict[str, Any]]:
        """While this lasts, a cell's names stand for what was kept. Yields the audit's options."""
        classes = {
            n: each for (what, n), each in self.things.items() if ":" in n and what != OBJECT
        }
        with known_as(classes), ExitStack() as stack:
            read = cache(lambda written: self._read(json.loads(written), stack))
            yield with_policies(options or {}, lambda written: read(json.dumps(written)))

    def _keep(self, what: str, thing: Any, used: dict[Name, Any], name: str = "") -> str:
        """Its name in the cells. Of two with one name, the second gets `#2`."""
        first = name or REGISTRIES[what].name_of(thing)
        if not self._modules(thing) and ":" not in first:
            return first
        names = itertools.chain([first], (f"{first}#{n}" for n in itertools.count(2)))
        name = next(each for each in names if self.things.setdefault((what, each), thing) is thing)
        used[what, name] = thing
        return name

    def _written(self, given: Any, used: dict[Name, Any], code: dict[str, str]) -> Any:
        """A policy in any form as plain data. A file's digest is added to `code`."""
        text = given if isinstance(given, str) else ""
        if inputs.spelling(text) == COMPLIANT:
            return COMPLIANT
        if baseline_in(text):
            return text
        thing = looked_up(text) if text else given
        if isinstance(thing, os.PathLike):
            if (path := text or os.fspath(thing)) not in self.learners:
                self.learners[path] = files.read_bytes(Path(path).expanduser(), MAX_FILE_BYTES)
            for adviser in MECHANISMS.values():  # She may consult one that she trained with.
                self._keep("mechanism", adviser, used)
            code[path] = _digest(self.learners[path])
            return path
        if isinstance(thing, Mixture):
            members = [self._written(each, used, code) for each in thing.members]
            return {"mixture": members, "weights": thing.weights.tolist()}
        if isinstance(thing, Mapping):
            part = Part.read(MECHANISMS, thing)
            return {"kind": self._keep("mechanism", part.kind, used), **part.chosen()}
        if not (isinstance(thing, type) and issubclass(thing, Mechanism | Deviator)):
            module = getattr(thing, "__module__", type(thing).__module__)
            return self._keep(OBJECT, thing, used, text or f"{module}:{name_of(thing)}")
        if text and ":" not in text and not self._modules(thing):
            return text
        what = "mechanism" if issubclass(thing, Mechanism) else "deviator"
        return self._keep(what, thing, used, text if ":" in text else "")

    def _read(self, written: Any, stack: ExitStack) -> Any:
        """The inverse of `_written`."""
        if isinstance(written, dict):
            if "kind" in written:
                return written
            members = [self._read(each, stack) for each in written["mixture"]]
            return mixture(zip(members, written["weights"], strict=True))
        if written in self.learners:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "learner")
            copy.write_bytes(self.learners[written])
            return _Learner(written, copy)
        return self.things.get((OBJECT, written), written)

    def _code(self, used: Mapping[Name, Any]) -> dict[str, str]:
        """A digest of the things as they are loaded, and one of each file that defines a class."""
        if not used:
            return {}
        loaded = {" ".join(name): self.identity(each).digest for name, each in used.items()}
        complete = all(self.identity(each).complete for each in used.values())
        code = {LOADED: digest(loaded) if complete else UNKNOWN}
        for thing in used.values():
            bases = {base.__module__ for base in getattr(thing, "__mro__", ())}
            for module in sorted(bases & self._modules(thing)):
                if module not in self._sources:
                    self._sources[module] = _source_digest(module)
                if source := self._sources[module]:
                    code[module] = source
        return code

    def _modules(self, thing: object) -> set[str]:
        own = getattr(thing, "__module__", None)
        return {m for m in self.identity(thing).modules if m in sys.modules or m == own}


def with_policies(options: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """An audit's options, with each of the policies in them changed."""
    changed = dict(options)
    if "deviators" in options:
        changed["deviators"] = list(map(change, options["deviators"]))
    if (among := options.get("among")) is not None:
        changed["among"] = list(map(change, among)) if isinstance(among, list) else change(among)
    return changed


@dataclass(frozen=True)
class _Learner:
    """A copy of a saved learner, which goes by the name of the original."""

    name: str
    copy: Path

    def __fspath__(self) -> str:
        return str(self.copy)

    def __str__(self) -> str:
        return self.name


def _source_digest(module: str) -> str | None:
    """None for a script too: it also holds the grid, which may grow."""
    with suppress(KeyError, OSError, TypeError):
        if module != "__main__":
            return _digest(inspect.getsource(sys.modules[module]).encode())
    return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
