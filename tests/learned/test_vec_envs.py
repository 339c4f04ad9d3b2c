"""Both native `VecEnv`s against SB3's own, and under SB3's wrappers."""

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import caos_env
from caos_agents import Game
from caos_agents.learned import Seat, SeatEnv, SeatVecEnv, SelfPlayVecEnv
from caos_env import CaosError

GAMES = {
    "plain": Game(horizon=3),
    "draw": Game(horizon=3, team="thompson", mechanism="sp-caos", relay="step"),
    "frictions": Game(horizon=3, tell_cost=0.125, loss=0.3),
    "alone": Game(agents=1, horizon=1),
    "factored": Game(agents=11, arms=2, horizon=2, forgery=True, reports=True),
}
each_game = pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
each_form = pytest.mark.parametrize("form", [SeatVecEnv, SelfPlayVecEnv])


def any_actions(env):
    return np.array([env.action_space.sample() for _ in range(env.num_envs)])


@each_game
def test_the_batched_seat_plays_as_separate_monitored_environments_do(game):
    native, separate = SeatVecEnv(game, 0, 3), DummyVecEnv([lambda: Monitor(SeatEnv(game))] * 3)
    native.action_space.seed(0)
    assert native.seed(7) == separate.seed(7)
    np.testing.assert_array_equal(native.reset(), separate.reset())
    endings = 0
    while endings < 2:
        np.testing.assert_array_equal(get_action_masks(native), get_action_masks(separate))
        actions = any_actions(native)
        ours, theirs = native.step(actions), separate.step(actions)
        if ours[2].any():
            endings += 1
            assert all(info["episode"].pop("t") >= 0 for info in ours[3] + theirs[3])
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(native.reset_infos, separate.reset_infos)


@each_game
def test_self_play_has_a_row_for_each_seat_of_separate_parallel_environments(game):
    native, agents = SelfPlayVecEnv(game, 2), game.settings.agents
    envs = [caos_env.parallel_env(game.settings, flat=True) for _ in range(2)]

    def rows(by_env):
        return [each for by_agent in by_env for each in by_agent.values()]

    native.action_space.seed(0)
    assert native.seed(5) == [5] * agents + [6] * agents
    seen = native.reset()
    for seeds in ([5, 6], [None, None]):
        opening = rows(env.reset(seed)[0] for env, seed in zip(envs, seeds, strict=True))
        np.testing.assert_equal(seen, opening)
        returns = 0
        while envs[0].agents:
            actions = any_actions(native)
            seen, rewards, dones, infos = native.step(actions)
            answers = [
                env.step(dict(zip(env.agents, hers, strict=True)))
                for env, hers in zip(envs, np.split(actions, 2), strict=True)
            ]
            after, paid, ended, _, theirs = map(rows, zip(*answers, strict=True))
            last = [info["terminal_observation"] for info in infos] if dones.all() else seen
            np.testing.assert_equal((last, rewards, dones), (after, paid, ended))
            for key in theirs[0].keys() - {"round", "phase"}:
                np.testing.assert_equal([i[key] for i in infos], [i[key] for i in theirs])
            returns += rewards
        assert [info["episode"]["r"] for info in infos] == returns.tolist()


@pytest.mark.parametrize("shaped", [False, True])
def test_a_seat_pays_for_each_agent_whom_she_tells_even_if_nothing_arrives(shaped):
    keys = {"horizon": 2, "tell_cost": 0.125, "loss": 1, "mechanism": "broadcast"}
    lone, batch = SeatEnv(shaped=shaped, **keys), SeatVecEnv(episodes=1, shaped=shaped, **keys)
    bare = Seat(Game(**keys), episodes=1, shaped=shaped)
    lone.reset(), batch.reset(), bare.reset()
    # She pulls arm 0, shows it to both others, and tells them both.
    paid = [
        [lone.step(action)[1], *batch.step(np.array([action]))[1], *bare.step([action])[1]]
        for action in (0, 6, 6)
    ]
    assert paid[1:] == [[0] * 3, [-0.25] * 3]
    assert [seat.view.pulls.sum() for seat in (lone.core, batch.core, bare)] == [1] * 3


def test_in_self_play_each_seat_pays_for_her_own_telling():
    env = SelfPlayVecEnv(episodes=1, horizon=1, tell_cost=0.125, loss=0.5)
    env.reset()
    pulled = env.step(np.zeros(3, int))[1]
    env.step(np.full(3, 6))
    _, paid, _, infos = env.step(np.array([3, 4, 6]))
    assert paid.tolist() == [0, -0.125, -0.25]
    assert [info["episode"]["r"] for info in infos] == (pulled + paid).tolist()


@each_form
@pytest.mark.parametrize("game", ["plain", "factored"])
@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_masks_and_true_returns_pass_through_sb3s_wrappers(form, game):
    bare = form(GAMES[game], episodes=2)
    stacked = VecCheckNan(VecNormalize(VecFrameStack(VecMonitor(bare), 2)), raise_exception=True)
    for env in (bare, stacked):
        model = MaskablePPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(1)
        assert {episode["r"] % 1 for episode in model.ep_info_buffer} == {0}
        actions, _ = model.predict(env.reset(), action_masks=get_action_masks(env))
        assert {info["masked_actions"] for info in env.step(actions)[3]} == {0}
    scaled = VecNormalize(VecFrameStack(bare, 2))
    returns, _ = evaluate_policy(model, scaled, 8, return_episode_rewards=True)
    assert max(returns) > 0
    assert {each % 1 for each in returns} == {0}


@each_form
def test_attributes_and_methods_answer_for_the_rows_that_are_asked_about(form):
    env = form(horizon=2, episodes=4)
    env.reset()
    assert is_masking_supported(env)
    assert not env.has_attr("note")
    assert np.shape(env.env_method("action_masks", indices=[0, 2])) == (2, 7)
    assert env.get_attr("render_mode", np.int64(1)) == [None]
    assert env.env_method("get_wrapper_attr", "game", indices=-1) == [Game(horizon=2)]
    env.set_attr("note", "all")
    env.set_attr("note", "hers", indices=[1])
    assert env.get_attr("note", [0, 1]) == ["all", "hers"]
    with pytest.raises(AttributeError, match="lock-step"):
        env.env_method("reset", indices=0)


def test_a_rendered_row_is_the_episode_of_a_lone_environment():
    for form, lone in ((SeatVecEnv, SeatEnv), (SelfPlayVecEnv, caos_env.parallel_env)):
        env, one = form(episodes=2, render_mode="ansi"), lone(render_mode="ansi")
        env.seed(3), env.reset(), one.reset(seed=4)
        for action in (1, 6, 6, 2):
            env.step(np.full(env.num_envs, action))
            one.step(action if lone is SeatEnv else dict.fromkeys(one.agents, action))
        assert env.env_method("render", indices=-1) == [one.render()]
        assert "Round 2" in env.render()


def test_pictures_are_tiled():
    env = SeatVecEnv(horizon=2, episodes=2, render_mode="rgb_array")
    env.reset()
    height, width, _ = env.get_images()[0].shape
    assert env.render().shape == (2 * height, width, 3)


@each_form
def test_bad_use_is_refused_by_name(form):
    with pytest.raises(CaosError, match="did you mean 'episodes'"):
        form(episode=3)
    with pytest.raises(CaosError, match="not both"):
        form(Game(), agents=2)
    env = form(episodes=2)
    with pytest.raises(CaosError, match="reset"):
        env.step(np.zeros(env.num_envs, int))
    with pytest.raises(CaosError, match="seed"):
        env.seed(-1)
