"""A user's settings of NumPy and Matplotlib change nothing, and are left as they were."""

import os
import subprocess
import sys
from contextlib import contextmanager

import matplotlib
import numpy as np

from caos_agents import Game
from caos_agents.audit import audit, solve
from caos_agents.experiments import report, sweep
from caos_agents.scripted import play_episode
from caos_env import drawing

ODD_STYLE = {
    "text.usetex": True,
    "text.color": "white",
    "font.size": 30,
    "axes.grid": True,
    "axes.facecolor": "black",
    "xtick.labelsize": 3,
    "figure.autolayout": True,
    "savefig.bbox": "tight",
    "savefig.facecolor": "red",
}


@contextmanager
def odd_settings():
    def state():
        generator = np.random.get_state()[1].tolist()
        return np.geterr(), np.get_printoptions(), matplotlib.rcParams.copy(), generator

    with (
        np.errstate(all="raise"),
        np.printoptions(precision=1, threshold=2, legacy="1.13"),
        matplotlib.rc_context(ODD_STYLE),
    ):
        matplotlib.get_backend()  # The first look at it chooses one.
        before = state()
        yield
        assert state() == before


def test_values_and_audits_are_the_same():
    def found():
        prior = {"kind": "beta", "alpha": [0.01, 500], "beta": [300, 0.01]}
        game = Game(prior=prior, team="thompson", agents=2, horizon=3)
        return solve(game), audit(game, probes="scripted,exact").to_dict()

    with odd_settings():
        odd = found()
    assert odd == found()


def test_pictures_of_an_episode_are_the_same():
    game = Game(agents=2, horizon=2)
    history = play_episode(game.settings, game.profile(), 0)

    def drawn():
        return drawing.frame(history).tobytes(), drawing.episode_figure(history)._repr_png_()

    with odd_settings():
        odd = drawn()
    assert odd == drawn()


def test_a_report_is_the_same(tmp_path):
    def page(folder):
        sweep({"agents": 2, "horizon": 2, "audit": False}, folder, workers=0)
        return report(folder).read_bytes()

    with odd_settings():
        odd = page(tmp_path / "odd")
    assert odd == page(tmp_path / "plain")


def test_output_survives_any_code_page():
    flags = "--name ε-test --agents 2 --horizon 2 --policy caos --episodes 100"
    done = subprocess.run(
        [sys.executable, "-m", "caos_agents", "compare", *flags.split()],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("\\u03b5-test: 2 agents")
    assert " +/- " in done.stdout
