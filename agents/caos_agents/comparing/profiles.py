"""Any profile's payoff, regret and exploitability, beside solo, CAOS and first-best."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from caos_agents import admission
from caos_agents.admission import FIXED_DRAW, LineUpLike, admit_all
from caos_agents.audit import InexactError, best_response
from caos_agents.comparing.exploitability import Effort, Exploitability, Gain
from caos_agents.comparing.tables import Row, columns, joined
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.valuing.known_values import first_best
from caos_agents.valuing.simulation import Estimate
from caos_agents.valuing.valuer import LineUp, Seats, Valuer, episodes_for
from caos_env import CaosError, TooLargeError
from caos_env.support import inputs

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    *("payoff", "payoff_low", "payoff_high", "regret", "regret_low", "regret_high"),
    *("exploitability", "exploitability_low", "exploitability_high"),
    *("nash_conv_low", "nash_conv_high", "note"),
)
#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 20, 1 / 200
#: A search against functions merges at most about so many histories into one world.
_HISTORIES_A_WORLD = 5


def yardstick(
    game: GameLike,
    policies: LineUpLike,
    *,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    exact: bool = True,
    effort: str = "full",
    max_worlds: int | None = None,
    steps: int | None = None,
    max_calls: int | None = None,
) -> "pd.DataFrame":
    """Score one policy for all seats, a list with one for each, or a mapping (the rest comply).

    `flat` and `factored` are the environment's options. With `batched`, functions take and give
    arrays with a leading axis of episodes. `max_calls` bounds how often each one is asked.

    The rows are `profile` (the seats' mean), each agent, `solo`, `caos` and `first-best`. An agent
    can surely gain `exploitability_low` by cheating, and no more than `exploitability_high`. Her
    `exploitability` is what an exact best response gains, where one fits. The profile has the
    largest of these, and their sum as `nash_conv_low` and `nash_conv_high`.

    `effort` is "full", "quick" or "none", which `exact=False` also asks for. It sets the defaults
    of each search's `max_worlds`, and of the `steps` of a learner where no search is possible.
    """
    import pandas as pd

    game = game_from(game)
    effort = effort if inputs.truth("exact", exact) else "none"
    looking = Effort.of(effort, max_worlds, steps, max_calls)
    entries = admission.entries_by_seat(game, policies)
    lineup = admit_all(
        game, entries, batched=batched, flat=flat, factored=factored, max_calls=max_calls
    )
    shares = (share / (10 if looking.level == "quick" else 1) for share in _SHARES)
    count = episodes_for(game, lineup, *shares) if episodes is None else episodes
    valuer, seats = Valuer(game, count, seed, scoring="simulation"), range(len(lineup))
    agents = [_outcomes(valuer, lineup, n) | {"note": valuer.masked(lineup, n)} for n in seats]
    found, notes = Exploitability(valuer, lineup, looking), valuer.notes()
    rows = {"profile": _outcomes(valuer, lineup, seats) | _of_profile(found.gains)}
    rows["profile"]["note"] = joined(found.note or _relied_on(lineup), *notes)
    rows |= {f"agent_{n}": agents[n] | _of_agent(found.gains[n]) for n in seats}
    if "draw" in admission.why_inexact(lineup) and _may_fit(game, looking.max_worlds):
        with suppress(InexactError, TooLargeError):
            rows["profile, draw fixed"] = _with_fixed_draw(valuer, lineup, looking.max_worlds)
    rows |= _references(game, valuer.seed)
    table = pd.DataFrame([{"note": ""} | row for row in rows.values()], list(rows), _COLUMNS)
    table.attrs["notes"] = notes
    return table


def _outcomes(valuer: Valuer, lineup: LineUp, seats: Seats) -> Row:
    return columns(payoff=valuer.payoff(lineup, seats), regret=valuer.regret(lineup, seats))


def _of_agent(gain: Gain) -> Row:
    ends = {"exploitability_low": gain.low, "exploitability_high": gain.high}
    return ends | {"exploitability": gain.low if gain.exact else np.nan}


def _of_profile(gains: list[Gain]) -> Row:
    lows, highs = [gain.low for gain in gains], [gain.high for gain in gains]
    return {
        "exploitability": max(lows) if all(gain.exact for gain in gains) else np.nan,
        "exploitability_low": max(lows),
        "exploitability_high": max(highs),
        "nash_conv_low": sum(lows),
        "nash_conv_high": sum(highs),
    }


def _relied_on(lineup: LineUp) -> str:
    return "exact for pure functions that ignore the draw, as these tested" * (
        admission.has_function(lineup)
    )


def _may_fit(game: Game, max_worlds: int) -> bool:
    """Functions that see all of a round's news keep most histories apart, so count those."""
    settings, agents = game.settings, game.settings.agents
    her_moves = math.log(settings.arms) + (agents - 1) * math.log(4)
    a_round = her_moves + agents * math.log(2)
    return (settings.horizon - 1) * a_round <= math.log(_HISTORIES_A_WORLD * max_worlds)


def _with_fixed_draw(real: Valuer, lineup: LineUp, max_worlds: int) -> Row:
    """The exact figures of functions that read the public draw, were it always the same."""
    game, twins, seats = real.game, admission.with_fixed_draw(lineup), range(len(lineup))
    # The payoffs' trees are the smaller, so a game that is too large is soon given up.
    valuer = Valuer(game, real.episodes, real.seed, scoring="exact")
    usual = [valuer.exact_payoff(twins, n) for n in seats]
    best = [best_response(game, n, policies=twins, max_worlds=max_worlds).value for n in seats]
    gains = [round(best[n] - usual[n], 10) + 0.0 for n in seats]
    return (
        _outcomes(valuer, twins, seats)
        | _of_profile([Gain(gain, gain) for gain in gains])
        | {"exploitability": max(gains)}
        | {"note": f"exact, with the functions always shown a draw of {FIXED_DRAW}"}
    )


def _references(game: Game, seed: int) -> dict[str, Row]:
    """Solo, CAOS and first-best, each as the mean over the seats."""
    valuer, rows = Valuer(game, episodes_for(game, [], *_SHARES), seed), dict[str, Any]()
    for name in ("solo", "caos"):
        try:
            rows[name] = _played_by_all(valuer, name)
        except CaosError as refusal:
            rows[name] = {"note": str(refusal)}
    try:
        bound = "a bound: it takes messages to be free and certain" * bool(game.settings.frictions)
        rows["first-best"] = _known(valuer, Estimate.exactly(first_best(game))) | {"note": bound}
    except CaosError as refusal:
        rows["first-best"] = {"note": str(refusal)}
    return rows


def _played_by_all(valuer: Valuer, mechanism: str) -> Row:
    game = valuer.game
    lineup, seats = admit_all(game, mechanism), range(game.settings.agents)
    if game.approximate:
        valuer = Valuer(game, valuer.episodes, valuer.seed, scoring="simulation")
        return _outcomes(valuer, lineup, seats) | {"note": "approximate, and simulated"}
    return _known(valuer, valuer.planned(lineup, seats) or valuer.payoff(lineup, seats))


def _known(valuer: Valuer, payoff: Estimate) -> Row:
    value, high, low = (valuer.best_arms_payoff - each for each in payoff)
    return columns(payoff=payoff, regret=Estimate(value, low, high))
