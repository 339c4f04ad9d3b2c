"""The named games. A name's keys never change: another game gets another version."""

import copy
import inspect
from typing import Any

from caos_env.settings import Settings
from caos_env.support import inputs

_NEEDLE = {"kind": "needle", "high": 0.9, "low": 0.1}
#: Spelled out, so that no later change of a default can reach a named game.
_RULES = {"relay": "bundled", "forgery": False, "signed": True, "team": "ucb", "mechanism": "caos"}
_GAMES: dict[str, dict[str, Any]] = {
    "small-v0": {"agents": 3, "horizon": 4, "prior": _NEEDLE | {"arms": 3}},
    "default-v0": {"agents": 3, "horizon": 6, "prior": _NEEDLE | {"arms": 3}},
    "wide-v0": {"agents": 3, "horizon": 4, "prior": _NEEDLE | {"arms": 6}},
    "noisy-v0": {
        "agents": 2,
        "horizon": 5,
        "prior": _NEEDLE | {"arms": 3},
        "tell_cost": 0.02,
        "loss": 0.1,
    },
    "large-v0": {
        "agents": 5,
        "horizon": 50,
        "prior": {"kind": "uniform", "arms": 10},
        "approximate": True,
    },
    "good-news-v0": {
        "agents": 3,
        "horizon": 8,
        # Arm 0 pays 0.3 for sure. Arm 1 pays 1 half the time if it is good, and never if it is bad.
        "prior": {
            "kind": "categorical",
            "values": [0, 0.3, 1],
            "instances": [[[0, 1, 0], [0.5, 0, 0.5]], [[0, 1, 0], [1, 0, 0]]],
            "weights": [2, 1],
        },
        "team": "optimal",
    },
}

NAMED_GAMES = tuple(_GAMES)


def is_named(name: object) -> bool:
    """Whether this is the name of a game, however it is spelled."""
    return isinstance(name, str) and inputs.spelling(name) in _GAMES


def named_keys(name: str) -> dict[str, Any]:
    """A named game, as a game file would hold it."""
    name = inputs.one_of("game", name, NAMED_GAMES)
    return _RULES | copy.deepcopy(_GAMES[name]) | {"name": name}


def named_settings(name: str) -> Settings:
    """The part of a named game that the environment plays: not its team or mechanism."""
    known = inspect.signature(Settings).parameters
    return Settings(**{key: value for key, value in named_keys(name).items() if key in known})
