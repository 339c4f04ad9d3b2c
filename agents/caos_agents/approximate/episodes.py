"""Quick episodes in which everyone complies: the pooled evidence alone, with no messages."""

import numpy as np

from caos_agents.approximate import reward_stacks
from caos_agents.planning import Plan, Pool, Team
from caos_agents.planning.states import opening, take
from caos_agents.planning.team import Lottery
from caos_env import chance
from caos_env.arrays import Bools, Floats, Ints, Seeds


class Episodes:
    """A batch of episodes, which shrinks as the caller drops those that it is done with."""

    def __init__(self, team: Team, seeds: Seeds) -> None:
        settings, count = team.settings, len(seeds)
        self.team, self.seeds, self.means = team, seeds, settings.prior.sample(seeds)
        #: Where each remaining episode stood in the first batch.
        self.rows = np.arange(count)
        self.pool = opening(settings, team.memory_size, count)

    def team_plan(self) -> Plan:
        """What A tells everyone to do in this round."""
        draws = chance.public_draws(self.seeds, self.pool.round)
        if is_batched(self.team):
            return self.team.sample(self.pool, draws)
        return plan_once_a_state(self.team, self.pool, draws)

    def advance(self, plan: Plan, keep: Bools | slice = slice(None)) -> None:
        """Drop all but `keep`, and play the plan."""
        self.rows, self.seeds, self.means = self.rows[keep], self.seeds[keep], self.means[keep]
        pool, arms = self.pool, np.ascontiguousarray(plan.arms[keep])
        noise = self.team.settings.prior.noise
        evidence = reward_stacks.after_pulling(
            pool.pulls[keep], pool.totals[keep], arms, self.means, self.seeds, noise
        )
        self.pool = Pool(pool.round + 1, *evidence, pool.coalition[keep], plan.memory[keep])


def regrets_of(arms: Ints, means: Floats) -> Floats:
    """How far each of a row's arms is below its best."""
    best: Floats = means.max(axis=1, keepdims=True)
    return best - np.take_along_axis(means, arms, axis=1)


def is_batched(team: Team) -> bool:
    """Whether the team's rule is written on arrays. If not, each state is a call in Python."""
    return bool(getattr(team, "is_batched", False))


def round_cost(team: Team) -> float:
    """About how many nanoseconds a round of one episode takes."""
    settings = team.settings
    cells = settings.agents + settings.arms + np.size(getattr(settings.prior, "instances", 0)) / 20
    few_states = settings.arms * settings.horizon <= 30 and not settings.prior.noise
    return 40.0 * cells + (0 if is_batched(team) else 2_000 if few_states else 20_000)


def plan_once_a_state(team: Team, pool: Pool, draws: Floats) -> Plan:
    """`team.plan`, asking the team about each different state only once."""
    cells = np.hstack(pool[1:], dtype=np.float64)
    keys = cells.view(f"V{cells.itemsize * cells.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    cuts, arms, memory = team.lottery(take(pool, firsts))
    return Lottery(cuts[which], arms[which], memory[which]).drawn(draws)
