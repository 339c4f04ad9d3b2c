"""Saved policies: safe to load, checked against the game, and exportable to SB3."""

import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN

from caos_agents import Game
from caos_agents.audit import exact_payoff
from caos_agents.learned import SeatVecEnv, load_policy
from caos_agents.learned.storage import _digest
from caos_agents.scripted import Table
from caos_env import CaosError, Phase

SAMPLE = Path(__file__).parents[1] / "data" / "policy-v1.safetensors"
GAME = Game(horizon=4, mechanism="rewards-first")
#: What the sample earned when it was saved. It is the exact best response's payoff.
SAMPLE_PAYOFF = 2.845674666667
WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "sb3_contrib"]))
from caos_agents import Game, learned
from caos_env import CaosError

game = Game(horizon=4)
learned.SeatEnv(game).reset()
policy = learned.load_policy(sys.argv[1], game)
asks = lambda: learned.search(game), lambda: learned.SeatVecEnv, lambda: policy.export_sb3("x")
for ask in asks:
    try:
        ask()
    except CaosError as error:
        print(error)
"""


def payoff(game, policy):
    return exact_payoff(game, game.profile({0: policy}))


def edited(path, changes, tensors=None):
    """The sample with some entries changed, and a checksum to match."""
    with safe_open(SAMPLE, "np") as file:
        record = json.loads(file.metadata()["caos-policy"]) | changes
    tensors = load_file(SAMPLE) | (tensors or {})
    del record["sha256"]
    record["sha256"] = _digest(record, tensors)
    save_file(tensors, path, {"caos-policy": json.dumps(record)})
    return path


def test_the_version_1_sample_still_earns_what_it_did():
    assert payoff(GAME, load_policy(SAMPLE, GAME)) == pytest.approx(SAMPLE_PAYOFF, abs=1e-9)


def test_the_sample_of_a_shared_network_still_earns_what_it_did():
    game = Game(horizon=4)
    copies = [load_policy(SAMPLE.with_name("policy-v4.safetensors"), game)] * 3
    payoffs = [exact_payoff(game, copies, seat) for seat in range(3)]
    assert payoffs == pytest.approx([2.913424, 2.919798, 2.914698], abs=1e-6)


def test_the_sample_that_recalls_past_rounds_still_earns_what_it_did():
    game = Game(horizon=4, mechanism="always-share")
    policy = load_policy(SAMPLE.with_name("policy-recalling.safetensors"), game)
    assert policy.advised == "recalling"
    assert payoff(game, policy) == pytest.approx(2.743553, abs=1e-6)


def test_a_policy_comes_back_as_it_was_saved(learned, tmp_path):
    game = learned.policy.game
    learned.policy.save(tmp_path / "policy")
    loaded = load_policy(tmp_path / "policy", game)
    assert (loaded.seat, loaded.algorithm) == (0, learned.policy.algorithm)
    assert payoff(game, loaded) == payoff(game, learned.policy)


def test_a_cheat_can_be_tried_on_another_mechanism_and_loses_to_caos():
    game = GAME.replace(mechanism="caos")
    assert payoff(game, load_policy(SAMPLE, game)) < payoff(game, game.compliant)


@pytest.mark.parametrize(
    "change", [{"horizon": 5}, {"agents": 2}, {"team": "greedy"}, {"prior": "uniform"}]
)
def test_a_game_that_doesnt_fit_is_refused_with_the_difference(change):
    (key,) = change
    with pytest.raises(CaosError, match=f"policy-v1.*trained with {key} .*this game has {key} "):
        load_policy(SAMPLE, GAME.replace(**change))


@pytest.mark.parametrize(
    ("changes", "tensors", "cause"),
    [
        ({"version": 5}, {}, "upgrade caos"),
        ({"observation_version": -1}, {}, "train it again"),
        ({"senses_version": 0}, {}, "train it again"),
        ({"game": None}, {}, "doesn't record its game"),
        ({"activation": "gelu"}, {}, "activation"),
        ({}, {"scaling.mean": np.zeros(3)}, "scaling"),
        ({"seat": 3}, {}, "seat"),
        ({"algorithm": "recurrent-ppo"}, {}, "lstm"),
        ({}, {"layer1.weight": np.zeros((3, 64), np.float32)}, "layer1"),
        ({}, {"layer0.bias": np.full(64, np.nan, np.float32)}, "layer0"),
    ],
)
def test_a_record_that_cant_be_played_is_refused(tmp_path, changes, tensors, cause):
    with pytest.raises(CaosError, match=cause):
        load_policy(edited(tmp_path / "policy", changes, tensors), GAME)


def test_a_file_cant_have_a_module_imported(tmp_path, monkeypatch):
    (tmp_path / "named_in_a_policy.py").write_text("from caos_agents.scripted import Caos\n")
    monkeypatch.syspath_prepend(tmp_path)
    keys = GAME.to_dict() | {"mechanism": "named_in_a_policy:Caos"}
    with pytest.raises(CaosError, match="mechanism"):
        load_policy(edited(tmp_path / "policy", {"game": keys}), GAME)
    assert "named_in_a_policy" not in sys.modules


def test_a_pickle_is_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    (tmp_path / "pickle").write_bytes(pickle.dumps(Touch()))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("policy.pth", pickle.dumps(Touch()))
    for name, cause in (("pickle", "not a saved caos policy"), ("zip", "zip archive")):
        with pytest.raises(CaosError, match=cause):
            load_policy(tmp_path / name, GAME)
    assert not (tmp_path / "touched").exists()


@settings(max_examples=150)
@given(place=st.integers(0, 1000) | st.floats(0, 0.999), flip=st.integers(0, 255))
def test_a_damaged_file_gives_a_clear_error_or_the_same_policy(tmp_path_factory, place, flip):
    data, folder = bytearray(SAMPLE.read_bytes()), tmp_path_factory.mktemp("damaged")
    at = place if isinstance(place, int) else int(place * len(data))
    data[at] ^= flip
    (folder / "damaged").write_bytes(data if flip else data[:at])
    try:
        policy = load_policy(folder / "damaged", GAME)
    except CaosError:
        return
    policy.save(folder / "again")
    np.testing.assert_equal(load_file(folder / "again"), load_file(SAMPLE))


def test_sb3_loads_an_export_and_plays_it_alike(learned, tmp_path):
    plays_alike_when_exported(learned.policy, tmp_path)


def test_a_policy_of_version_1_is_still_exported(tmp_path):
    plays_alike_when_exported(load_policy(SAMPLE, GAME), tmp_path)


def plays_alike_when_exported(policy, tmp_path, episodes=200):
    policy.export_sb3(tmp_path / "model.zip")
    assert b"caos" not in zipfile.ZipFile(tmp_path / "model.zip").read("data")
    kind = {"maskable-ppo": MaskablePPO, "recurrent-ppo": RecurrentPPO, "dqn": DQN}
    env = SeatVecEnv(policy.game, policy.seat, episodes, advised=policy.advised)
    model = kind[policy.algorithm].load(tmp_path / "model.zip", env)
    table = Table(policy.game.settings, policy.game.profile({0: policy}), range(episodes))
    env.seed(0)
    seen, state, done = env.reset(), None, [False]
    while not done[0]:
        masks = {"action_masks": env.action_masks()} if isinstance(model, MaskablePPO) else {}
        actions, state = model.predict(seen, state, deterministic=True, **masks)
        seen, rewards, done, _ = env.step(actions)
        np.testing.assert_array_equal(rewards, table.step()[:, 0])
        for field in () if done[0] else ("arm", "showed_to", "told_to"):
            ours, theirs = (getattr(view, field) for view in (table.batch.view(0), env.core.view))
            np.testing.assert_array_equal(ours, theirs)
        if state is not None:  # The LSTM's state is carried from step to step, as SB3 carries it.
            theirs = np.hstack([part[0] for part in state])
            np.testing.assert_allclose(table.memories[0].recurrent, theirs, atol=1e-3)
    assert table.batch.phase is Phase.SHOW


def test_without_torch_a_policy_loads_and_training_says_what_to_install(tmp_path):
    command = [sys.executable, "-c", WITHOUT_TORCH, SAMPLE]
    output = subprocess.check_output(command, text=True, cwd=tmp_path)
    assert output.count('pip install ".[learn]"') == 3
