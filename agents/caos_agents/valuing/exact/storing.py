"""A searched response in a file: one line of JSON, and then its tables as plain NumPy arrays."""

import hashlib
import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from caos_agents.files import PathLike, read_bytes, shown, write_atomically
from caos_agents.game import Game
from caos_agents.gamefile import naming
from caos_agents.scripted import Policy
from caos_agents.valuing.exact.alone import ByThemselves
from caos_agents.valuing.exact.pooled.response import Choices, PooledResponse
from caos_agents.valuing.exact.response import Ends, Lookup, ResponsePolicy, Stage
from caos_env import CaosError
from caos_env.arrays import Array
from caos_env.support import inputs

RESPONSE_VERSION = 1
_KEY = "caos-response"
_MOST_BYTES = 2**31


def save_response(policy: Policy, path: PathLike) -> None:
    """Write the file whole, or not at all."""
    assert isinstance(policy, ResponsePolicy | PooledResponse)
    record: dict[str, Any] = {_KEY: RESPONSE_VERSION, "game": policy.game.to_dict(defaults=True)}
    arrays: list[Array] = []
    if isinstance(policy, PooledResponse):
        if policy.mechanism is not policy.game.compliant:
            raise CaosError(
                "this response builds on a mechanism that isn't its game's, and a file can't hold "
                "that; search in game.replace(mechanism=...) instead"
            )
        record |= {"seats": [policy.seat], "rounds": len(policy.choices)}
        arrays += [array for lookup, *rest in policy.choices for array in (*lookup, *rest)]
    else:
        has = [[each.actions is not None, each.ends is not None] for each in policy.stages]
        record |= {"seats": policy.seats, "counted": policy.by_themselves.counted, "stages": has}
        for edges, children, actions, best, ends, _ in policy.stages:
            arrays += [
                *edges,
                children,
                best,
                *([] if actions is None else [actions]),
                *(ends or ()),
            ]
    tables = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(tables, array, allow_pickle=False)
    record["sha256"] = _digest(record, tables.getvalue())
    write_atomically(path, json.dumps(record).encode() + b"\n" + tables.getvalue())


def is_response(path: PathLike) -> bool:
    """Whether it is a regular file that begins as a saved response does."""
    start = f'{{"{_KEY}"'.encode()
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            return file.seekable() and file.read(len(start)) == start
    except (OSError, ValueError):
        return False


def load_response(path: PathLike, game: Game) -> Policy:
    """The response in a file. Where its tables say nothing, it follows this game's mechanism."""
    head, _, tables = read_bytes(path, _MOST_BYTES).partition(b"\n")
    with naming(shown(path)):
        try:
            record = json.loads(head)
            if (version := inputs.whole("version", record[_KEY], 1, 2**31)) > RESPONSE_VERSION:
                raise CaosError(f"this is a version {version} response; upgrade caos to read it")
            if record.pop("sha256") != _digest(record, tables):
                raise CaosError("the response is damaged: it doesn't match its checksum")
            _check_game(record, game)
            return _response(record, _arrays(tables), game)
        except CaosError:
            raise
        except (KeyError, TypeError, ValueError, MemoryError, RecursionError) as error:
            raise CaosError("the response is damaged") from error


def _check_game(record: dict[str, Any], game: Game) -> None:
    """A tree needs only the same environment. Pooled tables build on the mechanism's plans."""
    made, asked = record["game"], json.loads(json.dumps(game.to_dict(defaults=True)))
    keys = {*made, *asked} - {"name"}
    if "stages" in record:
        keys -= {"mechanism", "team", "efficient", "explore_rounds"}
    if differing := sorted(key for key in keys if made.get(key) != asked.get(key)):
        was, now = (
            ", ".join(f"{key} {inputs.quoted(side.get(key))}" for key in differing)
            for side in (made, asked)
        )
        raise CaosError(f"the response is to a game with {was}, and this one has {now}")


def _response(record: dict[str, Any], arrays: Iterator[Array], game: Game) -> Policy:
    def take(count: int) -> list[Array]:
        return [next(arrays) for _ in range(count)]

    seats = game.checked_seats(record["seats"])
    if "rounds" in record:
        choices = [Choices(Lookup(*take(4)), *take(5)) for _ in range(record["rounds"])]
        return PooledResponse(game, game.compliant, seats[0], choices)
    stages = []
    for has_actions, has_ends in record["stages"]:
        edges, (children, best) = Lookup(*take(4)), take(2)
        actions, ends = take(1)[0] if has_actions else None, Ends(*take(3)) if has_ends else None
        stages.append(Stage(edges, children, actions, best, ends))
    alone = ByThemselves(game.planner, len(seats), room=np.inf if record["counted"] > 1 else 0)
    return ResponsePolicy(game, stages, dict.fromkeys(seats, game.compliant), alone)


def _arrays(tables: bytes) -> Iterator[Array]:
    stream = io.BytesIO(tables)
    while True:
        yield np.lib.format.read_array(stream, allow_pickle=False)


def _digest(record: dict[str, Any], tables: bytes) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode() + tables).hexdigest()
