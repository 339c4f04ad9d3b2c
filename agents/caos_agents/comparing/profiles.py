"""Any profile's payoff, regret and exploitability, beside solo, CAOS and first-best."""

from contextlib import suppress
from statistics import fmean
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from caos_agents.audit.values import solve
from caos_agents.comparing.callables import FIXED_DRAW, Caller
from caos_agents.comparing.entrants import Entries, Form, LineUp, entries_by_seat, seated
from caos_agents.comparing.valuing import Place, Valuer, columns, episodes_for
from caos_agents.contract import InexactError
from caos_agents.game import Game
from caos_agents.scenarios import find_policy
from caos_agents.valuing.exact.budget import MAX_WORLDS
from caos_agents.valuing.simulation import Estimate, Sample, estimate
from caos_env import CaosError, TooLargeError
from caos_env.support import inputs

if TYPE_CHECKING:
    import pandas as pd

_Row: TypeAlias = dict[str, Any]

_OUTCOMES = ("payoff", "payoff_low", "payoff_high", "regret", "regret_low", "regret_high")
_REFERENCES = {"solo": "solo", "caos": "caos", "first-best": "first_best"}
#: What share of an audit's episodes are played: in batches, and one at a time.
_SHARES = 1 / 20, 1 / 200


def yardstick(
    game: Game,
    policies: Entries,
    *,
    episodes: int | None = None,
    seed: int = 0,
    batched: bool = False,
    flat: bool = False,
    factored: bool | None = None,
    exact: bool = True,
    max_worlds: int = MAX_WORLDS,
) -> "pd.DataFrame":
    """Score one policy for all seats, a list with one for each, or a mapping (the rest comply).

    A policy is a function from a PettingZoo observation to an action, or anything that
    `find_policy` takes. `flat` and `factored` are the environment's options. With `batched`,
    functions take and give arrays with a leading axis of episodes.

    The rows are `profile` (the seats' mean), each agent, `solo`, `caos` and `first-best`. An
    agent's exploitability is what her exact best response would gain, and the profile's is the
    largest. Where it is NaN, `note` says why. `exact=False` skips the search for best responses.
    """
    import pandas as pd

    form = Form.of(game, batched, flat, factored)
    lineup = seated(game, entries_by_seat(game, policies), form)
    exact = inputs.truth("exact", exact)
    max_worlds = inputs.whole("max_worlds", max_worlds, 1, 2**62)
    count = episodes_for(game, lineup, *_SHARES) if episodes is None else episodes
    valuer = Valuer(game, count, seed, max_worlds=max_worlds, fixed_draw=True)
    sample = valuer.sample(lineup)
    rows = {"profile": _simulated(sample, slice(None))}
    for seat in range(len(lineup)):
        rows[f"agent_{seat}"] = row = _simulated(sample, slice(seat, seat + 1))
        if masked := valuer.masked(Place(lineup, seat)):
            row["note"] = f"{masked:,} of her actions were masked out"
    fault = valuer.vetting.impurity(lineup) or ("" if exact else "not asked for")
    if not fault:
        try:
            _add_exploitability(rows, valuer, lineup, max_worlds)
        except (InexactError, TooLargeError) as error:
            fault = str(error).replace("--max-worlds", "max_worlds")
    if fault:
        rows["profile"]["note"] = f"no exact exploitability: {fault}"
    notes: list[str] = []
    with suppress(CaosError):  # Functions can be scored in a game that can't be planned.
        notes = valuer.notes_on_parts()
    if notes:
        rows["profile"]["note"] = "; ".join(filter(None, [rows["profile"].get("note"), *notes]))
    usual = episodes_for(game, [], *_SHARES)
    rows |= _references(Valuer(game, usual, seed, exact=not game.approximate))
    filled = [{"note": ""} | row for row in rows.values()]
    table = pd.DataFrame(filled, list(rows), [*_OUTCOMES, "exploitability", "note"])
    table.attrs["notes"] = notes
    return table


def _add_exploitability(
    rows: dict[str, _Row], valuer: Valuer, lineup: LineUp, max_worlds: int
) -> None:
    places = [Place(lineup, seat) for seat in range(len(lineup))]
    best = [valuer.best_response(place, max_worlds) for place in places]
    payoffs = np.array([valuer.exact_payoff(place) for place in places])
    # To rounding error, a best response is worth at least what she does now.
    gains = (best - payoffs).round(10) + 0.0
    if valuer.vetting.reads_draw:
        rows["profile"]["note"] = "no exact exploitability: it reads the public draw; see below"
        rows["profile, draw fixed"] = _known(valuer, payoffs.mean()) | {
            "exploitability": gains.max(),
            "note": f"exact, with the functions always shown a draw of {FIXED_DRAW}",
        }
        return
    rows["profile"]["exploitability"] = gains.max()
    if any(isinstance(each, Caller) for each in lineup):
        rows["profile"]["note"] = "exact for pure functions that ignore the draw, as these tested"
    for seat, gain in enumerate(gains):
        rows[f"agent_{seat}"]["exploitability"] = gain


def _references(valuer: Valuer) -> dict[str, _Row]:
    """Solo, CAOS and first-best, each as the mean over the seats."""
    game = valuer.game
    if game.approximate:
        note = {"note": "approximate, and simulated"}
        rows = {name: _played_by_all(valuer, name) | note for name in ("solo", "caos")}
        return rows | {"first-best": {"note": "an approximate game has no first-best"}}
    values: dict[str, Any] = {}
    reason = "this game is too large for it"
    for only in (["solo"], None):
        try:
            values = solve(game, only)
        except CaosError as error:
            reason = str(error)
            break
    rows = {
        name: {"note": reason} if values.get(key) is None else _known(valuer, np.mean(values[key]))
        for name, key in _REFERENCES.items()
    }
    if game.settings.loss and values.get("caos") is not None:  # The planner knows nothing of loss.
        rows["caos"] = _played_by_all(valuer, "caos")
    if game.settings.frictions and values.get("first_best") is not None:
        rows["first-best"]["note"] = "a bound: it takes messages to be free and certain"
    return rows


def _played_by_all(valuer: Valuer, mechanism: str) -> _Row:
    lineup = [find_policy(valuer.game, mechanism)] * valuer.game.settings.agents
    places = [Place(lineup, seat) for seat in range(len(lineup))]
    if all(map(valuer.is_exact, places)):
        return _known(valuer, fmean(valuer.payoff(place).value for place in places))
    return _simulated(valuer.sample(lineup), slice(None))


def _simulated(sample: Sample, seats: slice) -> _Row:
    payoff, regret = (estimate(each[:, seats].mean(axis=1)) for each in sample)
    return columns(payoff=payoff, regret=regret)


def _known(valuer: Valuer, payoff: float) -> _Row:
    return columns(payoff=Estimate.exactly(payoff), regret=Estimate.exactly(valuer.regret(payoff)))
