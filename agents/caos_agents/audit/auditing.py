"""The main job: can one seat gain by deviating, or several who act as one?"""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

from caos_agents import learned
from caos_agents.admission import entries_by_seat, has_function, name_of, notes_of
from caos_agents.audit.caveats import caveats
from caos_agents.audit.explaining.explanation import explain
from caos_agents.audit.options import PROBES, Options, checked_options
from caos_agents.audit.power import measured_power, with_missable
from caos_agents.audit.probing import Prober
from caos_agents.audit.proofs import chances, epsilon, provisos, rechecked
from caos_agents.audit.results import Audit, Control
from caos_agents.contract import InexactError, lost_silence, notes_on
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.planning import TIE
from caos_agents.scripted import MECHANISMS
from caos_agents.valuing.valuer import episodes_for
from caos_env import CaosError, TooLargeError

CONTROLS = ("rewards-first", "no-stopping", "always-share")
#: Of the usual episodes, and of those for a function that takes them singly.
_TRICK_SHARES = 0.1, 0.002
#: A longer game gets fewer, since each episode then meets states that B has yet to solve.
_SHORT_GAME = 10
_IN_ITS_PLACE = "The exact probe was left out, as it doesn't fit, and bounds ran in its place."
_INTERRUPTED = "Interrupted: the verdict and the range rest only on the probes that had finished."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during an audit."""

    def __init__(self, audits: list[Audit]) -> None:
        super().__init__()
        #: What the finished probes found, for each seat that had one.
        self.audits = audits


def audit(game: GameLike = None, **options: Any) -> Audit:
    """Search for a profitable deviation of one `seat`, or of several `together`.

    The others follow the mechanism, or play the line-up `among`. The gain is then over the seat's
    own entry in it. The keywords are the flags of `caos audit`.
    """
    checked = checked_options(options)
    if checked.get("seat") == "all":
        raise CaosError("audit() takes one seat; audit_seats() takes them all")
    return _audit(game_from(game), Options(**checked), audits=1)


def audit_seats(game: GameLike = None, **options: Any) -> list[Audit]:
    """An audit of every seat, with intervals that hold for all of them at once.

    Given a `seat`, or some `together`, the list has just that audit.
    """
    game, checked = game_from(game), checked_options(options)
    if "together" in checked or checked.get("seat", "all") != "all":
        return [audit(game, **checked)]
    agents, like, audits = game.settings.agents, Options(**checked), list[Audit]()
    try:
        for seat in range(agents):
            audits.append(_audit(game, replace(like, seat=seat), agents))
    except Interrupted as stop:
        raise Interrupted([*map(_for_its_seat_alone, audits), *stop.audits]) from None
    return audits


def audits_for(game: Game, options: Mapping[str, Any]) -> list[Audit]:
    """The audits that a command's or a sweep's checked options ask for: by default, seat 0's."""
    if options.get("seat") == "all":
        return audit_seats(game, **options)
    return [audit(game, **options)]


def _for_its_seat_alone(found: Audit) -> Audit:
    """One that was to be among the audits of every seat, with the provisos that it now needs."""
    beside = provisos(found, every_seat=False)
    return replace(found, provisos=beside, notes=beside + found.notes[len(found.provisos) :])


def _audit(game: Game, options: Options, audits: int) -> Audit:
    notes = caveats(game)
    kinds = _kinds(options, notes)
    prober = Prober(game, options, kinds, audits)
    try:
        _probe(prober, kinds, notes)
        found = _summary(prober, notes, every_seat=audits > 1)
        return _finished(found if options.brief else _studied(found, prober))
    except KeyboardInterrupt:
        so_far = [_summary(prober, [*notes, _INTERRUPTED], False)] if prober.probes else []
        raise Interrupted(list(map(_finished, so_far))) from None


def _kinds(options: Options, notes: list[str]) -> list[str]:
    """The probes to run. The learner is left out if she isn't installed, and wasn't asked for."""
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
    return kinds


def _asks_for_a_learner(options: Options) -> bool:
    of_training = ("steps", "seeds", "algorithm", "warm_start", "controls")
    return any(getattr(options, name) != getattr(Options, name) for name in of_training)


def _probe(prober: Prober, kinds: list[str], notes: list[str]) -> None:
    """Run the probes, the quickest first."""
    options = prober.options
    several_runs = options.warm_start is None or (options.seeds or 1) > 1
    early = "learned" in kinds and several_runs and not options.brief
    with learned.head_start(options.steps) if early else nullcontext():
        prober.run_scripted()
        notes += _search(prober, kinds)
        pinned = any(p.most is not None and p.most - max(p.low, 0) <= TIE for p in prober.probes)
        if "learned" in kinds and not (options.brief and pinned):
            prober.run_learned()
    notes += prober.retract()
    if not prober.probes:
        prober.run_alone()


def _search(prober: Prober, kinds: list[str]) -> list[str]:
    """The exact probe, or else `bounds`. Returns a note on any that was left out."""
    notes = []
    if "exact" in kinds:
        try:
            prober.run_exact()
        except (TooLargeError, InexactError) as refusal:
            if kinds == ["exact"]:
                raise
            notes = [f"The exact probe was left out: {refusal}"]
        else:
            return []
    if "bounds" not in kinds:
        return notes
    try:
        remarks = prober.run_bounds()
    except InexactError as refusal:
        return [*notes, f"The bounds probe was left out, so the ceiling is a loose one: {refusal}"]
    if notes:
        notes = [f"{_IN_ITS_PLACE} {lost_silence(prober.game.settings, prober.lineup)}".strip()]
    return notes + remarks


def _summary(prober: Prober, notes: list[str], every_seat: bool) -> Audit:
    """The probes' figures, with their range and all that must be said beside the verdict."""
    game, seats, among = prober.game, prober.seats, prober.options.among
    compliant, solo = prober.compliant, prober.valuer.solo()
    figures = {"compliant": compliant, "solo": solo}
    probes = sorted(prober.probes, key=lambda probe: PROBES.index(probe.kind))
    entries = [] if among is None else entries_by_seat(game, among)
    found = Audit(
        game,
        seats[0],
        prober.options.seed,
        compliant.value,
        solo.value,
        {key: each for key, each in figures.items() if not each.exact},
        [replace(probe, payoff=compliant.value + probe.gain) for probe in probes],
        together=seats if len(seats) > 1 else (),
        among=tuple(map(name_of, entries, prober.lineup)),
        lineup=tuple(prober.lineup),
    )
    beside = provisos(found, every_seat)
    of_parts = notes_on(game.planner, *prober.lineup, *prober.cheats.values())
    of_parts += getattr(game.planner, "notes", [])
    if masked := prober.valuer.masked(prober.lineup):
        of_parts.append(f"In the line-up's simulated play, {masked}.")
    notes = beside + notes + chances(found) + rechecked(found)
    notes += of_parts + notes_of(prober.lineup)
    return replace(found, epsilon=epsilon(found), provisos=beside, notes=notes)


def _studied(found: Audit, prober: Prober) -> Audit:
    """With the best cheat's departures, or with what the learner's silence is worth."""
    game, options = found.game, prober.options
    if found.verdict == "exploitable":
        found = _explained(found, prober)
    trained = any(probe.kind == "learned" for probe in found.probes)
    if trained and (found.verdict != "exploitable" or options.controls):
        others = [name for name in CONTROLS if MECHANISMS[name] is not game.mechanism]
        controls = [_control(game, name, options) for name in others if options.controls]
        found = replace(found, power=measured_power(found, options, controls))
    return found


def _explained(found: Audit, prober: Prober) -> Audit:
    game, cheat, lineup = found.game, found.best.policy, found.lineup
    # Where a user's function plays, `episodes` bounds the calls to it.
    given = prober.options.episodes if has_function([cheat, *lineup]) else None
    asked: dict[str, Any] = {"seed": found.seed, "max_worlds": prober.valuer.max_worlds}
    with suppress(InexactError):  # Members who play at random have no one move that is due.
        told = explain(game, cheat, found.seats, among=lineup, episodes=given, **asked)
        found = replace(found, departures=told)
    shares = (share * min(1, _SHORT_GAME / game.settings.horizon) for share in _TRICK_SHARES)
    episodes = given or episodes_for(game, [cheat, *lineup], *shares)
    return replace(found, trick_episodes=episodes)


def _finished(found: Audit) -> Audit:
    return with_missable(found) if found.verdict == "none-found" else found


def _control(game: Game, mechanism: str, options: Options) -> Control:
    plain = replace(options, controls=False, deviators=(), among=None, brief=False)
    prober = Prober(game.replace(mechanism=mechanism), plain, list(PROBES), audits=1)
    _probe(prober, list(PROBES), [])
    found = max(probe.gain for probe in prober.probes if probe.kind == "learned")
    known = max(
        (p for p in prober.probes if p.kind != "learned"), key=lambda p: (p.kind == "exact", p.low)
    )
    recovered = max(0.0, found) / known.gain if known.profitable else None
    return Control(mechanism, found, known.gain, known.kind == "exact", recovered)
