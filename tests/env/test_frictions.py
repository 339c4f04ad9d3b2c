"""What `tell_cost` and `loss` do. `test_rules.py` holds both to a model of the rules as well."""

import hashlib

import numpy as np
import pytest

import caos_env
from caos_env import Batch, CaosError, Move, Phase, Settings, narrate
from caos_env.drawing import episode_figure
from env.plays import any_moves, play_out

EPISODES = 20_000


def chatter(settings, seed=0):
    """The history of an episode in which everyone pulls arm 0 and sends everything."""
    env = caos_env.parallel_env(settings, factored=True, strict=True)
    env.reset(seed=seed)
    while env.agents:
        env.step(dict.fromkeys(env.agents, np.array([0] + [1] * (settings.agents - 1))))
    return env.ledger.history


@pytest.mark.parametrize(
    ("key", "value"),
    [("tell_cost", each) for each in (-0.1, float("nan"), float("inf"), 1e13, "dear", True, None)]
    + [("loss", each) for each in (-1e-9, 1.0001, float("nan"), "10%", [0.1])],
)
def test_a_bad_friction_is_refused_by_name(key, value):
    with pytest.raises(CaosError, match=f"^{key} must be"):
        caos_env.parallel_env(**{key: value})


def test_a_friction_of_zero_is_no_friction():
    settings = Settings(tell_cost=-0.0, loss="0")
    assert (settings, hash(settings)) == (Settings(), hash(Settings()))
    assert settings.to_dict().keys().isdisjoint({"tell_cost", "loss"})


def test_each_message_is_lost_by_itself_with_the_stated_chance():
    batch, lost = Batch(Settings(horizon=2, relay="step", loss=0.2), range(EPISODES)), []
    while not batch.done:
        phase = batch.phase
        batch.step([Move.pull(0) if phase is Phase.ACT else Move.send(True)] * 3)
        state = batch.state
        came = {Phase.SHOW: state.shown >= 0, Phase.TELL: state.told, Phase.RELAY: state.relayed}
        if phase in came:
            lost.append(~came[phase][:, ~np.eye(3, dtype=bool)])
        else:
            lost.append(state.rewards[:, 0, :1] > 0)
    columns = np.hstack(lost)
    rates = np.delete(columns, [0, 19], axis=1).mean(axis=0)
    assert rates == pytest.approx([0.2] * 36, abs=4.5 * 0.4 / EPISODES**0.5)
    correlations = np.triu(np.corrcoef(columns.T), 1)
    correlations[0, 19] = 0  # The two rewards share an arm's mean.
    assert np.abs(correlations).max() < 4.5 / EPISODES**0.5


def test_losses_are_luck_whatever_is_sent_and_change_no_other_luck():
    random, seeds = np.random.default_rng(0), range(50)
    lossy, other, worse, sure = (Batch(Settings(loss=p), seeds) for p in (0.3, 0.3, 0.6, 0))
    while not lossy.done:
        moves = any_moves(lossy.settings, lossy.phase, random, 50)
        if lossy.phase is not Phase.ACT:
            assert np.array_equal(lossy.lost, other.lost)
            assert (worse.lost >= lossy.lost).all()
        assert np.array_equal(lossy.draws, sure.draws)
        other.step(any_moves(lossy.settings, lossy.phase, random, 50))
        worse.step(moves)
        assert np.array_equal(lossy.step(moves), sure.step(moves))


def test_an_alarm_is_never_lost():
    batch = Batch(Settings(reports=True, loss=1), [0])
    batch.step([Move.report(True), Move(), Move()])
    assert batch.view(2).alarms.tolist() == [[True, False, False]]


@pytest.mark.parametrize("relay", ["bundled", "step", "off"])
def test_the_aec_form_charges_for_each_tell_up_to_the_last_step(relay):
    never_pays = {"kind": "finite", "instances": [[0, 0]]}
    env = caos_env.env(horizon=2, prior=never_pays, relay=relay, tell_cost=0.25, loss=1)
    env.reset(seed=0)
    payoffs, sets = dict.fromkeys(env.agents, 0.0), {"agent_0": 0, "agent_1": 1, "agent_2": 3}
    for agent in env.agent_iter():
        _, reward, ended, _, info = env.last()
        payoffs[agent] += reward
        env.step(None if ended else 0 if info["phase"] == Phase.ACT else 2 + sets[agent])
    assert list(payoffs.values()) == [0, -0.5, -1] == list(env.ledger.history.payoffs)


def test_narration_and_the_picture_show_a_lost_message_and_a_cost():
    history = chatter(Settings(agents=2, horizon=1, tell_cost=0.25, loss=1))
    assert "tells 1 (lost on the way to 1)" in narrate(history)
    assert "pays 0.25" in narrate(history)
    figure = episode_figure(history)
    assert {"show lost", "tell lost"} <= {text.get_text() for text in figure.legends[0].get_texts()}
    assert sum(line.get_marker() == "X" for line in figure.axes[0].lines) == 4
    assert "lost" not in narrate(chatter(Settings(agents=2, horizon=1, tell_cost=0.25)))


def digest(**keys):
    """Of every observation and reward in some episodes of arbitrary play."""
    env, seen = caos_env.parallel_env(flat=True, **keys), hashlib.sha256()
    for seed in range(5):
        env.reset(seed=seed)
        for observations, rewards, *_ in play_out(env, seed):
            numbers = np.append(list(observations.values()), list(rewards.values()))
            seen.update(np.rint(numbers * 997).astype("<i8").tobytes())
    return seen.hexdigest()[:16]


#: The digests are those of the first release, which had no frictions.
RELEASED = [
    ({}, "8f769421565f9e02"),
    (
        {"agents": 4, "prior": "uniform", "relay": "step", "reports": True, "forgery": True},
        "171cce4be88d4f44",
    ),
    (
        {"agents": 2, "relay": "off", "forgery": True, "signed": False, "factored": True},
        "d9e9903d3214d8ef",
    ),
]


@pytest.mark.parametrize(("keys", "released"), RELEASED)
def test_without_frictions_episodes_are_those_of_the_first_release(keys, released):
    assert digest(**keys, tell_cost=0, loss=0) == released
