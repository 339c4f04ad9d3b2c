"""The first episode after an install is interpreted, while another process compiles."""

import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from hypothesis import given

from caos_env import Batch, VectorEnv
from caos_env.adapters import fused
from caos_env.support import startup
from env.plays import GAMES, SEEDS, examples

COLD = """
from caos_env.support.jit import compiled

@compiled
def double(x):
    return 2 * x
"""
MAIN = """
import psutil
from caos_env.support.startup import Kernel
from cold import double

kernel = Kernel(double, "1 / (not FAILS); import cold; cold.double(1)")
print(kernel.run((1,), small=True), "compiled" if kernel.code else "interpreted")
psutil.wait_procs(psutil.Process().children())
print(kernel.run((2,), small=True), "loaded" if double.stats.cache_hits else "compiled")
"""
FIRST_EPISODE = """
import psutil, caos_env
env = caos_env.parallel_env()
env.reset(seed=0)
while env.agents:
    env.step(dict.fromkeys(env.agents, 0))
(compiler,) = psutil.Process().children()
kernels = caos_env.adapters.fused._step, caos_env.rules.play
print(compiler.pid, *(len(each.signatures) for each in kernels))
"""


def run(folder, *arguments):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", *arguments]
    return subprocess.check_output(command, cwd=folder, env=variables, text=True).split()


@examples(15)
@given(GAMES.filter(lambda game: not game.prior.noise), SEEDS)
def test_the_interpreted_step_is_the_compiled_one_to_the_last_bit(game, seed):
    vector, random = VectorEnv(game, 2), np.random.default_rng(seed)
    vector.reset(seed)
    twin, step = Batch(game, vector.batch.seeds), vector._fused
    while not twin.done:
        legal = vector.action_mask() + 0.1
        actions = random.choice(len(legal), (2, game.agents), p=legal / legal.sum())
        sheet, fixed = step.sheet(actions), step._fixed[twin.phase]
        with np.errstate(all="ignore"):
            given = twin.state, twin.seeds, twin.means, twin.round, fixed, sheet
            startup.interpreted(fused._step)(*given)
        twin.tick()
        ours = sheet.observations, sheet.rewards, twin.done, sheet.masked
        np.testing.assert_equal((ours, twin.state), (vector.step(actions), vector.batch.state))


def test_the_first_episode_waits_for_no_compiler_and_leaves_none_running(tmp_path):
    compiler, *compiled_here = run(tmp_path, "-c", FIRST_EPISODE)
    assert compiled_here == ["0", "0"]
    assert not psutil.pid_exists(int(compiler))


@pytest.mark.parametrize(("fails", "then"), [(False, "loaded"), (True, "compiled")])
def test_the_code_is_taken_from_the_other_process_or_made_here_if_that_fails(tmp_path, fails, then):
    (tmp_path / "cold.py").write_text(COLD)
    (tmp_path / "main.py").write_text(MAIN.replace("FAILS", str(fails)))
    assert run(tmp_path, "main.py") == ["2", "interpreted", "4", then]
    assert run(tmp_path, "main.py") == ["2", "compiled", "4", "loaded"]
