"""A cell is one game, one seed and one set of audit options."""

import base64
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata
from typing import Any, NamedTuple

from caos_agents.experiments.store import Record, digest
from caos_agents.support.parameters import TABLES, split

_PACKAGES = ("caos", "numpy", "numba", "scipy", "torch", "stable-baselines3", "sb3-contrib")
_LONGEST_VALUE = 200
#: In a cell's `code`: the key for the user's classes as they were loaded, and its value if they
#: could not be read whole.
LOADED, UNKNOWN = "(as loaded)", "unknown"


class Outcome(NamedTuple):
    """What a cell leaves behind: its record, and the files of the policies that it learned."""

    record: Record
    policies: dict[str, bytes]

    def encode(self) -> bytes:
        """One line of JSON."""
        policies = {name: base64.b64encode(data).decode() for name, data in self.policies.items()}
        return json.dumps([self.record, policies]).encode() + b"\n"

    @classmethod
    def decode(cls, line: bytes) -> "Outcome":
        """The inverse of `encode`."""
        record, policies = json.loads(line)
        return cls(record, {name: base64.b64decode(text) for name, text in policies.items()})


@dataclass(frozen=True)
class Cell:
    """All that decides a result."""

    #: `game`, its `arms`, `seed`, `audit` (the options, or None for no audit) and `code` (digests
    #: of the user's classes, modules and files that take part).
    settings: dict[str, Any]

    @cached_property
    def id(self) -> str:
        """The same for the same settings, however the file spelled them."""
        return digest(self.settings)

    @property
    def reusable(self) -> bool:
        """Whether a stored cell of this `id` surely came from the same code."""
        return bool(self.settings["code"].get(LOADED) != UNKNOWN)

    def done(self, results: Mapping[str, Any], policies: dict[str, bytes]) -> Outcome:
        """The outcome of a cell that finished."""
        return Outcome(self._record("done") | dict(results), policies)

    def failed(self, reason: str, traceback: str = "") -> Outcome:
        """The outcome of a cell that didn't."""
        return Outcome(self._record("failed") | {"error": reason, "traceback": traceback}, {})

    def _record(self, status: str) -> Record:
        return {"id": self.id, "status": status, **self.settings, "packages": _versions()}


def coordinates(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A cell's settings, or a record's, as one flat row of numbers, truths and text."""
    game = dict(settings["game"])
    parts = {key: split(game.pop(key)) for key in TABLES}
    row = {"name": game.pop("name", ""), "agents": game.pop("agents")}
    row |= {"arms": settings["arms"], "horizon": game.pop("horizon")}
    row |= {key: kind for key, (kind, _) in parts.items()} | game
    for key, (_, fields) in parts.items():
        row |= {f"{key}.{name}": value for name, value in fields.items()}
    row.pop("prior.arms", None)
    row |= (settings["audit"] or {}) | {"seed": settings["seed"]}
    return {key: _flat(value) for key, value in row.items()}


def _flat(value: Any) -> Any:
    if not isinstance(value, list | dict):
        return value
    text = json.dumps(value, separators=(",", ":"))
    return text if len(text) <= _LONGEST_VALUE else f"{text[:20]}... ({digest(value)[:8]})"


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
