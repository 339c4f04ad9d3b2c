"""A sweep file, and the cells that it stands for."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from caos_agents.admission import admit, entries_by_seat
from caos_agents.audit import AUDIT_OPTIONS, checked_options
from caos_agents.audit.caveats import value_caveats
from caos_agents.audit.options import Options
from caos_agents.experiments.cells import Cell
from caos_agents.experiments.running.usercode import UserCode
from caos_agents.files import PathLike, shown
from caos_agents.game import GAME_KEYS, Game, value_of, with_fields
from caos_agents.gamefile import PARTS, check_strays, naming, overridden, read_table
from caos_agents.learned import require_learn
from caos_agents.support.parameters import dotted, keywords, split
from caos_env import CaosError, TooLargeError
from caos_env.chance import checked_seed
from caos_env.named import named_keys
from caos_env.support import inputs

MAX_CELLS = 100_000
_CELL_KEYS = ("game", *GAME_KEYS, *AUDIT_OPTIONS)
_FILE_KEYS = ("game", *GAME_KEYS, "version", "seed", "grid", "games", "audit")


class Grid(NamedTuple):
    """A sweep's cells, each once, in the file's order and then by seed."""

    cells: list[Cell]
    code: UserCode
    #: What a reader of their figures must be told.
    notes: list[str]


def read_grid(source: PathLike | Mapping[str, Any], approximate: bool = False) -> Grid:
    """Every cell of a sweep, validated. `source` is a file, or the table that one would hold."""
    if isinstance(source, Mapping):
        return _expand(source, approximate)
    table = read_table(source)
    with naming(shown(source)):
        return _expand(table, approximate)


def _expand(table: Mapping[str, Any], approximate: bool) -> Grid:
    if "version" in table:
        Game.from_dict({"version": table["version"]})  # A newer file may have newer keys.
    base = _base(table)
    axes, games = _axes(base.pop("grid", {})), _games(base.pop("games", [{}]))
    audit = _audit_table(base.pop("audit", {}), base)
    if (count := len(games) * math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise TooLargeError(f"the grid has {count:,} cells; the limit is {MAX_CELLS:,}")
    if both := sorted(axes.keys() & {key for keys in games for key in keys}):
        raise CaosError(f"{both[0]} is both in [grid] and in [[games]]; keep one")
    # Seeds change fastest, so that a game is checked once, and solved once by a worker.
    seeds = [{"seed": checked_seed(seed)} for seed in axes.pop("seed", ())] or [{}]
    cells: dict[str, Cell] = {}
    code, notes = UserCode(), dict[str, None]()
    every = [
        keys | dict(zip(axes, values, strict=True))
        for keys, *values in itertools.product(games, *axes.values())
    ]
    for changes in _where_they_apply(base, every, axes):
        try:
            game = _game(base, changes | ({"approximate": True} if approximate else {}))
            cell = _cell(game, base.get("seed", 0), audit, changes, code)
            notes |= dict.fromkeys(value_caveats(game))
        except CaosError as error:
            where = ", ".join(f"{key} = {inputs.quoted(each)}" for key, each in changes.items())
            raise type(error)(f"with {where}: {error}" if where else str(error)) from error
        seeded = (Cell(cell.settings | seed) for seed in seeds)
        cells |= {each.id: each for each in seeded}
    return Grid(list(cells.values()), code, list(notes))


def _base(table: Mapping[str, Any]) -> dict[str, Any]:
    for key in AUDIT_OPTIONS:
        if key != "seed" and _has(table, key):
            raise CaosError(f"{key} belongs in the [audit] table")
    base = inputs.table("key", table, _FILE_KEYS)
    for key, value in base.items():
        if inputs.is_list(value) and key not in ("games", "grid", "audit"):
            raise CaosError(f"{key} takes one value; a list of them belongs in the [grid] table")
    if isinstance(base.get("game"), Mapping):
        raise CaosError("game takes a named game; a game's own keys go at the top of the file")
    check_strays(base)
    return {key: value for key, value in base.items() if (key, value) != ("name", None)}


def _audit_table(given: object, base: dict[str, Any]) -> dict[str, Any] | None:
    if given is False:
        return None
    table = _table("audit", {} if given is True else given)
    # In TOML, a key added at the end of the file lands in the last table.
    for key in ("game", *GAME_KEYS):
        if _has(table, key):
            raise CaosError(f"{key} is inside the [audit] table; move it to the top of the file")
    options = checked_options(table)
    if "seed" in options and "seed" in base:
        raise CaosError("seed is given twice, at the top and in [audit]")
    return options


def _axes(grid: object) -> dict[str, list[Any]]:
    """Each key's values. `prior.high = [...]` reaches here as a table, or as a key with a dot."""
    table = dict(_table("grid", grid))
    for key, values in list(table.items()):
        kinds, fields = split(values)
        if kinds is not None and isinstance(values, Mapping):
            table |= {key: kinds} | {f"{key}.{name}": each for name, each in fields.items()}
    whole, fields = dotted(table)
    given = inputs.table("grid key", whole, _CELL_KEYS) | fields
    axes = {}
    for key, values in given.items():
        single = isinstance(values, str | int | float) or callable(values)
        axes[key] = [values] if single else inputs.listed(f"the grid's {key}", values)
        if not axes[key]:
            raise CaosError(f"the grid's {key} is an empty list, which leaves no cells")
    return axes


def _games(games: object) -> list[dict[str, Any]]:
    listed = [games] if isinstance(games, Mapping) else inputs.listed("games", games)
    if not listed:
        raise CaosError("games is an empty list, which leaves no cells")
    named = [{"game": each} if isinstance(each, str) else each for each in listed]
    tables = [dotted(_table("each of games", each)) for each in named]
    return [inputs.table("key", whole, _CELL_KEYS) | fields for whole, fields in tables]


def _where_they_apply(
    base: Mapping[str, Any], every: list[dict[str, Any]], axes: Iterable[str]
) -> list[dict[str, Any]]:
    """Vary a parameter only for the kinds that have it, if any has: the rest are baselines."""
    for axis in axes:
        if axis.partition(".")[0] in PARTS and "." in axis:
            lacking = [changes for changes in every if not _takes({**base, **changes}, axis)]
            for changes in lacking if len(lacking) < len(every) else ():
                del changes[axis]
    return every


def _takes(keys: Mapping[str, Any], parameter: str) -> bool:
    part, _, name = parameter.partition(".")
    with suppress(CaosError):  # An unknown kind is refused with its cell.
        return _has(keywords(PARTS[part].find(split(value_of(keys, part))[0])), name)
    return False


def _has(table: Mapping[str, Any], key: str) -> bool:
    return any(inputs.spelling(str(given)) == inputs.spelling(key) for given in table)


def _table(what: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise CaosError(f"{what} must be a table, not {inputs.quoted(value)}")
    return value


def _cell(
    game: Game,
    seed: object,
    audit: Mapping[str, Any] | None,
    changes: Mapping[str, Any],
    code: UserCode,
) -> Cell:
    options = {"seed": seed, **(audit or {})}
    options = checked_options(options | {k: changes[k] for k in AUDIT_OPTIONS if k in changes})
    seed = options.pop("seed", 0)
    if audit is None and options:
        raise CaosError(f"{next(iter(options))} is an option of the audit, but audit is false")
    _check_fit(game, options)
    # Left out, a default gives the same cell as when it is spelled out.
    chosen = {key: each for key, each in options.items() if each not in (getattr(Options, key), [])}
    return Cell(code.settings(game, None if audit is None else chosen) | {"seed": seed})


def _game(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Game:
    keys = {key: value for key, value in base.items() if key not in ("seed", "game")}
    if (name := changes.get("game", base.get("game"))) is not None:
        keys = overridden(named_keys(name), keys)
    keys = overridden(keys, {key: changes[key] for key in GAME_KEYS if key in changes})
    return Game.from_dict(with_fields(keys, dotted(changes)[1]))


def _check_fit(game: Game, options: Mapping[str, Any]) -> None:
    """Refuse now what the audit would refuse later, where that takes no solving."""
    if options.get("seat", "all") != "all":
        game.checked_seat(options["seat"])
    if options.get("together", "all") != "all":
        game.checked_seats(options["together"])
    if "learned" in options.get("probes", ()):
        require_learn()
    elif options.get("controls") and "probes" in options:
        raise CaosError("controls measure the learner, so they need the learned probe")
    among = entries_by_seat(game, options["among"]) if "among" in options else ()
    for given in (*options.get("deviators", ()), *among):
        # Loading a learner takes torch, which only the workers need.
        if not (isinstance(given, str | os.PathLike) and os.path.isfile(given)):  # noqa: PTH113
            with suppress(TooLargeError):  # That fails this cell, and no other.
                admit(game, given)
