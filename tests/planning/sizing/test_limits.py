"""Games that are too large are refused before they take memory, and a solve can be stopped."""

import os
import re
import select
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from caos_agents.planning import TEAMS, Listener, solve
from caos_env import CaosError, Settings, TooLargeError
from planning.games import ALL_TEAMS, any_pool, planner_for

REMEDY = r"would fit with \d.*--memory-limit.*CAOS_MEMORY_LIMIT.*--approximate"
TWO_ARMS = {"prior": "uniform", "arms": 2}


def refused(job):
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=REMEDY) as caught:
            job()
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()
    return str(caught.value)


@pytest.mark.parametrize("team", ALL_TEAMS)
@pytest.mark.parametrize(
    "game",
    [
        {"prior": "uniform", "arms": 10, "horizon": 300},
        {"prior": "needle", "arms": 10, "horizon": 300},
        {"prior": "uniform", "agents": 1000, "horizon": 8},
    ],
    ids=str,
)
def test_every_team_refuses_a_huge_game(team, game):
    refused(lambda: solve(planner_for(team, **game)))


@pytest.mark.parametrize(
    "quantity", ["caos", "caos_efficient", "obedient", "v_min", "rounds_together", "first_best"]
)
def test_every_quantity_refuses_for_itself(quantity):
    planner = planner_for(agents=1000, horizon=12)
    refused(lambda: solve(planner, quantity))
    assert solve(planner, "solo")["solo"] > 9


def test_subsets_are_too_many_for_oer_but_not_for_eoer():
    planner = planner_for("elimination", agents=32, horizon=3, **TWO_ARMS)
    refused(lambda: solve(planner, "caos"))
    assert min(solve(planner, "caos_efficient")["caos_efficient"]) > solve(planner, "solo")["solo"]


def test_agents_are_refused_at_their_first_question():
    planner = planner_for(agents=1000, horizon=12)
    refused(lambda: planner.plan(planner.opening, np.zeros(1)))
    assert (planner.plan(planner.opening, np.zeros(1), stopping=False).arms == 0).all()
    optimal = planner_for("first-best", agents=1000, horizon=12)
    refused(lambda: optimal.plan(optimal.opening, np.zeros(1), stopping=False))


def test_a_listener_is_refused_without_pointing_to_an_approximation_that_she_lacks():
    with pytest.raises(TooLargeError, match=r"would fit with \d.*--memory-limit.*in GB$"):
        Listener(Settings(horizon=40))


@pytest.mark.parametrize("team", ["ucb", "thompson", "elimination", "optimal"])
@pytest.mark.parametrize("prior", ["uniform", "needle"])
def test_the_game_that_is_said_to_fit_does(team, prior):
    game = {"prior": prior, "memory_limit": 0.003 if prior == "uniform" else 0.001}
    message = refused(lambda: solve(planner_for(team, horizon=500, **game)))
    horizon = int(re.findall(r"(\d+) rounds", message)[-1])
    assert solve(planner_for(team, horizon=horizon, **game), "caos")["caos"][0] > horizon / 2


def test_the_limit_can_be_raised_from_the_environment(monkeypatch):
    monkeypatch.setenv("CAOS_MEMORY_LIMIT", "0.001")
    refused(lambda: planner_for(horizon=100, **TWO_ARMS))
    monkeypatch.setenv("CAOS_MEMORY_LIMIT", "0.01")
    assert solve(planner_for(horizon=100, **TWO_ARMS), "solo")["solo"] > 64


@pytest.mark.parametrize("limit", ["0", "-1", "lots", "nan"])
def test_a_bad_limit_is_named(limit, monkeypatch):
    monkeypatch.setenv("CAOS_MEMORY_LIMIT", limit)
    with pytest.raises(CaosError, match="the memory limit"):
        planner_for()


def test_questions_that_outgrow_the_estimate_are_stopped_at_the_limit():
    planner = planner_for(prior={"kind": "needle", "high": 0.7}, horizon=9, memory_limit=1e-3)
    pulls = np.random.default_rng(0).integers(99, size=(5000, 3), dtype=np.int32)
    with pytest.raises(TooLargeError, match="ran out of memory"):
        planner.solo_arms(2, pulls, pulls // 2 * 1.0)
    assert planner.ram.used <= 1e6


def test_a_long_run_of_new_states_does_not_fill_the_memory():
    game, luck = {"agents": 50, "horizon": 6, **TWO_ARMS}, np.random.default_rng(0)
    cramped, roomy = planner_for(memory_limit=5e-4, **game), planner_for(**game)
    for _ in range(60):
        state = any_pool(luck, roomy, 5, 1000)[:3]
        assert (cramped.solo_arms(*state) == roomy.solo_arms(*state)).all()
    assert roomy.ram.used > cramped.ram.limit


def test_a_solve_that_was_interrupted_can_be_finished():
    class Interrupted(TEAMS.find("elimination")):
        calls = 0

        def plan(self, pool, draws):
            self.calls += 1
            if self.calls == 4:
                raise KeyboardInterrupt
            return super().plan(pool, draws)

    planner = planner_for(Interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(planner, "caos")
    assert solve(planner, "caos") == solve(planner_for("elimination"), "caos")


def python(code, **options):
    start = "from planning.games import *; from caos_agents.planning import solve\n"
    path = os.pathsep.join(sys.path)
    environment = os.environ | {"PYTHONPATH": path, "TERM": "xterm", "CAOS_MEMORY_LIMIT": ""}
    return subprocess.Popen([sys.executable, "-c", start + code], env=environment, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_memory_cap_lowers_the_default_limit():
    code = """
import psutil
me = psutil.Process()
me.rlimit(psutil.RLIMIT_AS, [me.memory_info().vms + 10**9] * 2)
solve(planner_for(prior="uniform", arms=2, horizon=200), "caos")
"""
    error = python(code, stderr=subprocess.PIPE, text=True).communicate(timeout=120)[1]
    assert re.search(rf"the limit is 0\.\d+ GB.*{REMEDY}", error)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_solve_shows_progress_on_a_terminal_and_stops_on_ctrl_c():
    screen, terminal = os.openpty()
    code = """
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
solve(planner_for(prior="uniform", arms=2, horizon=130), "caos")
"""
    with python(code, stderr=terminal) as child:
        try:
            shown = b""
            while (
                not re.search(rb"solving.*\d%", shown) and select.select([screen], [], [], 120)[0]
            ):
                shown += os.read(screen, 4096)
            child.send_signal(signal.SIGINT)
            while child.poll() is None:
                if select.select([screen], [], [], 0.1)[0]:
                    shown += os.read(screen, 4096)
        finally:
            child.kill()
            os.close(screen)
            os.close(terminal)
    assert re.search(rb"solving.*\d%", shown)
    assert child.returncode == -signal.SIGINT
