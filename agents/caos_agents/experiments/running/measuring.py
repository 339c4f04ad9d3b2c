"""Works out one cell: the audit, and all else that a report shows, which then solves nothing."""

import json
import tempfile
import time
import traceback
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from caos_agents.audit import Audit, audit_seats, solve
from caos_agents.audit.simulation import usual_episodes
from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.running import episodes, usercode
from caos_agents.experiments.running.rounds import Course
from caos_agents.game import Game
from caos_agents.planning import QUANTITIES, TIE
from caos_agents.scripted import MECHANISMS, play_episode
from caos_env import CaosError, Settings, TooLargeError, load_plugin
from caos_env.registry import loaded_plugins

_ESTIMATED = ("solo", "caos", "obedient", "rounds_together")
#: Curves get this fraction of an audit's episodes, and ten times as many where there is no audit.
_SHARE_FOR_CURVES = 1 / 200
_FEWEST_EPISODES = 200


def run_cell(cell: Cell, plugins: Sequence[str] = ()) -> Outcome:
    """The cell's outcome. If anything goes wrong, that is the outcome."""
    try:
        for module in plugins:
            if module not in loaded_plugins():
                load_plugin(module)
        return _run(cell)
    except CaosError as error:
        return cell.failed(str(error))
    except (Exception, SystemExit) as error:
        return cell.failed(f"{type(error).__name__}: {error}", traceback.format_exc())


def _run(cell: Cell) -> Outcome:
    started, options = time.process_time(), cell.settings["audit"]
    game = _game(json.dumps(cell.settings["game"]))
    code = usercode.code_of(game, options)
    if changed := [
        name for name, wanted in cell.settings["code"].items() if code.get(name) != wanted
    ]:
        raise CaosError(f"{changed[0]} is missing here, or has changed since the sweep began")
    audits = []
    if options is not None:
        audits = audit_seats(game, **{"seat": 0, **options, "seed": cell.settings["seed"]})
    outcome = measure(cell, game, audits)
    outcome.record["cpu_seconds"] = round(time.process_time() - started, 4)
    return outcome


def measure(cell: Cell, game: Game, audits: Sequence[Audit]) -> Outcome:
    """The record of a game and its audits, if it has any."""
    seed = cell.settings["seed"]
    share = _SHARE_FOR_CURVES * (1 if audits else 10)
    count = max(_FEWEST_EPISODES, int(share * usual_episodes(game.settings)))
    values = _values(game, seed if game.approximate else 0, audited=bool(audits))
    complying = Course(game, game.profile(), count, seed)
    alone = Course(game, [MECHANISMS["solo"](game.planner)] * game.settings.agents, count, seed)
    curves = [
        {"measure": "together", "play": "complying", "seat": None, **complying.together()},
        {"measure": "whole", "play": "complying", "seat": None, **complying.together(True)},
    ]
    for seat in [audit.seat for audit in audits] or [0]:
        for play, course in (("complying", complying), ("solo", alone)):
            curves.append({"measure": "regret", "play": play, "seat": seat, **course.regret(seat)})
    stored: list[dict[str, Any]] = []
    policies: dict[str, bytes] = {}
    for audit in audits:
        stored.append(audit.to_dict() | {"best": audit.best.name, "episode": None})
        policies |= _learned_policies(cell, audit, stored[-1]["probes"])
        if audit.verdict == "exploitable":
            curve, stored[-1]["episode"] = _cheat_at_play(audit, complying)
            curves.append({"measure": "regret", "play": "best cheat", "seat": audit.seat, **curve})
    by_round = {"episodes": count, "rounds": complying.rounds, "curves": curves}
    return cell.done({"values": values, "audits": stored, "by_round": by_round}, policies)


@lru_cache(maxsize=1)
def _game(keys: str) -> Game:
    """Neighbouring cells often differ only in seed, and then share the solved planner."""
    return Game.from_dict(json.loads(keys))


@lru_cache(maxsize=1)
def _values(game: Game, seed: int, audited: bool) -> dict[str, Any]:
    """The game's values. Beside an audit they are extras, and give way if they are too large."""
    if game.approximate:
        return solve(game, _ESTIMATED, seed)
    if not audited:
        values = solve(game, [name for name in QUANTITIES if name != "first_best"])
        return values | {"first_best": _first_best(game.settings)}
    try:
        return solve(game)
    except TooLargeError:
        return solve(game, ["solo"])


@lru_cache(maxsize=256)
def _first_best(settings: Settings) -> float | None:
    """The costliest value, and the same for every team."""
    game = Game(agents=settings.agents, horizon=settings.horizon, prior=settings.prior)
    try:
        return float(solve(game, ["first_best"])["first_best"])
    except TooLargeError:
        return None


def _cheat_at_play(audit: Audit, complying: Course) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The best cheat's regret, and the middling one of the episodes in which it paid."""
    game, seat = audit.game, audit.seat
    profile = game.profile({seat: audit.best.policy})
    cheating = Course(game, profile, len(complying.seeds), audit.seed)
    gains = (complying.regrets - cheating.regrets)[:, seat]
    paid = np.flatnonzero(gains > TIE)
    if not len(paid) or not episodes.fits(game.settings):
        return cheating.regret(seat), None
    chosen = paid[np.argsort(gains[paid], kind="stable")[len(paid) // 2]]
    history = play_episode(game.settings, profile, int(complying.seeds[chosen]))
    return cheating.regret(seat), episodes.pack(history) | {"gain": float(gains[chosen])}


def _learned_policies(cell: Cell, audit: Audit, stored: list[dict[str, Any]]) -> dict[str, bytes]:
    """The files of the audit's learners. Each stored probe is told the name of its own."""
    policies = {}
    for number, (probe, entry) in enumerate(zip(audit.probes, stored, strict=True)):
        if probe.kind == "learned":
            name = f"{cell.id}-seat{audit.seat}-{number}.safetensors"
            learned: Any = probe.policy
            with tempfile.TemporaryDirectory() as folder:
                learned.save(Path(folder, name))
                policies[name] = Path(folder, name).read_bytes()
            entry["policy"] = f"policies/{name}"
    return policies
