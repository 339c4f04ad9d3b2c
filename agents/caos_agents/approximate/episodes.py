"""Quick episodes in which everyone complies: the pooled evidence alone, with no messages."""

from collections.abc import Callable

import numpy as np

from caos_agents.approximate import reward_stacks
from caos_agents.approximate.reward_stacks import Luck
from caos_agents.approximate.solo.policy import Solo
from caos_agents.planning import Plan, Pool, Team
from caos_agents.planning.planner import telling_costs
from caos_agents.planning.states import opening, take
from caos_agents.planning.team import Lottery
from caos_env import chance
from caos_env.arrays import Bools, Floats, Ints, Seeds


class Episodes:
    """A batch of episodes, which shrinks as the caller drops those that it is done with."""

    def __init__(self, team: Team, seeds: Seeds) -> None:
        settings, count = team.settings, len(seeds)
        self.team, self.luck = team, Luck.dealt(settings.prior, seeds)
        #: Where each remaining episode stood in the first batch.
        self.rows = np.arange(count)
        self.pool = opening(settings, team.memory_size, count)

    def team_plan(self) -> Plan:
        """What A tells everyone to do in this round."""
        draws = chance.public_draws(self.luck.seeds, self.pool.round)
        if is_batched(self.team):
            return self.team.sample(self.pool, draws)
        return plan_once_a_state(self.team, self.pool, draws)

    def advance(self, plan: Plan, keep: Bools | slice = slice(None)) -> None:
        """Drop all but `keep`, and play the plan."""
        self.rows, self.luck = self.rows[keep], self.luck.take(keep)
        pool, arms = self.pool, np.ascontiguousarray(plan.arms[keep])
        noise = self.team.settings.prior.noise
        evidence = reward_stacks.after_pulling(
            pool.pulls[keep], pool.totals[keep], arms, self.luck, noise
        )
        self.pool = Pool(pool.round + 1, *evidence, pool.coalition[keep], plan.memory[keep])


def play_caos(team: Team, solo: Solo, rule: Callable[[Pool, Ints], Bools], seeds: Seeds) -> Floats:
    """`[episodes, agents + 1]`: each agent's regret under the rule, and the rounds together."""
    episodes, results = Episodes(team, seeds), np.zeros((len(seeds), team.settings.agents + 1))
    while len(episodes.rows):
        pool, plan = episodes.pool, episodes.team_plan()
        stays = rule(pool, plan.arms)
        regrets, gone = regrets_of(plan.arms, episodes.luck.means), ~stays
        regrets += telling_costs(team.settings, plan.arms)[:, None]
        rest = pool.pulls[gone], pool.totals[gone], episodes.luck.take(gone)
        regrets[gone] = solo.regrets(pool.round, *rest)[:, None]
        results[episodes.rows] += np.column_stack([regrets, stays])
        episodes.advance(plan, stays)
    return results


def play_alone(team: Team, solo: Solo, seeds: Seeds) -> Floats:
    """`[episodes, 1]`: B's regret, with the same luck as `play_caos` has."""
    episodes = Episodes(team, seeds)
    return solo.regrets(*episodes.pool[:3], episodes.luck)[:, None]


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
    cells = (
        settings.agents
        + settings.tally.columns
        + np.size(getattr(settings.prior, "instances", 0)) / 20
    )
    few_states = settings.tally.columns * settings.horizon <= 30 and not settings.prior.noise
    return 40.0 * cells + (0 if is_batched(team) else 2_000 if few_states else 20_000)


def plan_once_a_state(team: Team, pool: Pool, draws: Floats) -> Plan:
    """`team.plan`, asking the team about each different state only once."""
    cells = np.hstack(pool[1:], dtype=np.float64)
    keys = cells.view(f"V{cells.itemsize * cells.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    cuts, arms, memory = team.lottery(take(pool, firsts))
    return Lottery(cuts[which], arms[which], memory[which]).drawn(draws)
