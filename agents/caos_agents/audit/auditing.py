"""The main job: can one seat gain by deviating?"""

from dataclasses import replace
from typing import Any

from caos_agents import learned
from caos_agents.audit.caveats import caveats
from caos_agents.audit.exact.search import best_response
from caos_agents.audit.exact.worlds import InexactError
from caos_agents.audit.explanation import explain
from caos_agents.audit.known_values import proved_bound
from caos_agents.audit.options import PROBES, Options, checked_options
from caos_agents.audit.power import measured_power, with_missable
from caos_agents.audit.results import Audit, Control, Probe
from caos_agents.audit.scoring import Scorer
from caos_agents.contract import notes_on
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scenarios import find_policy, unused_name
from caos_agents.scripted import MECHANISMS, Policy
from caos_env import CaosError, TooLargeError

CONTROLS = ("rewards-first", "no-stopping", "always-share")
_KINDS_OF_START = 2


def audit(game: Game | None = None, **options: Any) -> Audit:
    """Search for a profitable deviation of one seat. The keywords are the flags of `caos audit`."""
    checked = checked_options(options)
    if checked.get("seat") == "all":
        raise CaosError("audit() takes one seat; audit_seats() takes them all")
    return _audit(game or Game(), Options(**checked), seats=1)


def audit_seats(game: Game | None = None, **options: Any) -> list[Audit]:
    """An audit of every seat, with intervals that hold for all of them together."""
    game, checked = game or Game(), checked_options(options)
    agents, wanted = game.settings.agents, checked.pop("seat", "all")
    seats = range(agents) if wanted == "all" else [wanted]
    return [_audit(game, Options(**checked, seat=seat), len(seats)) for seat in seats]


def _audit(game: Game, options: Options, seats: int) -> Audit:
    found, scorer = _probed(game, options, seats)
    if found.verdict == "exploitable":
        told = explain(
            game, found.best.policy, found.seat, seed=options.seed, max_worlds=scorer.max_worlds
        )
        found = replace(found, departures=told)
    trained = any(probe.kind == "learned" for probe in found.probes)
    if trained and (found.verdict != "exploitable" or options.controls):
        others = [name for name in CONTROLS if MECHANISMS[name] is not game.mechanism]
        controls = [_control(game, name, options) for name in others if options.controls]
        found = replace(found, power=measured_power(found, options, controls))
    if game.approximate:
        found = replace(found, epsilon=_epsilon(found))
    return with_missable(found) if found.verdict == "none-found" else found


def _probed(game: Game, options: Options, seats: int) -> tuple[Audit, Scorer]:
    """The audit with its probes, and nothing yet said of them."""
    seat, notes = game.checked_seat(options.seat), caveats(game)
    kinds = list(options.probes or PROBES)
    if options.controls and "learned" not in kinds:
        raise CaosError("controls measure the learner, so they need the learned probe")
    try:
        if "learned" in kinds:
            learned.require_learn()
    except CaosError as missing:
        if options.probes or _asks_for_a_learner(options):
            raise
        kinds.remove("learned")
        notes.append(f"The learned probe was left out: {missing}")

    cheats = _hand_written(game, options, with_built_in="scripted" in kinds)
    among = seats * (len(cheats) + _KINDS_OF_START * ("learned" in kinds))
    scorer = Scorer(game, options, max(among, 1))
    exact = _exact_probe(scorer, notes, alone=kinds == ["exact"]) if "exact" in kinds else []
    probes = [scorer.probe("scripted", name, policy) for name, policy in cheats.items()]
    probes += _learned_probes(scorer) if "learned" in kinds else []

    figures = {"compliant": scorer.compliant, "solo": scorer.solo()}
    intervals = {key: each for key, each in figures.items() if each.low < each.high}
    compliant, solo = (each.value for each in figures.values())
    found = Audit(game, seat, options.seed, compliant, solo, intervals, probes + exact, notes=notes)
    notes += notes_on(game.planner, game.compliant, *cheats.values())
    return found, scorer


def _asks_for_a_learner(options: Options) -> bool:
    of_training = ("steps", "seeds", "algorithm", "warm_start", "controls")
    return any(getattr(options, name) != getattr(Options, name) for name in of_training)


def _hand_written(game: Game, options: Options, with_built_in: bool) -> dict[str, Policy]:
    names = game.deviator_names() if with_built_in else []
    cheats: dict[str, Policy] = {name: game.deviator(name) for name in names}
    for given in options.deviators:
        named = type(given) if isinstance(given, Policy) else given
        name = getattr(named, "__name__", str(named))
        if not (isinstance(given, str) and name in cheats):
            cheats[unused_name(name, cheats)] = find_policy(game, given)
    return cheats


def _learned_probes(scorer: Scorer) -> list[Probe]:
    options = scorer.options
    learners = learned.search(
        scorer.game,
        options.seat,
        steps=options.steps,
        seed=options.seed,
        seeds=options.seeds,
        algorithm=options.algorithm,
        warm_start=options.warm_start,
    )
    return [scorer.probe("learned", each.name, each.policy, each.curve) for each in learners]


def _exact_probe(scorer: Scorer, notes: list[str], alone: bool) -> list[Probe]:
    options = scorer.options
    try:
        best = best_response(scorer.game, options.seat, max_worlds=options.max_worlds)
        probe = scorer.exact_probe("exact", "best-response", best.value, best.policy, ())
    except (TooLargeError, InexactError) as refusal:
        if alone:
            raise
        notes.append(f"The exact probe was left out: {refusal}")
        return []
    if probe.gain < -TIE:
        raise RuntimeError(f"the best response loses {-probe.gain} to complying, which is a bug")
    return [probe]


def _control(game: Game, mechanism: str, options: Options) -> Control:
    plain = replace(options, probes=PROBES, controls=False, deviators=())
    probes = _probed(game.replace(mechanism=mechanism), plain, seats=1)[0].probes
    found = max(probe.gain for probe in probes if probe.kind == "learned")
    known = max(
        (p for p in probes if p.kind != "learned"), key=lambda p: (p.kind == "exact", p.low)
    )
    recovered = max(0.0, found) / known.gain if known.profitable else None
    return Control(mechanism, found, known.gain, known.kind == "exact", recovered)


def _epsilon(found: Audit) -> dict[str, float | None]:
    """Bounds on the most that the seat can gain against approximate agents."""
    low = max(0.0, *(probe.low for probe in found.probes))
    if any(probe.kind == "exact" for probe in found.probes):
        return {"low": low, "high": low}
    return {"low": low, "high": proved_bound(found.game, found.seat, found.seed)}
