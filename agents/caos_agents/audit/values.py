"""The values of a game, exact or approximate."""

from collections.abc import Collection
from typing import Any

import numpy as np

from caos_agents.audit.options import Options
from caos_agents.audit.probing import Prober
from caos_agents.game import Game
from caos_agents.gamefile import GameLike, game_from
from caos_agents.planning import QUANTITIES
from caos_agents.planning.values import asked_for
from caos_agents.valuing.known_values import planned_values, proved_bound
from caos_agents.valuing.simulation import usual_episodes

#: Of horizon * agents * (agents + arms). Past it the scripted cheats would take many minutes.
_MOST_PROBED = 1_000_000


def solve(
    game: GameLike = None, only: Collection[str] | None = None, seed: int = 0
) -> dict[str, Any]:
    """What `caos solve --json` prints. The values don't depend on the game's mechanism.

    Besides the planner's `QUANTITIES`, there are each agent's `regret` under the game's stopping
    rule, and `regret_bound`, which is the bound of the paper's Theorem 4.2.

    Payoffs are net of `tell_cost`, but for `first_best`, whose messages are free. The theorem's
    proof carries over to those net payoffs. It fails under `loss`, of which the planner knows
    nothing: `regret_bound` is then None, and `assumes_no_loss` is True.

    An approximate game gives estimates, with `intervals` and, unless `only` some are asked for,
    `epsilon`: bounds on the most that one agent can gain against CAOS. Its `low` is what the
    scripted cheats find in seat 0, and its `high` holds for every seat.
    """
    game = game_from(game)
    payoffs = {"regret": "caos_efficient" if game.efficient else "caos", "regret_bound": "v_min"}
    known = [*QUANTITIES, *payoffs]
    wanted = set(asked_for(only, known))
    needed = None if only is None else {payoffs.get(name, name) for name in wanted}
    values = planned_values(game, needed, seed)
    intervals = values.get("intervals", {})
    for regret, payoff in payoffs.items():
        if regret in wanted:
            values[regret] = _regret(game, values[payoff])
            if game.approximate:
                intervals[regret] = _regret(game, np.flip(intervals[payoff], axis=-1))
    if game.settings.loss:
        values["assumes_no_loss"] = True
        if "regret_bound" in wanted:
            values["regret_bound"] = intervals["regret_bound"] = None
    for name in set(needed or ()) - wanted:
        del values[name]
        intervals.pop(name, None)
    if game.approximate and only is None:
        caos = game.replace(mechanism="caos")
        high = proved_bound(caos, None, seed)
        values["epsilon"] = {"low": _scripted_gain(caos, seed), "high": high}
    return values


def _regret(game: Game, payoffs: Any) -> Any:
    """How far payoffs fall short of always pulling the best arm."""
    best = game.settings.horizon * game.settings.prior.best_mean()
    return (best - np.asarray(payoffs)).tolist()


def _scripted_gain(game: Game, seed: int) -> float:
    """What a short audit shows that seat 0 surely gains. Complying gains 0, the floor."""
    settings = game.settings
    if settings.horizon * settings.agents * (settings.agents + settings.arms) > _MOST_PROBED:
        return 0.0
    options = Options(episodes=usual_episodes(settings) // 4, seed=seed)
    prober = Prober(game, options, ["scripted"], audits=1)
    prober.run_scripted()
    return max(0.0, *(probe.low for probe in prober.probes))
