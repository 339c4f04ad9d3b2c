"""All that a report shows of a cell, so that the report itself solves nothing."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from caos_agents.audit import Audit, solve
from caos_agents.audit.caveats import value_caveats
from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.running import episodes
from caos_agents.experiments.running.rounds import Course
from caos_agents.game import Game
from caos_agents.planning import QUANTITIES
from caos_agents.scripted import MECHANISMS
from caos_agents.valuing.simulation import usual_episodes
from caos_env import Phase, TooLargeError

_ESTIMATED = ("solo", "caos", "obedient", "rounds_together")
#: Curves get this fraction of an audit's episodes, and ten times as many where there is no audit.
_SHARE_FOR_CURVES = 1 / 200
_FEWEST_EPISODES = 200


def measure(cell: Cell, game: Game, audits: Sequence[Audit], values: dict[str, Any]) -> Outcome:
    """The record of a game and its audits, if it has any."""
    seed = cell.settings["seed"]
    share = _SHARE_FOR_CURVES * (1 if audits else 10)
    count = max(_FEWEST_EPISODES, int(share * usual_episodes(game.settings)))
    complying = Course(game, audits[0].seated() if audits else game.profile(), count, seed)
    alone = Course(game, [MECHANISMS["solo"](game.planner)] * game.settings.agents, count, seed)
    curves = [
        {"measure": "together", "play": "complying", "seat": None, **complying.together()},
        {"measure": "whole", "play": "complying", "seat": None, **complying.together(True)},
    ]
    for seat in sorted({seat for audit in audits for seat in audit.seats}) or [0]:
        curves += [_regret(complying, "complying", seat), _regret(alone, "solo", seat)]
    stored: list[dict[str, Any]] = []
    policies: dict[str, bytes] = {}
    for audit in audits:
        stored.append(audit.to_dict() | {"best": audit.best.name, "episode": None})
        policies |= _learned_policies(cell, audit, stored[-1]["probes"])
        if audit.verdict == "exploitable":
            cheating = Course(game, audit.seated(audit.best.policy), count, seed)
            curves += [_regret(cheating, "best cheat", seat) for seat in audit.seats]
            stored[-1]["episode"] = _episode_of_trick(audit)
    by_round = {"episodes": count, "rounds": complying.rounds, "curves": curves}
    results = {"values": values, "audits": stored, "by_round": by_round}
    return cell.done(results | {"notes": value_caveats(game)}, policies)


def game_values(game: Game, seed: int, audited: bool) -> dict[str, Any]:
    """The game's values. Beside an audit they are extras, and give way if they are too large."""
    if game.approximate:
        return solve(game, _ESTIMATED, seed)
    if not audited:
        return solve(game, [name for name in QUANTITIES if name != "first_best"])
    try:
        return solve(game)
    except TooLargeError:
        return solve(game, ["solo"])


def _regret(course: Course, play: str, seat: int) -> dict[str, Any]:
    return {"measure": "regret", "play": play, "seat": seat, **course.regret(seat)}


def _episode_of_trick(audit: Audit) -> dict[str, Any] | None:
    """The episode through which the best cheat is told, and where she first departs in it."""
    settings, trick = audit.game.settings, audit.best_line
    if trick is None or not episodes.fits(settings):
        return None
    number, deeds = next(((n, d) for n, d in enumerate(trick.episode.deeds, 1) if d), (0, []))
    departures = [
        {"round": number, "seat": deed.seat, "deed": deed.words(settings)}
        | {"arm_due": deed.asked if deed.phase is Phase.ACT else None}
        for deed in deeds
        if deed.phase is deeds[0].phase
    ]
    return episodes.pack(trick.episode.history) | {"gain": trick.gain, "departures": departures}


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
