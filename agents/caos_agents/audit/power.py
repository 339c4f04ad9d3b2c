"""How large a gain an audit that found none could have missed, and the evidence for it."""

from dataclasses import replace

from caos_agents.audit.options import Options
from caos_agents.audit.results import Audit, Control, PlantedGain, Power
from caos_agents.learned.power import blind_spots, planted_gains
from caos_agents.planning import TIE

#: A learner is weak if it ends this far, as a share of the payoff, below complying.
_WEAK_SHORTFALL = 0.005
#: Or if it finds less than this share of a known gain, or of what sharing is worth.
_WEAK_SHARE = 0.5
#: The planted gains, as shares of the regret of complying.
_PLANTS = (0.1, 0.03, 0.01, 0.003)


def measured_power(found: Audit, options: Options, controls: list[Control]) -> Power:
    """The evidence on the learner. Gains are planted only if her silence is all there is."""
    shortfalls = {p.name: max(0.0, -p.gain) for p in found.probes if p.kind == "learned"}
    tolerated = _WEAK_SHORTFALL * abs(found.compliant)
    if found.compliant > found.solo + TIE:
        tolerated = min(tolerated, _WEAK_SHARE * (found.compliant - found.solo))
    # A warm start is handed compliance, so the run from scratch is judged, and it comes first.
    failed = [name for name, shortfall in shortfalls.items() if shortfall > tolerated]
    weak = next(iter(shortfalls)) in failed or bool(_failed(controls))
    power, regret = Power(shortfalls, controls, weak, failed=failed), _regret(found)
    if found.verdict != "none-found" or found.together or regret <= TIE:
        return power
    # A ceiling under the largest plant says more than her finding that plant would.
    if any(p.most is not None and p.most <= _PLANTS[0] * regret for p in found.probes):
        return power
    among = list(found.lineup) if found.among else None
    planted = planted_gains(
        found.game,
        found.seat,
        [share * regret for share in _PLANTS],
        steps=options.steps,
        seed=options.seed,
        algorithm=options.algorithm,
        warm=options.warm_start is not False,
        among=among,
    )
    return replace(
        power,
        weak=power.weak or any(each.recovered < _WEAK_SHARE for each in planted[:1]),
        planted=[PlantedGain(*each) for each in planted],
        blind_to=blind_spots(found.game, found.seat, options.seed, among=among),
    )


def with_missable(found: Audit) -> Audit:
    """A `none-found` audit with `missable`, and with notes that give its reasons."""
    proved = (found.epsilon or {}).get("high")
    searched = any(probe.most is not None for probe in found.probes)
    ceiling = _regret(found) if proved is None else min(proved, _regret(found))
    if (power := found.power) is None or power.blind_to or (least := _least_found(power)) is None:
        missable = ceiling
        notes = [f"A gain of up to {ceiling:.3g}, the most there can be, could have been missed."]
    else:
        unsure = [probe.high for probe in found.probes]
        missable = min(ceiling, max(least, *unsure, *_failed(power.controls)))
        notes = [
            f"A gain below {missable:.3g} could have been missed, and so could a larger one that "
            "pays only after several departures in a row."
        ]
    notes += [] if searched and missable == ceiling else _warnings(power)
    return replace(found, missable=missable, notes=found.notes + notes)


def _regret(found: Audit) -> float:
    """What she would gain by knowing the best arm."""
    settings = found.game.settings
    return max(0.0, settings.horizon * settings.prior.best_mean() - found.least_compliant)


def _least_found(power: Power) -> float | None:
    """The smallest planted gain that was recovered, with every larger one."""
    least = None
    for each in power.planted:
        if each.recovered < _WEAK_SHARE:
            break
        least = each.gain
    return least


def _failed(controls: list[Control]) -> list[float]:
    known = [each for each in controls if each.recovered is not None]
    return [each.known_gain for each in known if (each.recovered or 0) < _WEAK_SHARE]


def _warnings(power: Power | None) -> list[str]:
    if power is None:
        return ["No learner ran, so only hand-written cheats were tried: that says little."]
    warnings = [f"Warning: the learner was blind to {each}." for each in power.blind_to]
    weak = "Warning: the learner is too weak for its silence to mean anything; raise --steps."
    return warnings + [weak] * power.weak
