"""The user's own code is a setting too: a cell that ran other code is another cell."""

import hashlib
import inspect
import itertools
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from caos_agents import files
from caos_agents.experiments.cells import LOADED, UNKNOWN
from caos_agents.experiments.store import MAX_FILE_BYTES, digest
from caos_agents.game import Game
from caos_agents.planning import TEAMS
from caos_agents.scripted import DEVIATORS, MECHANISMS, Mechanism, Policy
from caos_agents.support.parameters import TABLES
from caos_env import PRIORS, CaosError
from caos_env.support import inputs
from caos_env.support.identity import Identity, identify
from caos_env.support.registry import Registry, known_as

REGISTRIES: dict[str, Registry[Any]] = {
    each.what: each for each in (PRIORS, TEAMS, MECHANISMS, DEVIATORS)
}
#: A registry's `what`, and a class's name in the cells.
Name = tuple[str, str]


@dataclass
class UserCode:
    """The classes and saved learners that a sweep's cells name, and that caos doesn't ship."""

    classes: dict[Name, type] = field(default_factory=dict)
    learners: dict[str, bytes] = field(default_factory=dict)
    identities: dict[type, Identity] = field(default_factory=dict)
    _sources: dict[str, str | None] = field(default_factory=dict)

    def settings(self, game: Game, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """A cell's settings, but for its seed. What they name is kept from now on."""
        keys, used = game.to_dict(defaults=True), dict[Name, type]()
        kinds = type(game.settings.prior), game.team, game.mechanism
        for what, kind in zip(TABLES, kinds, strict=True):
            name = self._keep(what, kind, used)
            keys[what] = keys[what] | {"kind": name} if isinstance(keys[what], dict) else name
        code: dict[str, str] = {}
        if options is not None:
            for kind in DEVIATORS.values():
                self._keep("deviator", kind, used)
            if names := [self._deviator(each, used) for each in options.get("deviators", ())]:
                options = {**options, "deviators": names}
            code = {name: _digest(self.learners[name]) for name in names if name in self.learners}
        code |= self._code({name: kind for name, kind in used.items() if self._modules(kind)})
        return {"game": keys, "arms": game.settings.arms, "audit": options, "code": code}

    def modules(self) -> set[str]:
        """The user's modules that the classes come from, or draw on."""
        return {module for kind in self.classes.values() for module in self._modules(kind)}

    @contextmanager
    def in_use(self, options: Mapping[str, Any] | None) -> Iterator[dict[str, Any]]:
        """While this lasts, a cell's names stand for what was kept. Yields the audit's options."""
        named = {name: kind for (_, name), kind in self.classes.items() if ":" in name}
        options = dict(options or {})
        with known_as(named), ExitStack() as stack:
            if not self.learners.keys().isdisjoint(given := options.get("deviators", ())):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                options["deviators"] = [self._on_disk(name, folder) for name in given]
            yield options

    def _keep(self, what: str, kind: type, used: dict[Name, type], name: str = "") -> str:
        """The class's name in the cells. Of two with one name, the second gets `#2`."""
        first = name or REGISTRIES[what].name_of(kind)
        if not self._modules(kind) and ":" not in first:
            return first
        names = itertools.chain([first], (f"{first}#{n}" for n in itertools.count(2)))
        name = next(each for each in names if self.classes.setdefault((what, each), kind) is kind)
        used[what, name] = kind
        return name

    def _deviator(self, given: object, used: dict[Name, type]) -> str:
        given = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(given, str | type):
            raise CaosError(
                f"a sweep's deviators are names, classes or files, not {inputs.quoted(given)}"
            )
        if isinstance(given, str) and os.path.isfile(given):  # noqa: PTH113 (is_file can raise)
            if given not in self.learners:
                self.learners[given] = files.read_bytes(given, MAX_FILE_BYTES)
            for adviser in MECHANISMS.values():  # She may consult one that she trained with.
                self._keep("mechanism", adviser, used)
            return given
        if isinstance(given, type) or ":" in given:
            kind = Registry[Policy]("policy", Policy).find(given)
            what = "mechanism" if issubclass(kind, Mechanism) else "deviator"
            return self._keep(what, kind, used, given if isinstance(given, str) else "")
        for registry in (MECHANISMS, DEVIATORS):
            with suppress(CaosError):
                if self._modules(kind := registry.find(given)):
                    return self._keep(registry.what, kind, used)
        return given

    def _code(self, used: Mapping[Name, type]) -> dict[str, str]:
        """A digest of the classes as they are loaded, and one of each file that defines them."""
        if not used:
            return {}
        loaded = {" ".join(name): self.identities[kind].digest for name, kind in used.items()}
        complete = all(self.identities[kind].complete for kind in used.values())
        code = {LOADED: digest(loaded) if complete else UNKNOWN}
        for kind in used.values():
            for module in sorted({base.__module__ for base in kind.__mro__} & self._modules(kind)):
                if module not in self._sources:
                    self._sources[module] = _source_digest(module)
                if source := self._sources[module]:
                    code[module] = source
        return code

    def _modules(self, kind: type) -> set[str]:
        if kind not in self.identities:
            self.identities[kind] = identify(kind)
        return {
            m for m in self.identities[kind].modules if m in sys.modules or m == kind.__module__
        }

    def _on_disk(self, name: str, folder: Path) -> "str | _Learner":
        if name not in self.learners:
            return name
        copy = folder / _digest(name.encode(errors="backslashreplace"))
        copy.write_bytes(self.learners[name])
        return _Learner(name, copy)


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
