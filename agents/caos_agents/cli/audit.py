"""`caos audit`."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.options import Batched, Factored, Flat, Json, Seed, import_named, takes_game
from caos_agents.cli.output import INTERRUPTED, about, print_json, print_table, say, signed

if TYPE_CHECKING:
    from caos_agents.audit import Audit, Estimate, Probe
    from caos_agents.audit.results import Power
    from caos_agents.game import Game

FOUND_A_GAIN = 1
_MOST_SPLITS = 4
_WORST_FIRST = ("exploitable", "none-found", "equilibrium")


Among = Annotated[
    list[str] | None,
    typer.Option(
        metavar="POLICY",
        help="What every seat plays in place of the mechanism. Give it once for each seat to mix "
        "policies, or as SEAT=POLICY for just some.",
    ),
]
Together = Annotated[
    str | None,
    typer.Option(metavar="N,N|all", help="Seats that deviate as one, and pool all they see."),
]
MaxWorlds = Annotated[int | None, typer.Option(help="The budget of the probes exact and bounds.")]


def reader(game: "Game", batched: bool, flat: bool, factored: bool | None) -> Callable[[str], Any]:
    """Imports what a policy's name needs, and admits a function in the form that the flags give."""
    from caos_agents.admission import admit, has_function

    @cache
    def read(name: str) -> Any:
        import_named([], [name])
        if not (batched or flat or factored is not None):
            return name
        policy = admit(game, name, batched=batched, flat=flat, factored=factored)
        return policy if has_function([policy]) else name

    return read


def line_up(among: list[str] | None, read: Callable[[str], Any]) -> Any:
    """What `--among` was given, as a line-up."""
    from caos_agents.support.parsing import unique_keys
    from caos_env import CaosError

    if not among:
        return None
    placed = [
        (found[1], found[2]) for each in among if (found := re.fullmatch(r"(\d+)=(.+)", each))
    ]
    if 0 < len(placed) < len(among):
        raise CaosError("give every --among a seat, as in 1=solo, or give none of them one")
    if placed:
        return unique_keys([(seat, read(policy)) for seat, policy in placed])
    return list(map(read, among)) if len(among) > 1 else read(among[0])


def _learner(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The learner")


@takes_game
def audit(
    game: "Game",
    probes: Annotated[
        str | None,
        typer.Option(
            metavar="KINDS", help="Any of scripted,learned,exact,bounds (default: all that fit)."
        ),
    ] = None,
    seat: Annotated[
        str | None, typer.Option(metavar="N|all", help="The seat that deviates (default 0).")
    ] = None,
    together: Together = None,
    among: Among = None,
    deviator: Annotated[
        list[str] | None,
        typer.Option(metavar="POLICY", help="Also try this policy, in any form."),
    ] = None,
    scoring: Annotated[
        str, typer.Option(help="exact, simulation, or auto: exact where the game tree fits.")
    ] = "auto",
    episodes: Annotated[int | None, typer.Option(help="Episodes for each simulated score.")] = None,
    max_worlds: MaxWorlds = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Find the range, and skip the explanation.")
    ] = False,
    steps: Annotated[int | None, _learner("The most training steps in a run.")] = None,
    seeds: Annotated[int | None, _learner("Runs for each kind of start.")] = None,
    algorithm: Annotated[str, _learner("maskable-ppo, recurrent-ppo or dqn.")] = "maskable-ppo",
    warm_start: Annotated[
        bool | None,
        _learner("Start by complying, or not (default: both).", "--warm-start/--scratch"),
    ] = None,
    controls: Annotated[
        bool, _learner("Also train against broken mechanisms, to measure its power.", "--controls")
    ] = False,
    batched: Batched = False,
    flat: Flat = False,
    factored: Factored = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Store the results and learned policies.")
    ] = None,
    fail_on_gain: Annotated[
        bool, typer.Option("--fail-on-gain", help="Exit with 1 if a cheat pays.")
    ] = False,
    json: Json = False,
) -> None:
    """Search for a profitable deviation, and compare its payoff with complying."""
    flags = dict(locals())
    from caos_agents.audit import AUDIT_OPTIONS, checked_options
    from caos_agents.audit.auditing import Interrupted, audits_for

    read = reader(game, batched, flat, factored)
    flags |= {"deviators": list(map(read, deviator or [])), "among": line_up(among, read)}
    options = checked_options({key: flags[key] for key in AUDIT_OPTIONS})
    if out is not None:
        from caos_agents import experiments

        experiments.check_folder(out)
    every_seat = options.get("seat") == "all"
    try:
        audits = audits_for(game, options)
    except Interrupted as stop:
        if stop.audits:
            _print(stop.audits, every_seat, json)
        raise typer.Exit(INTERRUPTED) from None
    try:
        if out is not None:
            experiments.save_audit(out, audits)
    finally:  # Neither a full disk nor a closed pipe may cost the other copy.
        _print(audits, every_seat, json)
    if fail_on_gain and _worst(audits).verdict == "exploitable":
        raise typer.Exit(FOUND_A_GAIN)


def _worst(audits: list["Audit"]) -> "Audit":
    return min(audits, key=lambda each: (_WORST_FIRST.index(each.verdict), -each.best.gain))


def _print(audits: list["Audit"], every_seat: bool, json: bool) -> None:
    worst = _worst(audits)
    if json:
        seats = {"seats": [each.to_dict() for each in audits]} if every_seat else {}
        print_json(worst.to_dict() | seats)
        return
    say(worst.game.describe())
    if worst.among:
        say(f"The line-up, by seat: {', '.join(worst.among)}.")
    for each in audits:
        _print_audit(each)
    if len(audits) == worst.game.settings.agents > 1:
        say("", f"Verdict over all seats: {worst.verdict}.")


def _print_audit(found: "Audit") -> None:
    from caos_agents.audit.ranges import keeping, range_in_words

    compliant, solo = (
        about(*found.intervals.get(key, [value] * 3))
        for key, value in (("compliant", found.compliant), ("solo", found.solo))
    )
    pays = f"{keeping(found.among)} pays {compliant}" + " each, on average" * bool(found.together)
    say("", f"{found.who.capitalize()}: {pays}; alone, {solo}.")
    print_table(
        ("probe", "name", "payoff", "gain", "95% interval"), map(_row, found.probes), left=2
    )
    say(f"Verdict: {found.verdict}. {_reason(found)}", *found.provisos)
    say(range_in_words(found.epsilon or {}, found.epsilon_share, found.among))
    if found.together:
        _print_split(found)
    due = "her own policy" if found.among else "the mechanism"
    _print_list(f"Where {found.best.name} first departs from {due}:", found.cheat)
    _print_list("The whole trick, on its most valuable line:", found.trick)
    if found.power is not None:
        say(*_power_lines(found.power, found.compliant))
    say(*found.notes[len(found.provisos) :])


def _print_list(title: str, sentences: list[str]) -> None:
    if sentences:
        say("", title, *(f"  - {sentence}" for sentence in sentences))


def _print_split(found: "Audit") -> None:
    """Each seat's gain by the probes that pay."""
    if paying := [probe for probe in found.probes if probe.profitable]:
        paying.sort(key=lambda probe: (probe is not found.best, -probe.gain))
        del paying[_MOST_SPLITS:]
        rows = [
            (
                f"agent {seat}",
                "member" if seat in found.together else "outsider",
                *map(_gain, gains),
            )
            for seat, gains in enumerate(zip(*(probe.by_seat for probe in paying), strict=True))
        ]
        print_table(("gain of", "", *(probe.name for probe in paying)), rows, left=2)
    say(*found.split)


def _gain(estimate: "Estimate") -> str:
    gain, low, high = estimate
    return signed(gain) + (f" ± {(high - low) / 2:.4f}" if low < high else "")


def _row(probe: "Probe") -> tuple[str, ...]:
    interval = "exact" if probe.exact else f"{signed(probe.low)} to {signed(probe.high)}"
    return probe.kind, probe.name, f"{probe.payoff:.4f}", signed(probe.gain), interval


def _reason(found: "Audit") -> str:
    if found.verdict == "exploitable":
        each = " a member, on average" if found.together else ""
        return f"The best cheat found gains {signed(found.best.gain)}{each}."
    if found.verdict == "equilibrium":
        exact = any(probe.kind == "exact" for probe in found.probes)
        proof = "the exact best response" if exact else "the proved ceiling"
        return f"No probe gains, and {proof} shows that no policy can."
    return "No probe surely gains. That is not a proof that no cheat pays."


def _power_lines(power: "Power", compliant: float) -> list[str]:
    lines = []
    for name, shortfall in power.shortfalls.items():
        share = f" ({shortfall / compliant:.2%})" if compliant > 0 else ""
        if name in power.failed:
            lines.append(f"{name} failed: it ended {shortfall:.4f}{share} below not cheating.")
        else:
            lines.append(f"{name} came within {shortfall:.4f}{share} of the compliant payoff.")
    if shares := [f"{each.recovered:.0%} of {each.gain:.3g}" for each in power.planted]:
        lines.append(f"Of gains planted in this game, it recovered {', '.join(shares)}.")
    for each in power.controls:
        known = f"{'the exact' if each.exact else 'a known'} {signed(each.known_gain)}"
        share = "no gain is known" if each.recovered is None else f"{each.recovered:.0%} of {known}"
        lines.append(f"Against {each.mechanism} it gained {signed(each.learned_gain)}: {share}.")
    return lines
