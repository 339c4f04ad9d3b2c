"""Any profile's payoff, regret and exploitability, beside solo, CAOS and first-best."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from caos_agents.audit.exact.budget import MAX_WORLDS
from caos_agents.audit.exact.expectation import exact_payoff
from caos_agents.audit.exact.search import best_response
from caos_agents.audit.exact.worlds import InexactError
from caos_agents.audit.simulation import (
    MAX_EPISODES,
    Estimate,
    Sample,
    estimate,
    simulate,
    usual_episodes,
)
from caos_agents.audit.values import solve
from caos_agents.comparing import callables
from caos_agents.comparing.callables import Caller, Function, Live, Tabled
from caos_agents.game import Game
from caos_agents.scenarios import PolicySpec, by_seat, find_policy
from caos_agents.scripted import Policy, Table
from caos_agents.support.progress import progress
from caos_env import CaosError, TooLargeError, make_actions
from caos_env.arrays import Floats
from caos_env.chance import episode_seeds
from caos_env.support import inputs

if TYPE_CHECKING:
    import pandas as pd

Entry: TypeAlias = PolicySpec | Function
_Row: TypeAlias = dict[str, Any]
_Seats: TypeAlias = Sequence[Policy | Caller]

_OUTCOMES = ("payoff", "payoff_low", "payoff_high", "regret", "regret_low", "regret_high")
_REFERENCES = {"solo": "solo", "caos": "caos", "first-best": "first_best"}
#: An honest simulation strays this far from the exact payoff once in 200,000 times.
_STRAY_AMONG = 10_000


def yardstick(
    game: Game,
    policies: Entry | Sequence[Entry] | Mapping[Any, Entry],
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

    form = make_actions(game.settings, factored), inputs.truth("batched", batched)
    seats = _seated(game, policies, *form, inputs.truth("flat", flat))
    exact, max_worlds = (
        inputs.truth("exact", exact),
        inputs.whole("max_worlds", max_worlds, 1, 2**62),
    )
    live = [Live(seat) if isinstance(seat, Caller) else seat for seat in seats]
    sample = _sample(game, live, episodes, seed)
    rows = {"profile": _simulated(sample, slice(None))}
    for seat, policy in enumerate(live):
        rows[f"agent_{seat}"] = row = _simulated(sample, slice(seat, seat + 1))
        if isinstance(policy, Live) and policy.masked:
            row["note"] = f"{policy.masked:,} of her actions were masked out"
    fault = _fault(game, seats) or ("" if exact else "not asked for")
    if not fault:
        try:
            _add_exploitability(rows, game, seats, sample, max_worlds)
        except (InexactError, TooLargeError) as error:
            fault = str(error).replace("--max-worlds", "max_worlds")
    if fault:
        rows["profile"]["note"] = f"no exact exploitability: {fault}"
    rows |= _references(game, seed)
    filled = [{"note": ""} | row for row in rows.values()]
    return pd.DataFrame(filled, list(rows), [*_OUTCOMES, "exploitability", "note"])


def _seated(game: Game, policies: Any, *form: Any) -> _Seats:
    """A policy or a caller for each seat. A function that sits in several seats has one caller."""
    agents = game.settings.agents
    if isinstance(policies, Mapping):
        given = by_seat(game, policies)
        entries = [given.get(seat, "compliant") for seat in range(agents)]
    else:
        entries = list(policies) if isinstance(policies, list | tuple) else [policies] * agents
    if len(entries) != agents:
        raise CaosError(f"{len(entries)} policies for {agents} agents")
    seated: dict[int, Policy | Caller] = {}
    for entry in entries:
        if id(entry) in seated:
            continue
        if callable(entry) and not isinstance(entry, type | Policy):
            hers = [f"agent_{seat}" for seat, other in enumerate(entries) if other is entry]
            name = "every seat" if len(hers) == agents > 1 else " and ".join(hers)
            seated[id(entry)] = Caller(entry, name, *form)
        else:
            seated[id(entry)] = find_policy(game, entry)
    return [seated[id(entry)] for entry in entries]


def _sample(game: Game, policies: Sequence[Policy], episodes: int | None, seed: int) -> Sample:
    """Simulate. A function that takes one observation at a time sees each episode whole."""
    settings = game.settings
    if all(policy.caller.batched for policy in policies if isinstance(policy, Live)):
        usual = max(500, usual_episodes(settings) // 20)
        return simulate(game, policies, episodes=usual if episodes is None else episodes, seed=seed)
    usual = max(50, usual_episodes(settings) // 200)
    count = inputs.whole("episodes", usual if episodes is None else episodes, 2, MAX_EPISODES)
    payoffs, best = np.empty((count, settings.agents)), np.empty((count, 1))
    with progress("Simulating", count) as advance:
        for episode, luck in enumerate(episode_seeds(seed, count, "simulation ")):
            table = Table(settings, policies, [luck])
            payoffs[episode], best[episode] = table.play()[0], table.batch.means.max()
            advance()
    return Sample(payoffs, settings.horizon * best - payoffs)


def _fault(game: Game, seats: _Seats) -> str:
    """Why the functions can't be searched exactly, if they can't."""
    found = callables.impurities(game.settings, seats)
    for caller, fault in found.items():
        remembers = fault == callables.STATEFUL or hasattr(caller.function, "reset")
        if remembers and seats.count(caller) > 1:
            raise CaosError(
                f"the policy of {caller.name} {callables.STATEFUL}, so those seats would share one "
                "memory; give a list with a separate object for each seat"
            )
    return next((f"the policy of {caller.name} {fault}" for caller, fault in found.items()), "")


def _add_exploitability(
    rows: dict[str, _Row], game: Game, seats: _Seats, sample: Sample, max_worlds: int
) -> None:
    tables = {seat: Tabled(seat) for seat in seats if isinstance(seat, Caller)}
    policies = [tables[seat] if isinstance(seat, Caller) else seat for seat in seats]
    everyone = range(game.settings.agents)
    best = [
        best_response(game, i, policies=policies, max_worlds=max_worlds).value for i in everyone
    ]
    payoffs = np.array([exact_payoff(game, policies, i, max_worlds=max_worlds) for i in everyone])
    # To rounding error, a best response is worth at least what she does now.
    gains = (best - payoffs).round(10) + 0.0
    if any(table.reads_draw for table in tables.values()):
        rows["profile"]["note"] = "no exact exploitability: it reads the public draw; see below"
        rows["profile, draw fixed"] = _known(game, payoffs.mean()) | {
            "exploitability": gains.max(),
            "note": f"exact, with the functions always shown a draw of {callables.FIXED_DRAW}",
        }
        return
    _check_agreement(game, payoffs, sample)
    rows["profile"]["exploitability"] = gains.max()
    if tables:
        rows["profile"]["note"] = "exact for pure functions that ignore the draw, as these tested"
    for seat, gain in enumerate(gains):
        rows[f"agent_{seat}"]["exploitability"] = gain


def _check_agreement(game: Game, payoffs: Floats, sample: Sample) -> None:
    """The last net: whatever was searched must earn what the policies earned in real play."""
    for payoff, played in zip(payoffs, sample.payoffs.T, strict=True):
        _, low, high = estimate(played, _STRAY_AMONG, span=game.settings.horizon)
        if not low <= payoff <= high:
            raise InexactError("the policies play differently when they are asked out of order")


def _references(game: Game, seed: int) -> dict[str, _Row]:
    """Solo, CAOS and first-best, each as the mean over the seats."""
    if game.approximate:
        return _approximate_references(game, seed)
    values: dict[str, Any] = {}
    reason = "this game is too large for it"
    for only in (["solo"], None):
        try:
            values = solve(game, only)
        except CaosError as error:
            reason = str(error)
            break
    return {
        name: {"note": reason} if values.get(key) is None else _known(game, np.mean(values[key]))
        for name, key in _REFERENCES.items()
    }


def _approximate_references(game: Game, seed: int) -> dict[str, _Row]:
    rows: dict[str, _Row] = {}
    for name in ("solo", "caos"):
        sample = _sample(game, [find_policy(game, name)] * game.settings.agents, None, seed)
        rows[name] = _simulated(sample, slice(None)) | {"note": "approximate, and simulated"}
    return rows | {"first-best": {"note": "an approximate game has no first-best"}}


def _simulated(sample: Sample, seats: slice) -> _Row:
    payoff, regret = (estimate(each[:, seats].mean(axis=1)) for each in sample)
    return _row(payoff, regret)


def _known(game: Game, payoff: Any) -> _Row:
    regret = game.settings.horizon * game.settings.prior.best_mean() - payoff
    return _row(Estimate(payoff, payoff, payoff), Estimate(regret, regret, regret))


def _row(payoff: Estimate, regret: Estimate) -> _Row:
    return dict(zip(_OUTCOMES, (*payoff, *regret), strict=True))
