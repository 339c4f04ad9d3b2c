"""Limits of containers and Slurm, on made-up control groups."""

import os

import psutil
import pytest

from caos_agents import Game
from caos_agents.audit import solve
from caos_agents.support import machine
from caos_env import TooLargeError

GB = 10**9
UNLIMITED = 2**63 - 4096


@pytest.fixture
def inside(tmp_path, monkeypatch):
    """Puts this process, on a machine of 64 cores, in the control groups that it is given."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    for name in [*os.environ]:
        if name.startswith(("SLURM_", "CAOS_")):
            monkeypatch.delenv(name)

    def enter(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return enter


@pytest.mark.parametrize(
    "files",
    [
        {"membership": "0::/", "memory.max": GB, "cpu.max": "250000 100000"},
        {
            "membership": "0::/slurm/job_7/step_0",
            "slurm/job_7/memory.max": GB,
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/cpu.max": "300000 100000",
            "slurm/job_7/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1,
        },
        {
            "membership": "4:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm\n0::/",
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job_7/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/slurm/cpu.cfs_quota_us": 150000,
            "cpu/slurm/cpu.cfs_period_us": 50000,
        },
        {
            "membership": "4:memory:/docker/abc\n3:cpu:/docker/abc",
            "memory/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ],
    ids=["container", "slurm", "slurm, version 1", "container, version 1"],
)
def test_the_tightest_limit_above_the_process_holds(inside, files):
    inside(files)
    assert (machine.cores(), machine.memory()) == (3, GB)


def test_without_control_groups_the_machine_or_slurms_grant_is_the_limit(inside, monkeypatch):
    assert (machine.cores(), machine.memory()) == (64, psutil.virtual_memory().total)
    for name, value in {"CPUS_PER_TASK": 2, "CPUS_ON_NODE": 4, "MEM_PER_CPU": 100}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (machine.cores(), machine.memory()) == (2, 400 * 2**20)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK")
    assert machine.cores() == 4


def test_a_game_too_large_for_its_job_is_refused(inside):
    inside({"membership": "0::/job", "job/memory.max": 100_000})
    with pytest.raises(TooLargeError, match="the limit is 8e-05 GB"):
        solve(Game(prior="uniform", horizon=30))
