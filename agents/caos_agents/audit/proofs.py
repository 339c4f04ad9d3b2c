"""What an audit has proved: the range of the best gain, and how far `equilibrium` goes."""

from statistics import fmean
from typing import Any

from caos_agents.audit.ranges import keeping
from caos_agents.audit.results import Audit
from caos_agents.contract import InexactError, has_users_part, relied_on, seat_bias
from caos_agents.planning import TIE
from caos_agents.scripted import Mechanism
from caos_agents.valuing.exact.bounds import ceiling
from caos_agents.valuing.exact.expectation import exact_payoff
from caos_agents.valuing.exact.search import best_response
from caos_agents.valuing.known_values import proved_bound
from caos_env import TooLargeError

#: A search with no promises visits this many worlds in a second or two.
_RECHECK_WORLDS = 1_500_000
#: Two searches may differ by this much through rounding.
_AGREE = 10 * TIE
_SIMULATED_FLOOR = "The best cheat's gain is simulated, so the range's floor has 95% confidence."
_SIMULATED_CEILING = (
    "The payoff without cheating is simulated, so the range's ceiling has 95% confidence."
)


def epsilon(found: Audit) -> dict[str, float | None]:
    """The largest gain that is sure, and a bound on any gain."""
    low, high = max(0.0, *(probe.low for probe in found.probes)), _high(found)
    if high is None:
        return {"low": low, "high": None}
    searched = any(probe.most is not None for probe in found.probes)
    for probe in found.probes:
        if searched and probe.exact and probe.gain > high + _AGREE:
            raise RuntimeError(f"{probe.name} gains {probe.gain}, over {high}, which is a bug")
    return (
        {"low": min(low, high), "high": high} if searched else {"low": low, "high": max(low, high)}
    )


def _high(found: Audit) -> float | None:
    if searched := [probe.most for probe in found.probes if probe.most is not None]:
        return max(0.0, min(searched))
    if found.among or not found.game.approximate:
        return max(0.0, ceiling(found.game, found.seats) - found.least_compliant)
    # The proof is about one who deviates alone.
    return None if found.together else proved_bound(found.game, found.seat, found.seed)


def chances(found: Audit) -> list[str]:
    """A note for each end of `epsilon` that rests on a 95% interval, and not on a proof."""
    searched = any(probe.most is not None for probe in found.probes)
    loose = not searched and bool(found.among or not found.game.approximate)
    surest = max(found.probes, key=lambda probe: (probe.low, probe.exact))
    estimated = surest.profitable and not surest.exact and surest.kind != "bounds"
    shifted = loose and "compliant" in found.intervals
    return [_SIMULATED_FLOOR] * estimated + [_SIMULATED_CEILING] * shifted


def provisos(found: Audit, every_seat: bool) -> list[str]:
    """What an `equilibrium` doesn't say. `every_seat` is whether the others are audited too."""
    if found.verdict != "equilibrium":
        return []
    said = []
    if not every_seat and len(found.seats) < len(found.lineup):
        bias = _bias(found)
        advice = "Audit the other pacts too." if found.together else "Use --seat all for the rest."
        said += [f"This verdict is about {found.who} only. {bias} {advice}"] * bool(bias)
    if found.compliant <= found.solo + TIE:
        said.append(
            f"{keeping(found.among).capitalize()} earns no more than playing alone, so this "
            "equilibrium is no sign of cooperation."
        )
    return said


def _bias(found: Audit) -> str:
    first, *others = found.lineup
    if any(each is not first for each in others):
        return "The seats play different policies."
    if not isinstance(first, Mechanism):
        return "The policy may treat the seats differently."
    return seat_bias(found.game.planner, first)


def rechecked(found: Audit) -> list[str]:
    """Search again with no promises, if a user's part is to be called an equilibrium.

    Where that is too slow, the result is a note on what the verdict relies on.
    """
    game, lineup = found.game, list(found.lineup)
    if found.verdict != "equilibrium" or not has_users_part(game.planner, *lineup):
        return []
    plainly: dict[str, Any] = {"max_worlds": _RECHECK_WORLDS, "shortcuts": False}
    try:
        best = best_response(game, found.seats, policies=lineup, **plainly).value
        usual = fmean(exact_payoff(game, lineup, seat, **plainly) for seat in found.seats)
    except (TooLargeError, InexactError):
        reliance = relied_on(game.settings, lineup) or "The search used its shortcuts."
        return [f"The game is too large to check this verdict without promises. {reliance}"]
    if max(abs(best - found.compliant), abs(usual - found.compliant)) > _AGREE:
        raise RuntimeError(
            f"without promises, complying pays {usual} and the best response {best}; with them, "
            f"both pay {found.compliant}. This is a bug, so no verdict is given"
        )
    return []
