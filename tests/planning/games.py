"""Generated games and states, and the planners for them."""

import functools

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st

from caos_agents.planning import TEAMS, ExactPlanner, Pool, TeamState
from caos_env import Settings
from planning.literal import Literal

SYMMETRIC = ("ucb", "thompson", "greedy", "optimal")
ALL_TEAMS = (*SYMMETRIC, "elimination", "explore-commit", "first-best", "victim")
#: A game drawn key by key would be much like the last one, so each comes from a seed.
LUCK = st.integers(0, 2**32).map(np.random.default_rng)


def examples(count):
    return settings(max_examples=count, phases=[Phase.explicit, Phase.generate])


def close(expected):
    return pytest.approx(expected, abs=1e-11, rel=0)


def planner_for(team="ucb", explore_rounds=None, efficient=False, memory_limit=None, **keys):
    game = Settings(**keys)
    options = {} if explore_rounds is None else {"explore_rounds": explore_rounds}
    team = TEAMS.find(team)(game, **options)
    return ExactPlanner(game, team, efficient=efficient, memory_limit=memory_limit)


def any_prior(luck, arms, kinds=("uniform", "beta", "needle", "lopsided", "finite")):
    kind = luck.choice(kinds)
    if kind == "beta":
        alpha, beta = luck.choice([0.3, 1, 2.5], (2, arms)).tolist()
        return {"kind": "beta", "alpha": alpha, "beta": beta}
    if kind == "lopsided":
        return {"kind": "needle", "arms": arms, "high": luck.choice([0.6, 1]), "low": 0.25}
    if kind == "finite":
        instances = luck.choice([0, 0.2, 0.5, 0.7, 1], (luck.integers(2, 5), arms))
        weights = luck.integers(1, 4, len(instances))
        return {"kind": "finite", "instances": instances.tolist(), "weights": weights.tolist()}
    return {"kind": str(kind), "arms": arms}


def any_cost(luck):
    """Free telling, or a cost that some coalitions can bear and others can't."""
    return luck.choice([0, 10 ** luck.uniform(-4, -1.3)])


def any_planner(luck, teams=ALL_TEAMS, sizes=((2, 2, 7), (3, 2, 6), (4, 2, 5), (3, 3, 5)), **keys):
    agents, arms, horizon = sizes[luck.integers(len(sizes))]
    team = str(luck.choice(teams))
    rounds = luck.integers(1, horizon) if team == "explore-commit" else None
    prior = any_prior(luck, arms)
    return planner_for(team, rounds, agents=agents, horizon=horizon, prior=prior, **keys)


def any_pool(luck, planner, round, episodes, fewest=None):
    """States on and off the path: any coalition, which has heard any of the rewards so far."""
    game = planner.settings
    most = game.agents * (round - 1)
    heard = luck.integers(round - 1 if fewest is None else fewest, most + 1, episodes)
    pulls = luck.multinomial(heard, np.ones(game.arms) / game.arms).astype(np.int32)
    means = game.prior.sample(luck.integers(2**63, size=episodes).astype(np.uint64))
    coalition = luck.random((episodes, game.agents)) < 0.85
    memory = np.zeros((episodes, planner.memory_size), np.int32)
    return Pool(round, pulls, luck.binomial(pulls, means) * 1.0, coalition, memory)


def counts_of(pool):
    rows = zip(pool.pulls.tolist(), pool.totals.astype(int).tolist(), strict=True)
    return [tuple(zip(*row, strict=True)) for row in rows]


def literal_for(planner):
    """The literal solver, which asks the planner's team about one state at a time."""
    prior = planner.settings.prior
    names = ("alpha", "beta") if hasattr(prior, "alpha") else ("instances", "weights")

    @functools.cache
    def assign(round, counts, members, memory):
        pulls, totals = zip(*counts, strict=True)
        state = TeamState(round, pulls, totals, literal.means(counts), members, memory)
        answer, tickets = planner.team.assign(state), []
        for given, odds in answer.items() if isinstance(answer, dict) else [(answer, 1)]:
            arms, kept = getattr(given, "arms", given), getattr(given, "memory", memory)
            tickets.append((odds, np.resize(arms, len(members)).tolist(), tuple(kept)))
        return [ticket for ticket in tickets if ticket[0] > 0]

    fields = {name: getattr(prior, name).tolist() for name in names}
    game = planner.settings
    literal = Literal(fields, game.horizon, assign, planner.efficient, game.tell_cost)
    return literal
