"""Every form under the stock wrappers of PettingZoo and Gymnasium, with every kind of action."""

import functools

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers as gym
from gymnasium.utils.env_checker import check_env
from pettingzoo.utils import aec_to_parallel
from pettingzoo.utils import wrappers as zoo

import caos_env
from caos_agents import Game
from caos_agents.learned import Seat, SeatEnv, SeatVecEnv, SelfPlayVecEnv
from caos_agents.scenarios import scenario, scenario_aec
from caos_env import CaosError

GAME = Game(horizon=2)
PARALLEL = {
    "game": functools.partial(caos_env.parallel_env, GAME.settings),
    "scenario": functools.partial(scenario, GAME, {1: "caos"}),
}
AEC = {
    "game": functools.partial(caos_env.env, GAME.settings),
    "scenario": functools.partial(scenario_aec, GAME, {1: "caos"}),
}
#: Those that PettingZoo has in both forms, by the name of the AEC one, with their arguments.
TWINS = {
    **dict.fromkeys(("AgentIndicator", "ClipReward", "FlattenObservation", "NanRandom"), ()),
    **dict.fromkeys(("PadActionSpace", "PadObservations", "RescaleObservation"), ()),
    **dict.fromkeys(("DelayObservation", "FrameSkip", "MaxObservation", "NanNoop"), (2,)),
    "DtypeObservation": (np.float64,),
    "ReshapeObservation": ((1, 66),),
    "StickyAction": (0.5,),
}
ON_PARALLEL = {f"{name}ParallelV1": arguments for name, arguments in TWINS.items()} | {
    "BlackDeathParallelV4": (),
    "FrameSkipParallelV1": ((1, 3),),
    "MultiEpisodeParallelEnv": (2,),
}
ON_AEC = {f"{name}V1": arguments for name, arguments in TWINS.items()} | {
    "AssertOutOfBoundsWrapper": (),
    "FrameStackV3": (2,),
    "MultiEpisodeEnv": (2,),
    "OrderEnforcingWrapper": (),
    "TerminateIllegalWrapper": (-1,),
}
ON_SEAT = {
    **dict.fromkeys(("FlattenObservation", "NormalizeObservation", "NormalizeReward"), ()),
    **dict.fromkeys(("TimeAwareObservation", "RecordEpisodeStatistics", "Autoreset"), ()),
    **dict.fromkeys(("DelayObservation", "FrameStackObservation", "MaxAndSkipObservation"), (2,)),
    "RepeatAction": (2,),
    "DtypeObservation": (np.float64,),
    "RescaleObservation": (np.float32(-1), np.float32(1)),
    "ReshapeObservation": ((1, 81),),
    "ClipReward": (0, 0.5),
    "StickyAction": (0.5,),
}


@pytest.mark.parametrize("form", PARALLEL)
@pytest.mark.parametrize("name", ON_PARALLEL)
def test_a_wrapped_parallel_episode_is_played_to_its_end_and_follows_its_seed(form, name):
    def play():
        env, seen = getattr(zoo, name)(PARALLEL[form](flat=True), *ON_PARALLEL[name]), []
        env.reset(seed=0)
        while env.agents:
            seen.append(env.step(dict.fromkeys(env.agents, 1))[0]["agent_0"])
            assert seen[-1] in env.observation_space("agent_0")
        return seen

    assert len(play()) > 1
    np.testing.assert_equal(play(), play())


@pytest.mark.parametrize("form", AEC)
@pytest.mark.parametrize("name", ON_AEC)
def test_a_wrapped_aec_episode_is_played_to_its_end(form, name):
    env, turns = getattr(zoo, name)(AEC[form](flat=True), *ON_AEC[name]), 0
    env.reset(seed=0)
    for agent in env.agent_iter():
        seen, _, terminated, truncated, info = env.last()
        assert seen in env.observation_space(agent)
        env.step(None if terminated or truncated else info["action_mask"].argmax())
        turns += 1
    assert turns >= 4 * len(env.possible_agents)


@pytest.mark.parametrize("form", AEC)
@pytest.mark.parametrize("flat", [False, True])
def test_terminate_illegal_ends_the_episode_at_a_masked_action(form, flat):
    env = zoo.TerminateIllegalWrapper(AEC[form](flat=flat), illegal_reward=-5)
    env.reset(seed=0)
    env.step(0), env.step(6)
    culprit, paid = env.possible_agents[1], {}
    for agent in env.agent_iter():
        _, paid[agent], terminated, *_ = env.last()
        assert terminated
        env.step(None)
    assert paid == dict.fromkeys(env.possible_agents, 0) | {culprit: -5}
    env.reset(seed=0)
    assert not any(env.terminations.values())


def test_the_aec_form_converts_back_to_a_parallel_one():
    env = aec_to_parallel(zoo.AssertOutOfBoundsWrapper(caos_env.env(render_mode="ansi")))
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 2))
    assert "pulls arm 2" in env.render()
    assert env.unwrapped.ledger.history.rounds[0].arms == (2, 2, 2)


@pytest.mark.parametrize("name", ON_SEAT)
def test_a_wrapped_seat_is_played_to_its_end_and_keeps_its_masks(name):
    env = getattr(gym, name)(
        gymnasium.make(caos_env.SEAT_ID, horizon=2, max_episode_steps=9), *ON_SEAT[name]
    )
    (_, info), ended = env.reset(seed=0), False
    while not ended:
        np.testing.assert_equal(env.get_wrapper_attr("action_masks")(), info["action_mask"])
        seen, _, ended, truncated, info = env.step(env.action_space.sample(info["action_mask"]))
        assert seen in env.observation_space
        assert not truncated


def test_the_seat_renders_for_gymnasiums_checker_and_wrappers():
    env = gymnasium.make("caos_env:caos/seat-v0", horizon=1, render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=True)
    pixels = gym.AddRenderObservation(env).reset(seed=0)[0]
    assert (pixels.dtype, pixels.shape[2]) == (np.uint8, 3)
    frames = gymnasium.make(caos_env.SEAT_ID, horizon=1, render_mode="rgb_array_list")
    frames.reset(seed=0), frames.step(0)
    before, after = frames.render()
    np.testing.assert_equal(before, pixels)
    assert (before != after).any()


def test_gymnasiums_vector_form_stacks_the_masks():
    envs = gymnasium.make_vec(caos_env.SEAT_ID, 2, mechanism="rewards-first", seat=1)
    assert envs.reset(seed=0)[1]["action_mask"].shape == (2, 7)


def test_the_seat_takes_a_game_in_any_of_its_forms(tmp_path):
    (tmp_path / "game.toml").write_text("horizon = 2")
    given = [GAME, {"horizon": 2}, tmp_path / "game.toml"]
    assert [env.game for env in (*map(SeatEnv, given), SeatEnv(horizon=2))] == [GAME] * 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizn": 2}, "did you mean 'horizon'"),
        ({"game": GAME, "agents": 2}, "not both"),
        ({"game": GAME.settings}, "not Settings"),
        ({"game": "missing.toml"}, "missing.toml"),
        ({"render_mode": "png"}, "unknown render_mode"),
    ],
)
def test_the_seat_names_what_is_wrong_with_its_arguments(options, cause):
    with pytest.raises(CaosError, match=cause):
        SeatEnv(**options)


def pull(form, action):
    """Give seat 0 this action in the first act phase, and return the arm that she pulled."""
    if form in (Seat, SeatEnv, SeatVecEnv):
        env = SeatEnv(GAME) if form is SeatEnv else form(GAME, episodes=1)
        env.reset(), env.step(action if form is SeatEnv else [action])
        return getattr(env, "core", env).view.arm[0]
    if form in (SelfPlayVecEnv, caos_env.VectorEnv):
        env = form(GAME.settings, 1)
        env.reset(), env.step([action] * 3)
        return getattr(env, "vector", env).batch.view(0).arm[0]
    env = form()
    env.reset()
    if form in AEC.values():
        for _ in env.possible_agents:
            env.step(action)
    else:
        env.step(dict.fromkeys(env.agents, action))
    return env.ledger.history.rounds[0].arms[0]


@pytest.mark.parametrize(
    "form",
    [
        *PARALLEL.values(),
        *AEC.values(),
        caos_env.VectorEnv,
        Seat,
        SeatEnv,
        SeatVecEnv,
        SelfPlayVecEnv,
    ],
)
def test_every_form_takes_and_refuses_the_same_kinds_of_action(form, torch):
    good = [1, True, np.uint8(1), np.True_, np.array(1), np.array([1]), [1]]
    good += [torch.tensor(1), torch.tensor([1]), torch.tensor([[1]], dtype=torch.int32)]
    assert [pull(form, action) for action in good] == [1] * len(good)
    bad = [1.0, "1", None, [1, 1], [[1], [1, 1]], 7, 2**70, torch.ones(1, requires_grad=True)]
    for action in bad:
        with pytest.raises(CaosError, match="action"):
            pull(form, action)


def test_the_aec_form_keeps_a_tensor_as_it_was_given(torch):
    env, action = caos_env.env(factored=True), torch.zeros(3, dtype=torch.int64)
    env.reset(seed=0)
    for arm in (2, 1, 0):
        action[0] = arm
        env.step(action)
    assert env.ledger.history.rounds[0].arms == (2, 1, 0)
