"""Generated games and arbitrary play, for the environment's tests."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from caos_env import (
    CategoricalPrior,
    DirichletPrior,
    GaussianPrior,
    Move,
    NeedlePrior,
    Phase,
    Settings,
    UniformPrior,
)

FIELDS = (
    *("pulls", "totals", "alarms", "shown", "told", "told_before", "relayed", "carried", "heard"),
    *("rewards", "vouched", "forged", "showed_to", "told_to", "relayed_to"),
)
SEEDS = st.integers(0, 2**32)
#: Values that no float32 holds, that are out of order, and that are all of one sign.
MANY_VALUED = [
    CategoricalPrior(
        [0.1, -2, 7], [[[0.2, 0.3, 0.5], [0, 1, 0]], [[0.5, 0.5, 0], [0.1, 0.1, 0.8]]], [2, 1]
    ),
    DirichletPrior([1, 2, 3, 5], [[1, 1, 1, 1], [0.5, 2, 1, 0.3], [3, 1, 1, 2]]),
    DirichletPrior([-3, -0.7], [[1, 2], [2, 1]]),
]
PRIORS = [kind(arms) for kind in (NeedlePrior, UniformPrior, GaussianPrior) for arms in (2, 3)]
PRIORS += [*MANY_VALUED, GaussianPrior(mean=[0.5, 0], std=[0, 2])]
GAMES = st.builds(
    Settings,
    agents=st.sampled_from([3, 4, 2, 5, 1]),
    horizon=st.sampled_from([3, 2, 1]),
    prior=st.sampled_from(PRIORS),
    relay=st.sampled_from(["bundled", "step", "off"]),
    reports=st.booleans(),
    forgery=st.booleans(),
    signed=st.booleans(),
    tell_cost=st.sampled_from([0, 0, 0.25]),
    loss=st.sampled_from([0, 0, 0.3]),
)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None)


def any_moves(game, phase, random, episodes=1):
    """A move for each seat. Half of the messages are honest, where there is a choice."""
    shape = (game.agents, episodes)
    choices = random.integers(game.choices(phase), size=shape)
    if phase <= Phase.ACT:
        return list(map(Move, choices))
    choices *= random.integers(2, size=shape)
    return list(map(Move, choices, random.random((*shape, game.agents)) < 0.65))


def any_actions(env, random):
    """An action for each agent, from anywhere in her space. Most are legal, where some are not."""
    space, mask = env.action_space("agent_0"), env.vector.action_mask()
    if mask is None:
        return {agent: random.integers(space.nvec) for agent in env.agents}
    odds = mask / mask.sum() + 0.1 / len(mask)
    return {agent: random.choice(space.n, p=odds / odds.sum()) for agent in env.agents}


def play_out(env, seed):
    """What every step answers, from here to the end of the episode."""
    random, steps = np.random.default_rng(seed), []
    while env.agents:
        steps.append(env.step(any_actions(env, random)))
    return steps
