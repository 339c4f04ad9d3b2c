"""The user's own code is a setting too: a cell that ran an older plugin is another cell."""

import hashlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from caos_agents import files
from caos_agents.experiments.store import MAX_FILE_BYTES
from caos_agents.game import Game
from caos_agents.scripted import DEVIATORS
from caos_env.registry import loaded_plugins

_OURS = {"caos_env", "caos_agents", "numpy", *sys.stdlib_module_names}


def modules_of(game: Game, options: Mapping[str, Any] | None) -> list[str]:
    """The user's modules that define the game's parts and the audit's deviators."""
    parts: list[type] = [game.team, game.mechanism, type(game.settings.prior)]
    named: list[str] = []
    if options is not None:
        parts += DEVIATORS.values()
        named = [given.partition(":")[0] for given in options.get("deviators", ())]
    modules = {base.__module__ for part in parts for base in part.__mro__}
    modules |= set(named) & set(loaded_plugins())
    return sorted(name for name in modules if name.partition(".")[0] not in _OURS)


def code_of(game: Game, options: Mapping[str, Any] | None) -> dict[str, str]:
    """A digest of each of those modules, and of each saved learner that the audit tries."""
    code = {name: _module_digest(name) for name in modules_of(game, options)}
    for given in (options or {}).get("deviators", ()):
        if Path(given).is_file():
            code[given] = _digest(files.read_bytes(given, MAX_FILE_BYTES))
    return code


def can_be_imported(modules: Iterable[str]) -> bool:
    """Whether another process could import these. It can't import a script or a notebook."""
    return all(
        name != "__main__" and getattr(sys.modules.get(name), "__spec__", None) for name in modules
    )


@lru_cache(maxsize=256)
def _module_digest(name: str) -> str:
    """Read once, since a module that is edited after its import goes on as it was."""
    try:
        return _digest(inspect.getsource(sys.modules[name]).encode())
    except (KeyError, OSError, TypeError):
        return "no source"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
