"""A true record passes, whatever the agents did, and says who departed from the mechanism."""

import base64
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nacl.signing import SigningKey

import caos_env
from caos_agents.game import Game
from caos_agents.scripted import Caos, Deviator, Policy, play_episode
from caos_agents.transcripts import Departure, read_signing_key, save_transcript, verify
from caos_env import CaosError, Move, Phase, Receipt, UniformPrior, false_claim

MECHANISMS = ["caos", "sp-caos", "exclude", "rewards-first", "no-stopping", "always-share"]
MECHANISMS += ["solo", "broadcast"]
GRADED = [
    {"kind": "dirichlet", "values": [1, 2.1, 4], "alpha": [[1, 1, 1], [0.5, 2, 1]]},
    {"kind": "categorical", "values": [0.3, -1, 0], "instances": [[[1, 0, 0], [0.5, 0.2, 0.3]]]},
]


class Erratic(Policy):
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def act(self, view, memory):
        choice = self.random.integers(view.settings.choices(view.phase))
        recipients = self.random.random((1, view.settings.agents)) < 0.7
        return Move(choice * (self.random.random() < 0.6), recipients)


class Once(Deviator):
    """Complies, but for one step."""

    def __init__(self, game, round, phase, change):
        super().__init__(game.compliant)
        self.step, self.change = (round, phase), change

    def deviate(self, view, memory, move):
        return self.change(view, move) if (view.round, view.phase) == self.step else move


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(("team", "relay"), [("thompson", "step"), ("elimination", "bundled")])
def test_nobody_departs_when_all_comply(desk, mechanism, team, relay):
    desk.play(Game(mechanism=mechanism, team=team, relay=relay, horizon=4), seed=2**64 - 1)
    result = desk.verify(key=desk.public_key)
    assert (result.ok, result.replayed, result.departures, result.notes) == (True, True, (), ())
    assert result.receipts == 2 * 3 * 4


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    agents=st.integers(1, 4),
    prior=st.sampled_from(["needle", "gaussian", {"kind": "needle", "high": 1, "low": 0}, *GRADED]),
    mechanism=st.sampled_from(MECHANISMS),
    relay=st.sampled_from(["bundled", "step", "off"]),
    forgery=st.booleans(),
    signed=st.booleans(),
    tell_cost=st.sampled_from([0, 0.1]),
    loss=st.sampled_from([0, 0.4]),
    seed=st.integers(0, 2**32),
)
def test_a_true_record_of_any_play_passes(desk, seed, **keys):
    game = Game(horizon=3, arms=2, **keys)
    history = play_episode(game.settings, [Erratic(seed)] * keys["agents"], seed)
    desk.save(game, history)
    result = desk.verify(key=desk.public_key)
    assert (result.problem, result.replayed) == (None, keys["prior"] != "gaussian")
    assert result.lies == sum(
        not round.is_true(message.facts[0])
        for round in history.rounds
        for message in round.messages
        if message.phase is not Phase.RELAY
    )
    assert any("signed = false" in note for note in result.notes) != keys["signed"]


def only_to_agent_0(view, move):
    return Move.send(np.array([[True, False, False]]))


def lie(view, move):
    return Move.send(move.recipients, false_claim(2, 1))


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize(
    ("phase", "change", "how"),
    [
        (Phase.REPORT, lambda *_: Move.report(True), "raised a false alarm"),
        (Phase.ACT, lambda *_: Move.pull(2), "pulled arm 2, where the mechanism calls for arm 0"),
        (Phase.SHOW, lambda *_: Move(), "didn't show her arm to agents 0, 2"),
        (Phase.SHOW, lie, "claimed arm 2, in place of arm 0"),
        (Phase.TELL, only_to_agent_0, "didn't tell her reward to agent 2"),
        (Phase.TELL, lie, "claimed arm 2 and reward 1, in place of arm 0 and reward 0"),
        (Phase.RELAY, only_to_agent_0, "didn't relay to agent 2"),
    ],
)
def test_the_cheat_is_named_and_those_who_punish_her_are_not(desk, phase, change, how, signed):
    game = Game(mechanism="sp-caos", relay="step", forgery=True, signed=signed, horizon=5)
    desk.play(game, {1: Once(game, 1, phase, change)})
    assert desk.verify().departures == (Departure(1, 1, phase.name.lower(), how),)


def test_each_cheat_is_listed_once_in_the_order_of_play(desk):
    game = Game(mechanism="solo")
    late = Once(game, 4, Phase.SHOW, lambda *_: Move.send(True))
    desk.play(game, {0: late, 2: Once(game, 3, Phase.TELL, only_to_agent_0)})
    assert list(map(str, desk.verify().departures)) == [
        "in round 3, agent 2 told her reward to agent 0, where the mechanism calls for silence",
        "in round 4, agent 0 showed her arm to agents 1, 2, where the mechanism calls for silence",
    ]


def test_a_claim_that_happens_to_be_true_is_no_departure(desk):
    def truth(view, move):
        return Move.send(move.recipients, false_claim(view.arm, view.reward.astype(int)))

    game = Game(forgery=True)
    desk.play(game, {0: Once(game, 1, Phase.TELL, truth)})
    result = desk.verify()
    assert (result.ok, result.departures, result.lies) == (True, (), 0)


def test_a_game_too_large_to_plan_still_gets_its_signatures_checked(desk):
    game = Game(agents=2, arms=50, horizon=40, prior="uniform")
    lines = desk.save(game, play_episode(game.settings, [Erratic(0)] * 2))
    result = desk.verify(key=desk.public_key)
    assert (result.ok, result.receipts, result.replayed) == (True, 160, False)
    assert "not who followed the mechanism: the game is too large" in result.notes[0]
    assert not desk.verify(lines[:-1])


class Unlisted(Caos):
    pass


class UnlistedPrior(UniformPrior):
    pass


def test_a_transcript_never_imports_what_it_names(desk, tmp_path, monkeypatch):
    (tmp_path / "named_by_a_transcript.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    for part in (Unlisted, UnlistedPrior):
        monkeypatch.setattr(part, "__module__", "named_by_a_transcript")
    desk.play(Game(mechanism=Unlisted, horizon=2))
    result = desk.verify(key=desk.public_key)
    assert (result.ok, result.replayed, "--plugin" in result.notes[0]) == (True, False, True)
    desk.play(Game(prior=UnlistedPrior, horizon=2))
    with pytest.raises(CaosError, match=r"without its prior.*--plugin"):
        desk.verify()
    assert "named_by_a_transcript" not in sys.modules


def test_an_environment_saves_the_very_receipts_that_it_gave_out(tmp_path):
    game, path = Game(horizon=2), tmp_path / "episode.jsonl"
    env = caos_env.parallel_env(game.settings)
    env.reset()
    while env.agents:
        with pytest.raises(CaosError, match="not over"):
            save_transcript(path, game, env.ledger)
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    with pytest.raises(CaosError, match="another game: they differ in horizon"):
        save_transcript(path, Game(), env.ledger)
    with pytest.raises(CaosError, match="its environment's key"):
        save_transcript(path, game, env.ledger, key=bytes(32))
    assert not path.exists()

    assert save_transcript(path, game, env.ledger) == env.public_key
    assert verify(path, key=env.public_key)
    saved = {
        Receipt(**{"reward": None} | each | {"signature": bytes.fromhex(each["signature"])})
        for line in path.read_text().splitlines()
        for each in json.loads(line).get("receipts", [])
    }
    assert saved == {each for agent in env.possible_agents for each in env.receipts(agent)}


def test_without_a_key_each_save_gets_a_fresh_one(tmp_path):
    game = Game(horizon=1)
    history = play_episode(game.settings, game.profile())
    assert len({save_transcript(tmp_path / "file", game, history) for _ in range(2)}) == 2


def test_the_sample_of_version_1_still_verifies():
    key = "03a107bff3ce10be1d70dd18e74bc09967e4d6309ba50d5f1ddc8664125531b8"
    result = verify(Path(__file__).parents[1] / "data/transcript-v1.jsonl", key=key)
    assert (result.problem, result.receipts, result.lies) == (None, 24, 2)
    assert [(each.agent, each.round, each.phase) for each in result.departures] == [(1, 3, "act")]


def test_a_sample_whose_arms_pay_three_values_still_verifies():
    key = "03a107bff3ce10be1d70dd18e74bc09967e4d6309ba50d5f1ddc8664125531b8"
    result = verify(Path(__file__).parents[1] / "data/transcript-v1-dirichlet.jsonl", key=key)
    assert (result.problem, result.receipts, result.lies) == (None, 8, 1)
    assert list(map(str, result.departures)) == [
        "in round 1, agent 1 claimed arm 1 and reward 2.1, in place of arm 0 and reward 4"
    ]


def pem(kind, prefix, key):
    body = base64.b64encode(bytes.fromhex(prefix) + key).decode()
    return f"-----BEGIN {kind} KEY-----\n{body}\n-----END {kind} KEY-----\n".encode()


@pytest.mark.parametrize(
    "write",
    [
        lambda kind, prefix, key: key,
        lambda kind, prefix, key: f"{key.hex()}\n".encode(),
        lambda kind, prefix, key: f"{key.hex().upper()}\r\n".encode("utf-16"),
        pem,
    ],
)
def test_keys_are_read_as_raw_bytes_hex_or_pem(desk, tmp_path, write):
    desk.play(Game(horizon=1))
    private, public = tmp_path / "private", tmp_path / "public"
    private.write_bytes(write("PRIVATE", "302e020100300506032b657004220420", desk.private_key))
    public.write_bytes(write("PUBLIC", "302a300506032b6570032100", desk.public_key))
    assert read_signing_key(private) == desk.private_key
    assert desk.public_key == bytes(SigningKey(desk.private_key).verify_key)
    assert desk.verify(key=public)
    assert desk.verify(key=str(public))


def test_a_bad_key_is_an_error_that_does_not_show_it(desk, tmp_path):
    desk.play(Game(horizon=1))
    for key in ("", "abc", b"short", 7, "z" * 64):
        with pytest.raises(CaosError, match="64 hex digits"):
            desk.verify(key=key)
    with pytest.raises(CaosError, match="the private one"):
        desk.verify(key=desk.private_key)
    (tmp_path / "key").write_text("ab" * 31)
    with pytest.raises(CaosError, match="not an Ed25519 private key") as error:
        read_signing_key(tmp_path / "key")
    assert "abab" not in str(error.value)
