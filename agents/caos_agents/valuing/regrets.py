"""One seat's regret by simulation, with each episode ended once she is alone with B for good.

Her regret includes what she pays for telling.
A coalition is short-lived, so most of a long game is a one-agent bandit. Playing that out at a
table costs most of the time, and brings most of the noise.
"""

from collections.abc import Sequence

import numpy as np

from caos_agents.game import Game
from caos_agents.planning import ExactPlanner, prior_traits
from caos_agents.scripted import Policy, Table
from caos_agents.scripted.policy import same_b
from caos_agents.support.fingerprints import fingerprints, group
from caos_agents.valuing.simulation import tables_for
from caos_env import Phase, rules
from caos_env.arrays import Bools, Floats, Ints, Seeds
from caos_env.chance import next_seeds

#: An approximate B plays out the rest of an episode this often.
_PLAYOUTS = 4
#: With more arms, the expected best mean of a Beta posterior takes longer than playing on.
_MOST_BETA_ARMS = 3


def seat_regrets(game: Game, policies: Sequence[Policy], seat: int, seeds: Seeds) -> Floats:
    """`[2, episodes]`: an unbiased estimate of her regret, and the rounds played at the table."""
    tables = tables_for(game, policies, seeds)
    return np.hstack([_Play(game, table, seat).results() for table in tables])


class _Play:
    """A batch of episodes, which shrinks as they end."""

    def __init__(self, game: Game, table: Table, seat: int) -> None:
        self._game, self._table, self._seat = game, table, seat
        #: How many rewards there have been that could have swayed anyone who talks to her.
        self._drawn = np.zeros(table.batch.episodes, np.int64)

    def results(self) -> Floats:
        """Play to the end."""
        table, batch, can_end = self._table, self._table.batch, self._can_end()
        regrets, rounds = results = np.zeros((2, batch.episodes))
        while batch.episodes and not batch.done:
            table.decide()
            if batch.phase is Phase.ACT:
                ended = self._ended() if can_end else np.zeros(batch.episodes, np.bool_)
                if ended.any():
                    regrets[table.numbers[ended]] += self._rest(np.flatnonzero(ended))
                    kept = np.flatnonzero(~ended)
                    table.keep(kept)
                    self._drawn = self._drawn[kept]
                pulled = batch.means[np.arange(batch.episodes), table.moves.choices[:, self._seat]]
                regrets[table.numbers] += batch.means.max(axis=1) - pulled
                rounds[table.numbers] += 1
            elif batch.settings.tell_cost:
                paid = rules.costs(batch.settings, batch.phase, table.moves)
                regrets[table.numbers] += paid[:, self._seat]
            batch.step(table.moves)
        return results

    def _can_end(self) -> bool:
        hers, settings = self._table.policies[self._seat], self._game.settings
        if hers is None or not hasattr(hers, "planner") or not same_b(hers, self._game.planner):
            return False
        few_arms = prior_traits.is_beta(settings.prior) and settings.arms <= _MOST_BETA_ARMS
        truthful = settings.signed or not settings.forgery
        return self._game.approximate or (
            truthful and (few_arms or prior_traits.is_finite(settings.prior))
        )

    def _ended(self) -> Bools:
        """Where she plays B for good. B's value is for counts, so they must be all the evidence."""
        ended = self._table.left_to_b(self._seat)
        if not self._game.approximate:
            ended = ended & (self._table.batch.view(self._seat).pulls.sum(axis=1) == self._drawn)
            for seat, (policy, view, memory) in self._table.seated().items():
                self._drawn += seat == self._seat or ~policy.retire(view, memory.copy())
        return ended

    def _rest(self, rows: Ints) -> Floats:
        """B's regret from this round on: as she expects it, or else played out on the instance."""
        from caos_agents.approximate import ApproximatePlanner
        from caos_agents.approximate.reward_stacks import Luck

        batch, planner = self._table.batch, self._game.planner
        pulls, totals = batch.state.pulls[rows, self._seat], batch.state.totals[rows, self._seat]
        if isinstance(planner, ApproximatePlanner):
            seeds, total = batch.seeds[rows], np.zeros(len(rows))
            arms = batch.means[rows], batch.tails[rows]
            for _ in range(_PLAYOUTS):
                seeds = next_seeds(seeds)
                total += planner.solo.regrets(batch.round, pulls, totals, Luck(*arms, seeds))
            return total / _PLAYOUTS
        assert isinstance(planner, ExactPlanner)
        which, firsts = group(fingerprints([pulls, totals], len(rows)))
        counts, left = (pulls[firsts], totals[firsts]), batch.settings.horizon - batch.round + 1
        best = prior_traits.expected_best(batch.settings.prior, *counts)
        regrets: Floats = (left * best - planner.solo_values(batch.round, *counts))[which]
        return regrets
