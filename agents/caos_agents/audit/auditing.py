"""The main job: can one seat gain by deviating, or several who act as one?"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from caos_agents import learned
from caos_agents.audit.caveats import caveats
from caos_agents.audit.explaining.explanation import explain
from caos_agents.audit.options import PROBES, Options, checked_options, deviating_seats
from caos_agents.audit.payoffs.pact_scoring import PactScorer
from caos_agents.audit.payoffs.scoring import Scorer
from caos_agents.audit.power import measured_power, with_missable
from caos_agents.audit.results import Audit, Control, Probe
from caos_agents.contract import notes_on
from caos_agents.game import Game
from caos_agents.planning import TIE
from caos_agents.scenarios import find_policy, unused_name
from caos_agents.scripted import MECHANISMS, Policy
from caos_agents.scripted.pact import BreakAway
from caos_agents.valuing.exact.search import best_response
from caos_agents.valuing.exact.worlds import InexactError
from caos_agents.valuing.known_values import proved_bound
from caos_env import CaosError, TooLargeError

CONTROLS = ("rewards-first", "no-stopping", "always-share")
_KINDS_OF_START = 2


def audit(game: Game | None = None, **options: Any) -> Audit:
    """Search for a profitable deviation of one `seat`, or of several `together`.

    The keywords are the flags of `caos audit`.
    """
    checked = checked_options(options)
    if checked.get("seat") == "all":
        raise CaosError("audit() takes one seat; audit_seats() takes them all")
    return _audit(game or Game(), Options(**checked), audits=1)


def audit_seats(game: Game | None = None, **options: Any) -> list[Audit]:
    """An audit of every seat, with intervals that hold for all of them at once.

    Given a `seat`, or some `together`, the list has just that audit.
    """
    game, checked = game or Game(), checked_options(options)
    if "together" in checked or checked.get("seat", "all") != "all":
        return [audit(game, **checked)]
    agents, like = game.settings.agents, Options(**checked)
    return [_audit(game, replace(like, seat=seat), agents) for seat in range(agents)]


def audits_for(game: Game, options: Mapping[str, Any]) -> list[Audit]:
    """The audits that a command's or a sweep's checked options ask for: by default, seat 0's."""
    if options.get("seat") == "all":
        return audit_seats(game, **options)
    return [audit(game, **options)]


def _audit(game: Game, options: Options, audits: int) -> Audit:
    found, scorer = _probed(game, options, audits)
    if found.verdict == "exploitable":
        told = explain(
            game, found.best.policy, found.seats, seed=options.seed, max_worlds=scorer.max_worlds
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


def _probed(game: Game, options: Options, audits: int) -> tuple[Audit, Scorer]:
    """The audit with its probes, and nothing yet said of them."""
    seats, notes = deviating_seats(game, options), caveats(game)
    together = seats if len(seats) > 1 else ()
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

    cheats = _built_in(game, together) if "scripted" in kinds else {}
    _add_users_cheats(game, options, cheats)
    among = audits * (len(cheats) + _KINDS_OF_START * ("learned" in kinds))
    scorer = (PactScorer if together else Scorer)(game, options, max(among, 1))
    several_runs = "learned" in kinds and (options.warm_start is None or (options.seeds or 1) > 1)
    with learned.head_start(options.steps) if several_runs else nullcontext():
        exact = _exact_probe(scorer, notes, alone=kinds == ["exact"]) if "exact" in kinds else []
        probes = [scorer.probe("scripted", name, policy) for name, policy in cheats.items()]
        probes += _learned_probes(scorer) if "learned" in kinds else []

    figures = {"compliant": scorer.compliant, "solo": scorer.solo()}
    intervals = {key: each for key, each in figures.items() if each.low < each.high}
    compliant, solo = (each.value for each in figures.values())
    found = Audit(game, seats[0], options.seed, compliant, solo, intervals, probes + exact)
    notes += notes_on(game.planner, game.compliant, *cheats.values())
    return replace(found, notes=notes, together=together), scorer


def _asks_for_a_learner(options: Options) -> bool:
    of_training = ("steps", "seeds", "algorithm", "warm_start", "controls")
    return any(getattr(options, name) != getattr(Options, name) for name in of_training)


def _built_in(game: Game, together: tuple[int, ...]) -> dict[str, Policy]:
    """In a pact, every member plays a lone cheat's policy, or they all break away."""
    cheats: dict[str, Policy] = {name: game.deviator(name) for name in game.deviator_names()}
    if together:
        cheats[unused_name("break-away", cheats)] = BreakAway(game.planner, together)
    return cheats


def _add_users_cheats(game: Game, options: Options, cheats: dict[str, Policy]) -> None:
    for given in options.deviators:
        named = type(given) if isinstance(given, Policy) else given
        name = getattr(named, "__name__", str(named))
        if not (isinstance(given, str) and name in cheats):
            cheats[unused_name(name, cheats)] = policy = find_policy(game, given)
            # A pact in the wrong seats is refused before any work.
            game.profile(dict.fromkeys(deviating_seats(game, options), policy))


def _learned_probes(scorer: Scorer) -> list[Probe]:
    options = scorer.options
    learners = learned.search(
        scorer.game,
        together=scorer.seats,
        steps=options.steps,
        seed=options.seed,
        seeds=options.seeds,
        algorithm=options.algorithm,
        warm_start=options.warm_start,
    )
    probes = [scorer.probe("learned", each.name, each.policy) for each in learners]
    return [
        replace(probe, curve=tuple(each.curve), margins=tuple(each.margins))
        for probe, each in zip(probes, learners, strict=True)
    ]


def _exact_probe(scorer: Scorer, notes: list[str], alone: bool) -> list[Probe]:
    try:
        best = best_response(scorer.game, scorer.seats, max_worlds=scorer.options.max_worlds)
        probe = scorer.exact_probe(best)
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
    probes = _probed(game.replace(mechanism=mechanism), plain, audits=1)[0].probes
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
    # The proof is about one who deviates alone.
    high = None if found.together else proved_bound(found.game, found.seat, found.seed)
    return {"low": low, "high": high}
