"""Observations and actions: nothing is lost in them, and nothing leaks through them."""

import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

import caos_env
from caos_env import Batch, Observations, Phase, Settings, TooLargeError, make_actions
from env.plays import FIELDS, GAMES, MANY_VALUED, SEEDS, any_moves, examples


def same_views(one, other):
    assert (one.seat, one.round, one.phase) == (other.seat, other.round, other.phase)
    for name in (*FIELDS, "draws", "posterior_means"):
        assert abs(1.0 * getattr(one, name) - getattr(other, name)).max() < 1e-5, name
    return True


@examples(60)
@given(GAMES, SEEDS)
def test_an_observation_is_in_its_space_and_gives_the_view_back(game, seed):
    batch, random = Batch(game, [seed, seed + 1]), np.random.default_rng(seed)
    observations = Observations(game)
    space = observations.space()
    while not batch.done:
        batch.step(any_moves(game, batch.phase, random, 2))
        view = batch.view(int(random.integers(game.agents)))
        flat = observations.encode(view)
        assert flat[0] in space
        assert same_views(observations.decode(flat), view)


@examples(60)
@given(GAMES, SEEDS, st.booleans())
def test_every_move_has_a_legal_action_with_the_same_effect(game, seed, factored):
    direct, through = Batch(game, [seed, seed + 1]), Batch(game, [seed, seed + 1])
    random, actions = np.random.default_rng(seed), make_actions(game, factored)
    space, seats = actions.space(), range(game.agents)
    while not direct.done:
        moves, views = any_moves(game, direct.phase, random, 2), list(map(through.view, seats))
        encoded = list(map(actions.encode, views, moves))
        assert all(each[0] in space for each in encoded)
        assert factored or actions.masks[direct.phase][np.array(encoded)].all()
        direct.step(moves)
        through.step(list(map(actions.decode, views, encoded)))
        assert same_views(direct.view(seed % game.agents), through.view(seed % game.agents))


def test_an_observation_holds_just_the_documented_parts():
    observations = Observations(Settings(agents=4, arms=2, horizon=20))
    widths = {name: part.stop - part.start for name, part in observations.parts.items()}
    by_agent = {*FIELDS, "seat", "same_arm"} - {"pulls", "totals"}
    assert widths == {"phase": 5, "round": 1, "draw": 1, "rounds_left": 8} | dict.fromkeys(
        ("pulls", "totals", "posterior_means", "arm"), 2
    ) | dict.fromkeys(by_agent, 4)
    assert sum(widths.values()) == observations.size


def test_actions_and_observations_are_numbered_as_documented():
    env = caos_env.parallel_env(horizon=4, reports=True, forgery=True, signed=False, flat=True)
    assert env.action_space("agent_0") == Discrete(3 + 4 * 7 + 1)
    env.reset(seed=0)
    claim_arm_2 = 3 + 4 * (1 + 2 * 2)
    for actions in [(3, 31, 3), (1, 0, 0), (3, 3 + 0b01, claim_arm_2 + 0b01), (3, 3 + 0b10, 3)]:
        seen = env.step(dict(zip(env.agents, actions, strict=True)))[0]["agent_0"]
    part = {name: seen[where] for name, where in env.vector.observations.parts.items()}
    expected = {
        "phase": [1, 0, 0, 0, 0],
        "round": [1 / 4],
        "rounds_left": [0, 0, 1, 0],
        "pulls": [0, 1 / 4, 0],
        "arm": [0, 1, 0],
        "seat": [1, 0, 0],
        "alarms": [0, 1, 0],
        "shown": [2 / 3, 1 / 3, 3 / 3],
        "same_arm": [1, 0, 0],
        "told": [0, 0, 0],
    }
    for name, values in expected.items():
        assert part[name] == pytest.approx(values), name


@pytest.mark.parametrize("other", [{"agents": 4}, {"arms": 6}, {"prior": MANY_VALUED[1]}])
def test_a_view_of_another_game_is_refused(other):
    with pytest.raises(caos_env.CaosError, match="for 3 agents and 3 arms of 2 values"):
        Observations(Settings()).encode(Batch(Settings(**other), [0]).view(0))


def test_large_teams_get_factored_actions():
    assert caos_env.parallel_env(agents=10).action_space("agent_0") == Discrete(3 + 512)
    assert caos_env.parallel_env(agents=11).action_space("agent_0") == MultiDiscrete([3] + [2] * 10)
    with pytest.raises(TooLargeError, match="factored=True"):
        caos_env.parallel_env(agents=100, factored=False)


def seen_in_a_world(game, seed, world):
    """What agents 0 and 3 get, when all that agent 0 can't see is drawn from `world`.

    Agent 1 trades with her, and tells nobody else. Agent 2 shows her arm 2, whose mean differs
    between worlds, and tells her nothing. Agent 3 does anything, but sends her nothing.
    """
    env = caos_env.parallel_env(game)
    known, hidden = np.random.default_rng(seed), np.random.default_rng([seed, world])
    steps = [env.reset(seed=seed)]
    batch, actions = env.vector.batch, env.vector.actions
    batch.means[0, 2] = world
    while env.agents:
        phase = batch.phase
        moves = any_moves(game, phase, known)
        if phase is Phase.ACT:
            arms = [*known.integers(2, size=2), 2, hidden.integers(3)]
            moves = list(map(caos_env.Move, arms))
        elif phase > Phase.ACT:
            moves[2:] = any_moves(game, phase, hidden)[2:]
            moves[1].recipients[0, 2:] = moves[3].recipients[0, 0] = False
            moves[2].recipients[0, 0] = phase is Phase.SHOW
            moves[2].choice[0] *= phase is not Phase.SHOW
        chosen = [actions.encode(batch.view(seat), move)[0] for seat, move in enumerate(moves)]
        if phase is not Phase.REPORT and hidden.random() < 0.3:
            chosen[3] = env.vector.action_mask().argmin()
        steps.append(env.step(dict(zip(env.agents, chosen, strict=True))))
    return [[[part[agent] for part in step] for step in steps] for agent in ("agent_0", "agent_3")]


@examples(40)
@given(
    st.builds(
        Settings,
        agents=st.just(4),
        horizon=st.just(4),
        prior=st.sampled_from(["needle", "uniform", "gaussian"]),
        relay=st.sampled_from(["bundled", "step", "off"]),
        reports=st.booleans(),
        forgery=st.booleans(),
        signed=st.booleans(),
    ),
    SEEDS,
)
def test_episodes_that_differ_only_in_what_she_has_not_seen_look_the_same_to_her(game, seed):
    (hers, his), (hers_too, his_too) = (seen_in_a_world(game, seed, world) for world in (0, 1))
    assert data_equivalence(hers, hers_too, exact=True)
    assert not data_equivalence(his, his_too)
