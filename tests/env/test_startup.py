"""The first episode after an install is interpreted, while another process compiles."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given

from caos_env import Batch, VectorEnv, parallel_env
from caos_env.adapters import fused
from caos_env.chance import mix
from caos_env.support import startup
from env.plays import GAMES, SEEDS, examples, play_out

MAIN = """
import numpy as np, psutil
from caos_env.chance import mix
from caos_env.support.startup import Kernel

program = "1 / (not FAILS); import caos_env, numpy; caos_env.chance.mix(numpy.uint64(1))"
kernel, one = Kernel(mix, program), (np.uint64(1),)
print(kernel.run(one, small=True), "compiled" if kernel.code else "interpreted")
psutil.wait_procs(psutil.Process().children())
print(kernel.run(one, small=True), "loaded" if mix.stats.cache_hits else "compiled")
"""
#: The first is fused, and between them the others call every kernel of a step that isn't.
FIRST_GAMES = [
    {},
    {"prior": "gaussian", "factored": True, "relay": "step", "reports": True},
    {"loss": 0.3, "tell_cost": 0.25, "forgery": True, "signed": False},
]
FIRST_EPISODES = f"""
import pathlib, pickle, sys, psutil, caos_env
sys.path.append({str(Path(__file__).parent)!r})
from plays import play_out

envs = [caos_env.parallel_env(**keys) for keys in {FIRST_GAMES}]
played = [(env.reset(seed=0), play_out(env, 0)) for env in envs]
pathlib.Path("played").write_bytes(pickle.dumps(played))
kernels = caos_env.adapters.fused._step, caos_env.rules.play, caos_env.adapters.observations.fill
print(sum(len(each.signatures) for each in kernels), *(c.pid for c in psutil.Process().children()))
"""


def run(folder, *arguments):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", *arguments]
    return subprocess.check_output(command, cwd=folder, env=variables, text=True).split()


@examples(15)
@given(GAMES.filter(lambda game: not (game.prior.noise or game.frictions)), SEEDS)
def test_the_interpreted_step_is_the_compiled_one_to_the_last_bit(game, seed):
    vector, random = VectorEnv(game, 2), np.random.default_rng(seed)
    vector.reset(seed)
    twin, step = Batch(game, vector.batch.seeds), vector._fused
    while not twin.done:
        legal = vector.action_mask() + 0.1
        actions = random.choice(len(legal), (2, game.agents), p=legal / legal.sum())
        sheet, fixed = step.sheet(actions), step._fixed[twin.phase]
        with np.errstate(all="ignore"):
            given = twin.state, twin.seeds, twin.tails, twin.round, fixed, sheet
            startup.interpreted(fused._step)(*given)
        twin.tick()
        ours = sheet.observations, sheet.rewards, twin.done, sheet.masked
        np.testing.assert_equal((ours, twin.state), (vector.step(actions), vector.batch.state))


def test_first_episodes_play_as_ever_but_wait_for_no_compiler_and_leave_none_running(tmp_path):
    compiled_here, *compilers = map(int, run(tmp_path, "-c", FIRST_EPISODES))
    assert compiled_here == 0
    assert list(map(psutil.pid_exists, compilers)) == [False, False]
    envs = [parallel_env(**keys) for keys in FIRST_GAMES]
    played = [(env.reset(seed=0), play_out(env, 0)) for env in envs]
    np.testing.assert_equal(pickle.loads((tmp_path / "played").read_bytes()), played)


@pytest.mark.parametrize(("fails", "then"), [(False, "loaded"), (True, "compiled")])
def test_the_code_is_taken_from_the_other_process_or_made_here_if_that_fails(tmp_path, fails, then):
    program, mixed = MAIN.replace("FAILS", str(fails)), str(mix(np.uint64(1)))
    assert run(tmp_path, "-c", program) == [mixed, "interpreted", mixed, then]
    assert run(tmp_path, "-c", program) == [mixed, "compiled", mixed, "loaded"]
