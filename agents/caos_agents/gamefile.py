"""Game files, and the flags that override them."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from caos_agents import files
from caos_agents.files import PathLike
from caos_agents.game import GAME_KEYS, GAME_VERSION, Game, with_fields
from caos_agents.planning import TEAMS
from caos_agents.scripted import MECHANISMS
from caos_agents.support import parsing
from caos_agents.support.parameters import TABLES, dotted, keywords, split
from caos_env import NAMED_GAMES, PRIORS, CaosError
from caos_env.named import is_named, named_keys
from caos_env.priors.kinds import prior_fields
from caos_env.support import inputs
from caos_env.support.registry import Registry

__all__ = ["load_game", "read_table"]

MAX_FILE_BYTES = 64_000_000
_PRIOR_KEYS = (
    "kind",
    "values",
    "alpha",
    "beta",
    "instances",
    "weights",
    "high",
    "low",
    "mean",
    "std",
    "noise",
)
_SWEEP_KEYS = ("grid", "games", "audit")
PARTS: dict[str, Registry[Any]] = {"team": TEAMS, "mechanism": MECHANISMS}
#: A game, its name, the keys of a game file, or its path. None is the default game.
GameLike: TypeAlias = Game | Mapping[str, Any] | str | os.PathLike[str] | None


def game_from(
    game: GameLike, keys: Mapping[str, Any] | None = None, others: tuple[str, ...] = ()
) -> Game:
    """The game that a call asks for, or else its `keys`. `others` are its remaining keywords."""
    keys = inputs.table("option", keys, [*GAME_KEYS, *others]) if keys else {}
    if game is None:
        return Game.from_dict(keys)
    if keys:
        raise CaosError(f"give either a game or {', '.join(keys)}, not both")
    if isinstance(game, Mapping):
        return Game.from_dict(game)
    if isinstance(game, str | os.PathLike):
        return load_game(game)
    if not isinstance(game, Game):
        raise CaosError(
            f"game must be a Game, its name, its keys or its file's path, not {type(game).__name__}"
        )
    return game


def read_table(path: PathLike) -> dict[str, Any]:
    """The table in a TOML or JSON file, whatever its name ends with and however it is encoded.

    A named game's name stands for its table, unless there is a file of that name.
    """
    word = os.fspath(path)
    if is_named(word) and not Path(word).is_file():
        return named_keys(word)
    try:
        data = files.read_bytes(path, MAX_FILE_BYTES)
    except CaosError as error:
        if isinstance(error.__cause__, FileNotFoundError) and re.fullmatch(r"[\w -]+", word):
            raise CaosError(f"{error}; the named games are {', '.join(NAMED_GAMES)}") from error
        raise
    with naming(files.shown(path)):
        text = parsing.decode(data)
        if not text.strip():
            raise CaosError("the file is empty")
        return parsing.parse(text, expect_json=Path(path).suffix.lower() == ".json")


def load_game(path: PathLike | None = None, **overrides: Any) -> Game:
    """The game in a file, a named game, or the default game, with some keys changed.

    `None` changes nothing. A table without a `kind`, as in `mechanism={"p": 0.5}`, changes just
    those fields.
    """
    whole, fields = dotted(overrides)
    flags = inputs.table("key", whole, GAME_KEYS)
    flags = {key: value for key, value in flags.items() if value is not None} | fields
    if path is None:
        return Game(**overridden({}, flags))
    table = read_table(path)
    with naming(files.shown(path)):
        keys = _game_keys(table)
    try:
        return Game.from_dict(overridden(keys, flags))
    except CaosError as error:
        source = files.shown(path)
        if flags and str(error) != _fault(keys):
            source += " with " + " ".join(_flag(key, value) for key, value in flags.items())
        raise type(error)(f"{source}: {error}") from error


def overridden(keys: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """A game's keys with the flags' values in their place. Both are spelled as `GAME_KEYS` are.

    A flag may be a field, such as `mechanism.p`. One that names the table's own kind keeps it.
    """
    whole, fields = dotted(flags)
    merged = _with_prior(keys, whole)
    for key, registry in PARTS.items():
        table, flag = keys.get(key), whole.get(key)
        if isinstance(table, Mapping) and isinstance(flag, str | type):
            with suppress(CaosError):  # The flag may be there because the file's kind is unknown.
                if registry.find(flag) is registry.find(split(table)[0]):
                    merged[key] = table
    return with_fields(merged, fields)


def _with_prior(keys: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**keys, **flags}
    table = keys.get("prior")
    if not isinstance(table, Mapping) or not flags.keys() & {"prior", "arms"}:
        return merged
    if not isinstance(flags.get("prior", ""), str | type):
        return merged
    kind, fields = prior_fields(table)
    if "arms" in flags:
        fields.pop("arms", None)
    if PRIORS.find(flags.get("prior", kind)) is kind:
        merged["prior"] = {"kind": kind, **fields}
    elif "arms" in fields:
        merged["arms"] = fields["arms"]  # It has a flag of its own, which was not given.
    return merged


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Say in front of any error where the bad input came from."""
    try:
        yield
    except CaosError as error:
        raise type(error)(f"{source}: {error}") from error


def _game_keys(table: dict[str, Any]) -> dict[str, Any]:
    """The file's keys, respelled. A file of another sort is told apart from a misspelt key."""
    spelled = {inputs.spelling(key): value for key, value in table.items()}
    if "version" in spelled and spelled["version"] != GAME_VERSION:
        Game.from_dict({"version": spelled["version"]})  # A newer file may have newer keys.
    for key in _SWEEP_KEYS:
        if isinstance(spelled.get(key), dict | list):
            raise CaosError(
                f"{key!r} is a key of sweep files, not of games; run `caos sweep` on it"
            )
    if isinstance(spelled.get("game"), dict):
        raise CaosError("unknown key 'game'; a game file has the game's keys at its top level")
    for key in _PRIOR_KEYS:
        if key in spelled:
            raise CaosError(f"unknown key {key!r}; it belongs in the [prior] table")
    keys = inputs.table("key", table, [*GAME_KEYS, "version"])
    for key, value in keys.items():
        if inputs.is_list(value):
            raise CaosError(f"{key} takes one value, not a list; `caos sweep` runs several games")
    check_strays(keys)
    if "name" in keys and keys["name"] is None:
        del keys["name"]
    return keys


def check_strays(keys: Mapping[str, Any]) -> None:
    """In TOML, a key added at the end of the file lands in the last table."""
    for table in TABLES:
        kind, fields = split(keys.get(table))
        for key in GAME_KEYS:
            given = [name for name in fields if inputs.spelling(str(name)) == inputs.spelling(key)]
            if given and not _has_field(table, kind, key):
                raise CaosError(f"{key} is inside the [{table}] table; move it above")


def _has_field(table: str, kind: object, name: str) -> bool:
    try:
        if table in PARTS:
            return name in keywords(PARTS[table].find(kind))
        prior_fields({"kind": kind, name: None})
    except CaosError:
        return table in PARTS or name == "arms"  # An unknown kind has an error of its own.
    return True


def _fault(keys: Mapping[str, Any]) -> str | None:
    try:
        Game.from_dict(keys)
    except CaosError as error:
        return str(error)
    return None


def _flag(key: str, value: object) -> str:
    flag = f"--set {key}=" if "." in key else f"--{key.replace('_', '-')} "
    return flag + inputs.quoted(value)
