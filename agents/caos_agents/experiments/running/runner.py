"""Runs one cell after another, and keeps what neighbouring cells share."""

import json
import time
import traceback
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from caos_agents.audit import solve
from caos_agents.audit.auditing import audits_for
from caos_agents.contract import notes_on
from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.running.measuring import game_values, measure
from caos_agents.experiments.running.parcel import Parcel
from caos_agents.experiments.running.usercode import UserCode
from caos_agents.game import Game
from caos_env import CaosError, Settings, TooLargeError


class Runner:
    """It serves one run of one sweep. By the next, a name may stand for other code."""

    def __init__(self, code: Callable[[], UserCode]) -> None:
        self._code = cache(code)
        # Neighbouring cells often differ only in seed, and then share the solved planner.
        self._game = lru_cache(maxsize=1)(lambda keys: Game.from_dict(json.loads(keys)))
        self._values = lru_cache(maxsize=1)(game_values)
        self._first_best = lru_cache(maxsize=256)(_first_best)

    def run(self, cell: Cell) -> Outcome:
        """The cell's outcome. If anything goes wrong, that is the outcome."""
        try:
            with self._code().in_use(cell.settings["audit"]) as options:
                return self._run(cell, options)
        except CaosError as error:
            return cell.failed(str(error))
        except (Exception, SystemExit) as error:
            return cell.failed(f"{type(error).__name__}: {error}", traceback.format_exc())

    def _run(self, cell: Cell, options: dict[str, Any]) -> Outcome:
        started, seed = time.process_time(), cell.settings["seed"]
        game = self._game(json.dumps(cell.settings["game"]))
        audits = []
        if cell.settings["audit"] is not None:
            audits = audits_for(game, options | {"seed": seed})
        values = self._values(game, seed if game.approximate else 0, bool(audits))
        if not (audits or game.approximate):
            values = values | {"first_best": self._first_best(game.settings)}
        outcome = measure(cell, game, audits, values)
        cheats = (p.policy for each in audits for p in each.probes if p.kind == "scripted")
        outcome.record["notes"] += notes_on(game.planner, game.compliant, *cheats)
        outcome.record["cpu_seconds"] = round(time.process_time() - started, 4)
        return outcome


def serving(parcel: Parcel) -> Callable[..., bytes]:
    """What a worker, here or on a cluster, calls on each cell's settings."""
    runner = Runner(parcel.unpack)
    return lambda settings, *_: runner.run(Cell(settings)).encode()


def _first_best(settings: Settings) -> float | None:
    """The costliest value, and the same for every team and whatever the frictions."""
    game = Game(agents=settings.agents, horizon=settings.horizon, prior=settings.prior)
    try:
        return float(solve(game, ["first_best"])["first_best"])
    except TooLargeError:
        return None
