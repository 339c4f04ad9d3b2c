import io
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.image import imread

import caos_env
from caos_env.drawing import episode_figure, frame

#: Factored actions: an arm, a bit for each other agent, a claim, and an alarm.
RICH = {"agents": 2, "horizon": 2, "forgery": True, "reports": True, "factored": True}
ONE_ROUND = [
    ([0, 0, 0, 0], [0, 0, 0, 1]),  # agent 1 raises the alarm
    ([2, 0, 0, 0], [1, 0, 0, 0]),  # they pull arms 2 and 1
    ([0, 1, 0, 0], [0, 1, 0, 0]),  # both show
]
SURE = {"kind": "finite", "instances": [[0, 0, 1]], "weights": [1]}


def played(steps, **options):
    env = caos_env.parallel_env(**options)
    env.reset(seed=0)
    for agent in env.agents:
        env.action_space(agent).seed(0)
    for step in steps:
        actions = step or [env.action_space(agent).sample() for agent in env.agents]
        env.step(dict(zip(env.agents, actions, strict=True)))
    return env.ledger.history


def keys(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def words(figure, round, agent):
    near = [
        t for t in figure.axes[0].texts if np.allclose(t.get_position(), (round, agent), 0, 0.4)
    ]
    return [text.get_text() for text in near]


def test_a_storyboard_shows_arms_rewards_alarms_and_who_told_whom():
    figure = episode_figure(played([*ONE_ROUND, ([0, 1, 0, 0], [0] * 4)], prior=SURE, **RICH))
    assert words(figure, 1, 0) == ["arm 2", "+1"]
    assert words(figure, 1, 1) == ["arm 1", "0"]
    assert keys(figure)[:3] == ["shows her arm only", "tells her reward", "raises the alarm"]
    lines = figure.axes[0].lines
    (told,) = (line for line in lines if line.get_linestyle() == "-")
    assert np.rint(told.get_ydata()).tolist() == [0, 1]
    (alarm,) = (line for line in lines if line.get_marker() == "^")
    assert np.rint(alarm.get_xydata()).tolist() == [[1, 1]]


def test_a_reward_of_any_value_is_drawn_and_narrated_as_it_is():
    prior = caos_env.CategoricalPrior([-1.5, 0.25, 3], [[[0, 0, 1], [1, 0, 0], [0, 1, 0]]])
    lie = [0, 1, int(caos_env.false_claim(0, 3, prior)), 0]
    history = played([*ONE_ROUND, ([0] * 4, lie)], prior=prior, **RICH)
    figure = episode_figure(history)
    assert (words(figure, 1, 0)[:2], words(figure, 1, 1)[:2]) == (
        ["arm 2", "+0.25"],
        ["arm 1", "-1.5"],
    )
    assert "-1.5; shows 0; tells 0 a lie (arm 0, reward 3: caught)" in caos_env.narrate(history)


@pytest.mark.parametrize(("signed", "label"), [(True, "lie caught"), (False, "lie believed")])
def test_a_lie_is_marked_with_what_became_of_it(signed, label):
    lie = [0, 1, int(caos_env.false_claim(0, 1)), 0]
    figure = episode_figure(played([*ONE_ROUND, ([0] * 4, lie)], signed=signed, **RICH))
    assert label in words(figure, 1, 1)
    assert label not in words(figure, 1, 0)
    assert "lies" in keys(figure)


@pytest.mark.parametrize("size", [{"agents": 12, "horizon": 4}, {"agents": 2, "horizon": 40}])
def test_a_large_or_long_game_becomes_heat_maps_of_the_same_facts(size):
    history = played([None] * 3 * size["horizon"], **size)
    arms, rewards, _ = (axes.images[0].get_array() for axes in episode_figure(history).axes[:3])
    assert np.array_equal(arms.T, [round.arms for round in history.rounds])
    assert np.array_equal(rewards.T, [round.rewards for round in history.rounds])


@pytest.mark.parametrize(
    "options",
    [
        {"agents": 1, "horizon": 1, "reports": True},
        {"agents": 2, "horizon": 20, "prior": "gaussian", "arms": 9},
        {"agents": 12, "horizon": 2, "reports": True, "forgery": True},
    ],
)
def test_a_games_frames_have_one_size_and_follow_the_play(options):
    steps = options["horizon"] * len(caos_env.Settings(**options).phases)
    first, early, last = (frame(played([None] * count, **options)) for count in (0, 1, steps))
    assert first.shape == early.shape == last.shape == (*first.shape[:2], 3)
    assert first.dtype == np.uint8
    assert not np.array_equal(first, last)


def test_drawing_leaves_pyplot_alone():
    before = pyplot.get_fignums()
    episode_figure(history := played([None] * 3))
    frame(history)
    assert pyplot.get_fignums() == before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_human_mode_without_a_display_warns_once_and_plays_on():
    code = (
        "import caos_env\n"
        "env = caos_env.parallel_env(horizon=1, render_mode='human')\n"
        "env.reset()\n"
        "while env.agents: env.step(dict.fromkeys(env.agents, 0))\n"
        "env.close()"
    )
    env = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "MPLBACKEND"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stderr.count("no display") == 1


def test_a_figure_offers_a_notebook_its_picture_without_pyplot():
    env = caos_env.parallel_env(horizon=2)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 1))
    figure = episode_figure(env.ledger.history)
    shown = imread(io.BytesIO(figure._repr_png_()))
    assert np.array_equal(np.rint(255 * shown[..., :3]), frame(env.ledger.history))
