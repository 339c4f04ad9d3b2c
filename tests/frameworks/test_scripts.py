"""Each script really trains: a short seeded run ends far above random play."""

import re

import pytest

from frameworks.payoffs import FAR_ABOVE, least_payoff


@pytest.mark.parametrize(
    ("script", "library", "steps"),
    [
        ("independent", "torch", 10_000),
        ("sb3_supersuit", "supersuit", 5_000),
        ("torchrl_ppo", "torchrl", 1_440),
    ],
)
def test_the_script_learns(run_script, torch, script, library, steps):
    pytest.importorskip(library)
    output = run_script(f"scripts/frameworks/{script}.py", f"--steps={steps}")
    assert least_payoff(output) > FAR_ABOVE


@pytest.mark.parametrize(
    ("library", "learner", "steps"),
    [("agilerl", "ippo", 3_600), ("benchmarl", "mappo", 1_440)],
)
def test_the_script_learns_in_its_own_environment(with_library, library, learner, steps):
    output = with_library(library, f"scripts/frameworks/{library}_{learner}.py", f"--steps={steps}")
    assert least_payoff(output) > FAR_ABOVE


def test_self_play_learners_learn_and_tell_a_silent_agent_where_caos_does_not(run_script, torch):
    output = run_script("scripts/self_play.py", "--horizon=6", "--updates=10", "--no-exact")
    assert least_payoff(output, "seed 0") > FAR_ABOVE
    learners, caos = (
        [float(share) for share in re.findall(r"\d\.\d+", line)[-2:]]
        for line in re.findall(r"^(?:seed 0|caos) .*", output, re.MULTILINE)
    )
    assert min(learners) > 0.1
    assert caos[1] < caos[0] / 2


def test_two_learners_find_a_deviation_from_which_both_gain(run_script, torch, tmp_path):
    (tmp_path / "game.toml").write_text("horizon = 3")
    output = run_script(
        "scripts/joint_deviation.py", "game.toml", "--updates=30", "--episodes=5000"
    )
    lows = re.findall(r"deviates: gain \S+ \((\S+) to", output)
    assert [float(low) > 0 for low in lows] == [True, True]
    assert "Both gain" in output


def test_untrained_learners_are_not_said_to_gain(run_script, torch):
    output = run_script("scripts/joint_deviation.py", "--updates=0", "--episodes=2000")
    assert "no deviation" in output
    assert "The exact best response gains +0.187105" in output


@pytest.mark.parametrize(("text", "cause"), [("agents = 1", "at least 2"), ("agnts = 3", "agnts")])
def test_a_game_that_holds_no_pair_or_a_fault_is_refused(run_script, torch, tmp_path, text, cause):
    (tmp_path / "game.toml").write_text(text)
    assert cause in run_script("scripts/joint_deviation.py", "game.toml", code=2)


def test_the_caught_cheat_is_drawn(run_script, tmp_path):
    run_script("scripts/draw_episode.py", "out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
