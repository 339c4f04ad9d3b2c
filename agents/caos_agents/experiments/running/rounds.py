"""Play as it unfolds: regret, and whether the coalition holds, round by round."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from caos_agents.game import Game
from caos_agents.scripted import Policy, Table
from caos_agents.support.confidence import half_width, payoff_span, z_value
from caos_agents.valuing.simulation import tables
from caos_env.arrays import Bools, Floats

#: Of a longer game, this many evenly spaced rounds are kept.
MAX_POINTS = 200
_Z = z_value()


class Course:
    """Simulates a profile. The same `seed` gives every profile the same episodes."""

    def __init__(self, game: Game, policies: Sequence[Policy], episodes: int, seed: int) -> None:
        horizon, agents = game.settings.horizon, game.settings.agents
        points = np.linspace(1, horizon, min(horizon, MAX_POINTS))
        self.rounds: list[int] = points.round().astype(int).tolist()
        self._episodes, self._span = episodes, payoff_span(game.settings) / horizon
        self._sums = np.zeros((2, len(points), agents))
        self._counts = np.zeros((2, len(points)))
        for table in tables(game, policies, episodes, seed, "rounds"):
            self._follow(table)

    def regret(self, seat: int) -> dict[str, Any]:
        """The seat's mean regret so far, with a 95% interval at each round."""
        mean, square = self._sums[:, :, seat] / self._episodes
        errors = np.sqrt(np.maximum(square - mean**2, 0) / (self._episodes - 1))
        spans = zip(errors.tolist(), (self._span * each for each in self.rounds), strict=True)
        half = np.array([half_width(error, self._episodes, span) for error, span in spans])
        return _series(mean, mean - half, mean + half)

    def together(self, everyone: bool = False) -> dict[str, Any]:
        """The share of episodes in which two agents, or `everyone`, tell each other their rewards.

        A tell counts whether or not it arrives. The interval is Wilson's, which holds at 0 and 1.
        """
        share, slack = self._counts[int(everyone)] / self._episodes, _Z**2 / self._episodes
        half = np.sqrt(slack * share * (1 - share) + slack**2 / 4)
        low, high = ((share + slack / 2 + side) / (1 + slack) for side in (-half, half))
        return _series(share, low, high)

    def _follow(self, table: Table) -> None:
        means, agents = table.batch.means, table.batch.settings.agents
        best, regret = means.max(axis=1, keepdims=True), np.zeros((len(means), agents))
        for point, round in enumerate(self.rounds):
            while not table.batch.done and table.batch.round <= round:
                regret += best - table.play_round()
            self._sums[:, point] += regret.sum(axis=0), np.square(regret).sum(axis=0)
            pairs = _pairs(table.batch.state.told_to)
            self._counts[:, point] += np.sum(pairs > 0), np.sum(pairs == max(agents**2 - agents, 1))


def _pairs(told: Bools) -> Any:
    """In each episode, the number of ordered pairs who tell each other."""
    return np.einsum("eij->e", told & told.swapaxes(1, 2), dtype=int)


def _series(value: Floats, low: Floats, high: Floats) -> dict[str, Any]:
    columns = {"value": value, "low": low, "high": high}
    return {name: (column.round(6) + 0.0).tolist() for name, column in columns.items()}
