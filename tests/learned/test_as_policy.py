"""A user's own model or function, as a policy."""

import functools
import io
import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from caos_agents import Game
from caos_agents.admission import admit, notes_of
from caos_agents.audit import audit, compare, exact_payoff, explain, simulate, yardstick
from caos_agents.learned import Seat, SeatEnv, SeatVecEnv, SelfPlayVecEnv, as_policy, load_policy
from caos_agents.scripted import Table
from caos_env import CaosError

GAME = Game(horizon=3, mechanism="rewards-first")
CROWD = Game(agents=11, arms=2, horizon=2)
EPISODES = 32
DATA = Path(__file__).parents[1] / "data"
#: Of a small tanh network, trained by PPO under `VecNormalize`.
SAMPLE_PAYOFF = 1.9836266667

ppo = functools.partial(PPO, "MlpPolicy", n_steps=2, n_epochs=1)
maskable = functools.partial(MaskablePPO, "MlpPolicy", n_steps=2, n_epochs=1)
recurrent = functools.partial(RecurrentPPO, "MlpLstmPolicy", n_steps=2, n_epochs=1, batch_size=64)
dqn = functools.partial(DQN, "MlpPolicy", buffer_size=256, learning_starts=0)
a2c = functools.partial(A2C, "MlpPolicy")


def bare(env):
    return env


def clipped(env):
    return VecNormalize(env, clip_obs=1.5)


def stacked(env):
    return VecNormalize(VecFrameStack(env, 3))


#: A model's maker, its network, its wrappers, its seat's arguments, and whether it can be saved.
KINDS = {
    "ppo": (ppo, {}, bare, {}, True),
    "a2c, one layer": (a2c, {"net_arch": []}, clipped, {}, True),
    "dqn": (dqn, {}, clipped, {"advised": True}, True),
    "masks": (maskable, {}, clipped, {"seat": 2}, True),
    "relative": (maskable, {}, bare, {"advised": "relative"}, True),
    "factored": (maskable, {}, bare, {"game": CROWD}, True),
    "lstm": (recurrent, {"lstm_hidden_size": 8}, clipped, {}, True),
    "two lstms": (recurrent, {"lstm_hidden_size": 8, "n_lstm_layers": 2}, stacked, {}, False),
    "frames": (maskable, {}, lambda env: VecFrameStack(clipped(env), 2), {}, False),
    "gelu": (maskable, {"activation_fn": torch.nn.GELU}, bare, {"game": CROWD}, False),
}


def trained(make, network, wrap, options):
    """A model after one update, and shaken so that its actions vary with its inputs."""
    env = wrap(SeatVecEnv(**{"game": GAME, "episodes": EPISODES} | options))
    model = make(env=env, policy_kwargs=dict(network), seed=0).learn(2 * EPISODES)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.3 * torch.randn_like(weights)
    return model


def moves_of_the_model(model):
    """Everyone's moves when the model plays through its own wrappers and `predict`."""
    env = model.get_env()
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    core = env.unwrapped.core
    core.records = True
    env.seed(0)
    seen, state, done = env.reset(), None, [False]
    moves = core._moves
    while not done[0]:
        masks = {"action_masks": get_action_masks(env)} if isinstance(model, MaskablePPO) else {}
        actions, state = model.predict(seen, state, deterministic=True, **masks)
        seen, _, done, _ = env.step(actions)
    return moves


def moves_of(policy, steps):
    game = policy.game
    table = Table(game.settings, game.profile({policy.seat: policy}), range(EPISODES))
    return [(table.step(), table.moves)[1] for _ in range(steps)]


@pytest.mark.parametrize("kind", KINDS)
def test_the_policy_plays_as_the_model_does_and_is_saved_where_its_network_allows(kind, tmp_path):
    *making, saves = KINDS[kind]
    model = trained(*making)
    policy, expected = as_policy(model), moves_of_the_model(model)
    hers = [
        np.column_stack([m.choices[:, policy.seat], m.recipients[:, policy.seat]]) for m in expected
    ]
    assert len(np.unique(np.hstack(hers), axis=0)) > 1
    with torch.no_grad():  # The policy is a copy.
        for weights in model.policy.parameters():
            weights.zero_()
    np.testing.assert_equal(moves_of(policy, len(expected)), expected)
    if saves:
        policy.save(tmp_path / "mine")
        loaded = load_policy(tmp_path / "mine", policy.game)
        np.testing.assert_equal(moves_of(loaded, len(expected)), expected)
    else:
        with pytest.raises(CaosError, match="can't be saved"):
            policy.save(tmp_path / "mine")
        assert not (tmp_path / "mine").exists()


@pytest.mark.parametrize("kind", ["lstm", "two lstms"])
def test_a_model_gets_an_exact_gain_that_every_tool_agrees_on(kind):
    mine = as_policy(trained(*KINDS[kind][:-1]))
    payoff = exact_payoff(GAME, GAME.profile({0: mine}))
    gain = payoff - exact_payoff(GAME, GAME.profile())
    assert sum(each.worth for each in explain(GAME, mine)) == pytest.approx(gain)
    row = compare(GAME, [mine]).iloc[-1]
    assert (row["gain"], row["exact"]) == (pytest.approx(gain), True)
    assert audit(GAME, probes="scripted", deviators=[mine]).probes[-1].gain == pytest.approx(gain)
    played = compare(GAME, [mine], episodes=20_000).iloc[-1]
    assert played["payoff"] == pytest.approx(payoff, abs=0.03)
    table = yardstick(GAME, {0: mine}, episodes=500, exact=False)
    assert table.loc["agent_0", "payoff"] == pytest.approx(payoff, abs=0.2)


@pytest.mark.parametrize("make", [ppo, dqn])
def test_a_loaded_model_needs_its_game_and_any_normaliser(make, tmp_path):
    for wrap in (bare, clipped):
        model = trained(make, {}, wrap, {"advised": True})
        model.save(tmp_path / "model.zip")
        loaded = type(model).load(tmp_path / "model.zip")
        with pytest.raises(CaosError, match="pass the game"):
            as_policy(loaded)
        if wrap is bare:
            policy = as_policy(loaded, GAME)
        else:
            with pytest.raises(CaosError, match="VecNormalize"):
                as_policy(loaded, GAME)
            model.get_env().save(tmp_path / "statistics")
            seats = SeatVecEnv(GAME, advised=True)
            policy = as_policy(loaded, env=VecNormalize.load(tmp_path / "statistics", seats))
        np.testing.assert_equal(moves_of(policy, 7), moves_of_the_model(model))


def test_the_version_2_sample_still_earns_what_it_did(tmp_path):
    policy = load_policy(DATA / "policy-v2.safetensors", GAME)
    assert exact_payoff(GAME, GAME.profile({0: policy})) == pytest.approx(SAMPLE_PAYOFF, abs=1e-9)
    with pytest.raises(CaosError, match="save that model"):
        policy.export_sb3(tmp_path / "model.zip")


def test_a_model_of_gymnasiums_form_is_read_unless_a_wrapper_may_change_its_inputs():
    env = gymnasium.make("caos/seat-v0", game=GAME, seat=1)
    policy = as_policy(ppo(env=env, batch_size=2))
    assert (policy.game, policy.seat) == (GAME, 1)
    with pytest.raises(CaosError, match="NormalizeObservation"):
        as_policy(ppo(env=gymnasium.wrappers.NormalizeObservation(env), batch_size=2))


def test_what_doesnt_fit_is_refused_with_the_reason():
    model = ppo(env=SeatEnv(GAME), batch_size=2)
    with pytest.raises(CaosError, match="a seat of this game has"):
        as_policy(model, Game(agents=4))
    for part in (model.predict, model.policy.predict):
        with pytest.raises(CaosError, match="the SB3 model itself"):
            as_policy(part, GAME)
    with pytest.raises(CaosError, match="inputs in self-play"):
        as_policy(model.policy, Game(agents=4))
    with pytest.raises(CaosError, match="own load"):
        as_policy("model.zip", GAME)
    with pytest.raises(CaosError, match="game"):
        as_policy(np.argmax)
    with pytest.raises(CaosError, match="no valid action"):
        exact_payoff(GAME, GAME.profile({0: as_policy(lambda seen: 0.5, GAME)}))


def reloaded(model, **keys):
    model.save(archive := io.BytesIO())
    archive.seek(0)
    return type(model).load(archive, **keys)


@pytest.mark.parametrize("make", [ppo, dqn, a2c])
def test_a_model_is_never_played_without_the_statistics_that_it_saw(make):
    model, seats = trained(make, {}, clipped, {}), SeatVecEnv(GAME)
    for env in (seats, VecNormalize(seats)):
        with pytest.raises(CaosError, match="VecNormalize"):
            as_policy(reloaded(model), env=env)
        with pytest.raises(CaosError, match="VecNormalize"):
            as_policy(reloaded(model, env=env))


def test_rewards_that_were_normalised_alone_bar_nothing():
    rewards_only, seats = functools.partial(VecNormalize, norm_obs=False), SeatVecEnv(GAME)
    for make in (ppo, a2c):
        model = trained(make, {}, rewards_only, {})
        # A2C's optimiser keeps no trace of the inputs, so it has to be told.
        again = reloaded(model, env=seats if make is ppo else rewards_only(seats))
        for policy in (as_policy(reloaded(model), GAME), as_policy(again)):
            np.testing.assert_equal(moves_of(policy, 7), moves_of_the_model(model))
    with pytest.raises(CaosError, match="norm_obs=False"):
        as_policy(reloaded(model, env=seats))


def test_a_bare_or_compiled_policy_plays_as_its_model_does():
    model = trained(maskable, {}, bare, {})
    expected, alone = moves_of_the_model(model), admit(GAME, model.policy)
    np.testing.assert_equal(moves_of(alone, 7), expected)
    assert "no environment" in notes_of([alone])[-1]
    model.policy = torch.compile(model.policy, backend="eager")
    np.testing.assert_equal(moves_of(admit(GAME, model), 7), expected)
    assert not notes_of([admit(GAME, model)])


def test_a_stock_network_that_a_hook_changes_is_played_through_predict():
    model = trained(maskable, {}, bare, {})
    model.policy.action_net.register_forward_hook(lambda module, given, scores: -scores)
    np.testing.assert_equal(moves_of(as_policy(model), 7), moves_of_the_model(model))


class Counting(VecEnvWrapper):
    steps = 0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        self.steps += 1
        return self.venv.step_wait()


class Swapping(gymnasium.RewardWrapper):
    def step(self, action):
        return self.env.step({0: 1, 1: 0}.get(int(action), action))


class Fussy(SeatEnv):
    def action_masks(self):
        return super().action_masks() & (np.arange(7) != 1)


def test_a_wrapper_is_judged_by_what_it_does():
    def late(env):
        return env.action_masks() & ((np.arange(7) != 1) | (env.core.view.round < 3))

    for env in (ActionMasker(SeatEnv(GAME), late), Swapping(SeatEnv(GAME)), Fussy(GAME)):
        with pytest.raises(CaosError, match=f"{type(env).__name__} changes"):
            as_policy(maskable(env=env, batch_size=2))
    as_policy(ppo(env=ActionMasker(SeatEnv(GAME), late), batch_size=2))  # It takes no mask.
    counting = Counting(SeatVecEnv(GAME, episodes=EPISODES))
    for env in (ActionMasker(SeatEnv(GAME), SeatEnv.action_masks), counting):
        assert type(env).__name__ in notes_of([as_policy(maskable(env=env, batch_size=2))])[0]
    assert counting.steps == 0


def test_workers_that_cannot_be_pickled_are_read_and_live_on(tmp_path):
    options = {"vec_env_cls": SubprocVecEnv, "monitor_dir": tmp_path}
    workers = make_vec_env(SeatEnv, env_kwargs={"game": GAME, "seat": 1}, **options)
    try:
        policy = as_policy(maskable(env=workers, batch_size=2))
        assert (policy.game, policy.seat) == (GAME, 1)
        assert workers.reset().shape[0] == 1
    finally:
        workers.close()


def mean_reward(model, deterministic):
    """Of the model's own play, over one batch of episodes."""
    env, state, done, total = model.get_env(), None, [False], 0
    env.seed(0)
    seen = env.reset()
    while not done[0]:
        masks = {"action_masks": get_action_masks(env)} if isinstance(model, MaskablePPO) else {}
        actions, state = model.predict(seen, state, deterministic=deterministic, **masks)
        seen, rewards, done, _ = env.step(actions)
        total += rewards.mean()
    return total


def test_a_model_that_samples_is_valued_exactly_as_it_samples():
    game = Game(agents=2, horizon=2, prior={"kind": "finite", "instances": [[0.9, 0.1]]})
    for make, network in ((maskable, {}), (recurrent, {"lstm_hidden_size": 8})):
        model = trained(make, network, bare, {"game": game})
        with torch.no_grad():
            for weights in model.policy.action_net.parameters():
                weights *= 0.3
        model = reloaded(model, env=SeatVecEnv(game, episodes=4_000))
        sampled, greedy = (
            exact_payoff(game, {0: as_policy(model, deterministic=each)}) for each in (False, True)
        )
        assert sampled == pytest.approx(mean_reward(model, False), abs=0.04)
        assert abs(sampled - greedy) > 0.08


@pytest.mark.parametrize("factored", [False, True])
def test_a_model_of_self_play_takes_every_seat(factored):
    model = maskable(env=SelfPlayVecEnv(GAME, 1_500, factored=factored), batch_size=2, seed=0)
    for deterministic in (True, False):
        policy = admit(GAME, model) if deterministic else as_policy(model, deterministic=False)
        played = simulate(GAME, [policy] * 3, episodes=1_500).payoffs.mean()
        assert played == pytest.approx(mean_reward(model, deterministic), abs=0.08)
        assert not notes_of([policy] * 3)


def advice(seen, action_masks):
    """Does as the mechanism says, from the columns of `advised=True`."""
    parts = SEAT.core.senses.parts
    message = 3 + seen[..., parts["advised_to"]][..., 1:].astype(int) @ [1, 2]
    return np.where(action_masks[..., 0], seen[..., parts["advised_arm"]].argmax(axis=-1), message)


SEAT = SeatEnv(GAME, advised=True)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("team", ["ucb", "thompson"])
def test_a_function_that_takes_the_advice_gains_exactly_nothing(batched, team):
    game = GAME.replace(team=team)
    policy = as_policy(advice, game, advised=True, batched=batched)
    payoffs = (exact_payoff(game, game.profile(seats)) for seats in ({0: policy}, {}))
    assert next(payoffs) == pytest.approx(next(payoffs), abs=1e-12)


def test_what_a_seat_earns_in_training_is_her_exact_payoff_with_frictions_too():
    game = GAME.replace(tell_cost=0.0625, loss=0.25, mechanism="broadcast")

    def talker(seen, action_masks):
        return np.where(action_masks[:, 0], seen[:, means].argmax(axis=1), 6)

    seat = Seat(game, episodes=20_000)
    means, seen, total = seat.senses.parts["posterior_means"], seat.reset(0), 0
    while not seat.done:
        seen, rewards, _ = seat.step(talker(seen, seat.action_mask()[None]))
        total += rewards.mean()
    policy = as_policy(talker, game, batched=True)
    assert exact_payoff(game, game.profile({0: policy})) == pytest.approx(total, abs=0.025)


def test_a_functions_state_is_its_own_in_every_episode():
    def in_turn(seen, pulled, action_masks):
        return (pulled, pulled + 1) if action_masks[0] else (3, pulled)

    policy = as_policy(in_turn, GAME, state=0)
    assert exact_payoff(GAME, GAME.profile({0: policy})) == pytest.approx(0.9 + 0.1 + 0.1)


def test_hidden_state_and_undeclared_chance_are_never_scored_exactly():
    random, calls = np.random.default_rng(0), itertools.count()
    for function in (lambda seen: random.integers(7), lambda seen: next(calls) // 4 % 3):
        with pytest.raises(CaosError, match=r"at random|remembers"):
            exact_payoff(GAME, GAME.profile({0: as_policy(function, GAME)}))


def test_a_function_that_plays_at_random_is_simulated():
    random = np.random.default_rng(0)
    policy = as_policy(
        lambda seen: random.integers(3, size=len(seen)), GAME, batched=True, random=True
    )
    row = compare(GAME, [policy]).iloc[-1]
    assert not row["exact"]
    assert row["payoff"] == pytest.approx(1.1, abs=0.02)
