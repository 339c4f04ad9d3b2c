import runpy
from pathlib import Path

import numpy as np
import pytest

import caos_env
from caos_agents.game import Game
from caos_agents.scenarios import scenario

supersuit = pytest.importorskip("supersuit")

COPIES = 4
SCRIPT = Path(__file__).parents[2] / "scripts/frameworks/sb3_supersuit.py"


@pytest.fixture(params=["game", "scenario"])
def make(request):
    if request.param == "game":
        return lambda **options: caos_env.parallel_env(flat=True, **options)
    return lambda **options: scenario(Game(), {1: "caos"}, flat=True, **options)


def copies_of(env):
    return supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), COPIES)


def openings(observations):
    """Each copy's first observation, which holds its public draw."""
    return [each[0].tobytes() for each in np.split(observations, COPIES)]


def test_supersuit_reads_the_render_mode(make):
    copies = copies_of(make(render_mode="ansi"))
    copies.reset(seed=0)
    assert copies.render_mode == "ansi"
    assert "Arm means" in copies.render()


@pytest.mark.parametrize("used", [False, True])
def test_pickled_clones_do_not_replay_one_random_stream(make, used):
    env = make()
    if used:
        env.reset()
    assert len(set(openings(copies_of(env).reset()[0]))) == COPIES


def test_copies_of_a_seeded_environment_play_alike_until_they_are_seeded_apart(make):
    env = make()
    env.reset(seed=0)
    copies = copies_of(env)
    assert len(set(openings(copies.reset()[0]))) == 1
    assert len(set(openings(copies.reset(seed=0)[0]))) == COPIES
    assert len(set(openings(copies.reset()[0]))) == COPIES


@pytest.mark.parametrize("agents", [3, 11])
def test_the_scripts_adapter_plays_as_the_native_one_under_sb3s_wrappers(agents):
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

    from caos_agents.learned import SelfPlayVecEnv

    game = Game(agents=agents, horizon=2)
    seats = supersuit.pettingzoo_env_to_vec_env_v1(caos_env.parallel_env(game.settings))
    copies = supersuit.concat_vec_envs_v1(seats, 2, base_class="stable_baselines3")
    adapted = VecMonitor(runpy.run_path(str(SCRIPT))["MaskedSeats"](copies))
    one, other = (VecNormalize(VecFrameStack(env, 2)) for env in (adapted, SelfPlayVecEnv(game, 2)))
    one.seed(3), other.seed(3), one.action_space.seed(0)
    np.testing.assert_equal(one.reset(), other.reset())
    for _ in range(12):
        np.testing.assert_equal(get_action_masks(one), get_action_masks(other))
        actions = np.array([one.action_space.sample() for _ in range(one.num_envs)])
        ours, theirs = one.step(actions), other.step(actions)
        np.testing.assert_equal(ours[:3], theirs[:3])
    for info, native in zip(ours[3], theirs[3], strict=True):
        assert info["episode"]["r"] == native["episode"]["r"]
        np.testing.assert_equal(info["terminal_observation"], native["terminal_observation"])


def test_copy_i_plays_as_a_lone_environment_seeded_with_seed_plus_i(make):
    copies, lone = copies_of(make()), make()
    seats = len(lone.possible_agents)
    plan = np.random.default_rng(0).integers(7, size=(30, COPIES, seats))
    copies.reset(seed=10)
    together = [copies.step(actions.ravel())[0].reshape(COPIES, seats, -1) for actions in plan]
    for i in range(COPIES):
        lone.reset(seed=10 + i)
        for actions, expected in zip(plan, together, strict=True):
            seen = lone.step(dict(zip(lone.agents, actions[i], strict=True)))[0]
            if not lone.agents:
                seen = lone.reset()[0]
            assert np.array_equal(list(seen.values()), expected[i])


def test_what_supersuit_writes_in_an_info_stays_with_its_seat_and_step(make):
    env = make()
    seats = supersuit.pettingzoo_env_to_vec_env_v1(env)
    seats.reset(seed=0)
    infos = [seats.step(np.zeros(seats.num_envs, int))[4] for _ in range(19)]
    marked = [step for step, each in enumerate(infos) if "terminal_observation" in each[0]]
    assert marked == [17]
    seat = caos_env.Observations(env.settings).parts["seat"]
    owners = [f"agent_{info['terminal_observation'][seat].argmax()}" for info in infos[17]]
    assert owners == env.possible_agents
