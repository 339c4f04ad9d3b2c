"""The one-seat view of the game, as a batch, a Gymnasium environment and an SB3 VecEnv."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.utils import env_checker as gymnasium_checker
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common import env_checker as sb3_checker

from caos_agents import Game
from caos_agents.audit import exact_payoff
from caos_agents.learned import Seat, SeatEnv, SeatVecEnv
from caos_env import CaosError, Move, Phase, TooLargeError, false_claim

GAMES = {
    "plain": Game(horizon=3),
    "draw": Game(horizon=3, team="thompson", mechanism="sp-caos", relay="step"),
    "lies": Game(horizon=3, forgery=True, signed=False),
    "alone": Game(agents=1, horizon=1),
    "factored": Game(agents=11, arms=2, horizon=2, forgery=True, reports=True),
    "gaussian": Game(horizon=3, prior="gaussian", approximate=True),
}
each_game = pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)


def play(seat, choose, seed=0):
    """Each episode's total reward, when `choose(seat)` gives the moves."""
    seat.reset(seed)
    total = np.zeros(seat.episodes)
    while not seat.done:
        total += seat.step(seat.senses.actions.encode(seat.view, choose(seat)))[1]
    return total


def complying(seat):
    return seat.advice


@each_game
@pytest.mark.parametrize("advised", [False, True])
@pytest.mark.filterwarnings("ignore:.*infinity")
def test_gymnasium_and_sb3_accept_the_environment(game, advised):
    gymnasium_checker.check_env(SeatEnv(game, advised=advised), skip_render_check=True)
    sb3_checker.check_env(SeatEnv(game, advised=advised))


@each_game
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), advised=st.booleans())
def test_any_play_stays_in_the_space_and_terminates(game, seed, advised):
    env = SeatEnv(game, game.settings.agents - 1, advised=advised)
    env.action_space.seed(seed)
    seen, over = env.reset(seed=seed)[0], False
    while not over:
        assert seen in env.observation_space
        seen, _, over, truncated, _ = env.step(env.action_space.sample())
        assert not truncated
    assert seen in env.observation_space


@pytest.mark.parametrize("use_masking", [True, False])
def test_masks_reach_sb3s_own_evaluation(use_masking):
    env, masked = SeatVecEnv(GAMES["plain"], episodes=8), []
    model = MaskablePPO("MlpPolicy", env, n_steps=8, seed=0).learn(64)
    evaluate_policy(
        model,
        env,
        16,
        deterministic=False,
        use_masking=use_masking,
        callback=lambda step, _: masked.append(step["info"]["masked_actions"]),
    )
    assert (max(masked) == 0) == use_masking


def test_following_the_advice_earns_the_compliant_payoff():
    game = GAMES["draw"]
    totals = play(Seat(game, 1, 40_000, advised=True), complying)
    assert totals.mean() == pytest.approx(exact_payoff(game, game.profile(), 1), abs=0.02)


@pytest.mark.parametrize("prior", ["needle", "uniform"])
def test_shaping_keeps_the_difference_between_policies_and_has_less_noise(prior):
    game = Game(horizon=4, prior=prior)

    def leads(shaped):
        seat = Seat(game, 0, 40_000, advised=True, shaped=shaped)
        return play(seat, complying) - play(seat, lambda _: Move())

    plain, shaped = leads(False), leads(True)
    assert shaped.mean() == pytest.approx(plain.mean(), abs=4 * plain.std() / 200)
    assert shaped.std() < plain.std()


def test_the_draw_reaches_her_only_as_the_arm_that_it_picks():
    seat = Seat(Game(team="thompson"), episodes=200)
    seen = seat.reset(0)
    assert len(np.unique(seat.view.draws)) == 200
    assert len(np.unique(seen, axis=0)) == seat.game.settings.arms


@pytest.mark.parametrize(
    ("signed", "tell", "kept"),
    [
        (False, Move.send(True), [0, 0, 0]),
        (False, Move(), [1, 0, 0]),
        (False, Move.send(True, false_claim(2, 1)), [1, 0, -1]),
        (True, Move.send(True, false_claim(2, 1)), [1, 0, 0]),
        (True, Move.send(True), [0, 0, 0]),
    ],
)
def test_she_remembers_what_the_others_dont_know(signed, tell, kept):
    seat = Seat(Game(horizon=4, forgery=True, signed=signed), episodes=1)
    seat.reset(0)
    for move in (Move.pull(0), Move.send(True), tell, Move.pull(1)):
        seen = seat.step(seat.senses.actions.encode(seat.view, move))[0]
    assert seat.phase is Phase.SHOW
    assert (seen[0, seat.senses.parts["kept_pulls"]] * 4).tolist() == kept


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_round_carries_on_alike(clone):
    env = SeatEnv(GAMES["plain"], advised=True, shaped=True)
    env.reset(seed=3)
    env.step(0)
    other = clone(env)
    for action in (6, 6, 1, 6):
        np.testing.assert_equal(other.step(action), env.step(action))


def test_bad_use_is_refused_before_anything_changes():
    env, twin = SeatEnv(GAMES["plain"]), SeatEnv(GAMES["plain"])
    with pytest.raises(CaosError, match="reset"):
        env.step(0)
    np.testing.assert_equal(env.reset(seed=0), twin.reset(seed=0))
    for action in (-1, env.action_space.n, 0.5, [0, 1]):
        with pytest.raises(CaosError, match="action"):
            env.step(action)
    np.testing.assert_equal(env.step(1), twin.step(1))
    with pytest.raises(CaosError, match="seat"):
        SeatEnv(GAMES["plain"], 3)
    with pytest.raises(TooLargeError):
        Seat(GAMES["plain"], episodes=10**12)
