"""`caos audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from caos_agents.cli.options import Json, Seed, import_named, takes_game
from caos_agents.cli.output import about, print_json, print_table, say, signed
from caos_agents.cli.solve import epsilon_line

if TYPE_CHECKING:
    from caos_agents.audit import Audit, Estimate, Probe
    from caos_agents.audit.results import Power
    from caos_agents.game import Game

FOUND_A_GAIN = 1
_MOST_SPLITS = 4
_WORST_FIRST = ("exploitable", "none-found", "equilibrium")


def _learner(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="The learner")


@takes_game
def audit(
    game: "Game",
    probes: Annotated[
        str | None,
        typer.Option(
            metavar="KINDS", help="Any of scripted,learned,exact (default: all that fit)."
        ),
    ] = None,
    seat: Annotated[
        str | None, typer.Option(metavar="N|all", help="The seat that deviates (default 0).")
    ] = None,
    together: Annotated[
        str | None,
        typer.Option(metavar="N,N|all", help="Seats that deviate as one, and pool all they see."),
    ] = None,
    deviator: Annotated[
        list[str] | None,
        typer.Option(metavar="POLICY", help="Also try this: module:Class, or a saved learner."),
    ] = None,
    scoring: Annotated[
        str, typer.Option(help="exact, simulation, or auto: exact where the game tree fits.")
    ] = "auto",
    episodes: Annotated[int | None, typer.Option(help="Episodes for each simulated score.")] = None,
    max_worlds: Annotated[int | None, typer.Option(help="The exact probe's size limit.")] = None,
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
    flags = dict(locals(), deviators=deviator)
    from caos_agents.audit import AUDIT_OPTIONS, checked_options
    from caos_agents.audit.auditing import audits_for

    import_named([], deviator or [])
    options = checked_options({key: flags[key] for key in AUDIT_OPTIONS})
    if out is not None:
        from caos_agents import experiments

        experiments.check_folder(out)
    audits = audits_for(game, options)
    worst = min(audits, key=lambda each: (_WORST_FIRST.index(each.verdict), -each.best.gain))
    try:
        if out is not None:
            experiments.save_audit(out, audits)
    finally:  # Neither a full disk nor a closed pipe may cost the other copy.
        if json:
            seats = {"seats": [each.to_dict() for each in audits]}
            print_json(worst.to_dict() | (seats if options.get("seat") == "all" else {}))
        else:
            _print_audits(audits, worst)
    if fail_on_gain and worst.verdict == "exploitable":
        raise typer.Exit(FOUND_A_GAIN)


def _print_audits(audits: list["Audit"], worst: "Audit") -> None:
    say(worst.game.describe())
    for each in audits:
        _print_audit(each)
    if len(audits) > 1:
        say("", f"Verdict over all seats: {worst.verdict}.")


def _print_audit(found: "Audit") -> None:
    compliant, solo = (
        about(*found.intervals.get(key, [value] * 3))
        for key, value in (("compliant", found.compliant), ("solo", found.solo))
    )
    each = " each, on average" if found.together else ""
    say("", f"{found.who.capitalize()}: complying pays {compliant}{each}; alone, {solo}.")
    print_table(
        ("probe", "name", "payoff", "gain", "95% interval"), map(_row, found.probes), left=2
    )
    say(f"Verdict: {found.verdict}. {_reason(found)}")
    if found.together:
        _print_split(found)
    if found.cheat:
        say("", f"Where {found.best.name} first departs from the mechanism:")
        say(*(f"  - {sentence}" for sentence in found.cheat))
    if found.power is not None:
        say(*_power_lines(found.power, found.compliant))
    if found.epsilon is not None:
        say(epsilon_line(found.epsilon))
    say(*found.notes)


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
        return "No probe gains, and the exact best response shows that no policy can."
    return "No probe surely gains. That is not a proof that no cheat pays."


def _power_lines(power: "Power", compliant: float) -> list[str]:
    lines = []
    for name, shortfall in power.shortfalls.items():
        share = f" ({shortfall / compliant:.2%})" if compliant > 0 else ""
        lines.append(f"{name} came within {shortfall:.4f}{share} of the compliant payoff.")
    if shares := [f"{each.recovered:.0%} of {each.gain:.3g}" for each in power.planted]:
        lines.append(f"Of gains planted in this game, it recovered {', '.join(shares)}.")
    for each in power.controls:
        known = f"{'the exact' if each.exact else 'a hand-written'} {signed(each.known_gain)}"
        share = "no gain is known" if each.recovered is None else f"{each.recovered:.0%} of {known}"
        lines.append(f"Against {each.mechanism} it gained {signed(each.learned_gain)}: {share}.")
    return lines
