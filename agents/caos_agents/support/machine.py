"""The cores and memory that this process may use, in a container or a Slurm job too.

A limit may be set on any control group above the process, and Slurm and systemd set theirs well
below the root. psutil ignores control groups and loky reads only the root's, so we read them.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

#: For a process of ours that works beside others. It gets one thread and no GPU: torch's Adam
#: opens a CUDA context wherever it sees a device, even for a model on the CPU.
WORKER_ENVIRONMENT = {
    "CAOS_CORES": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "CUDA_VISIBLE_DEVICES": "-1",  # Windows takes an empty value for none at all.
}
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """How many cores to keep busy: those allowed, within the quota and within `CAOS_CORES`."""
    allowed = getattr(os, "sched_getaffinity", None)
    caps = [len(allowed(0)) if allowed else os.cpu_count() or 1]
    caps += _variable("CAOS_CORES")
    caps += _variable("SLURM_CPUS_PER_TASK") + _variable("SLURM_CPUS_ON_NODE")
    for group in _groups("cpu"):
        share = _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if len(share) == 2 and min(share) > 0:
            caps.append(math.ceil(share[0] / share[1]))
    return min(caps)


def memory() -> int:
    """The bytes that this process may use: the machine's, or less under a cap or `ulimit -v`."""
    megabytes = _variable("SLURM_MEM_PER_NODE") or [
        each * count
        for each in _variable("SLURM_MEM_PER_CPU")
        for count in _variable("SLURM_CPUS_ON_NODE")
    ]
    caps = [psutil.virtual_memory().total, *(each * 2**20 for each in megabytes)]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            caps += _numbers(group, name)
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            caps.append(cap - process.memory_info().vms)
    return min(caps)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in versions 1 and 2."""
    yield from (_GROUPS, _GROUPS / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top = _GROUPS / controller if controllers else _GROUPS
                own = PurePosixPath(path.lstrip("/"))
                yield from (top / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """What the files hold. Nothing if one is missing or says `max`."""
    try:
        return [int(word) for name in names for word in (group / name).read_bytes().split()]
    except (OSError, ValueError):
        return []


def _variable(name: str) -> list[int]:
    """Its number, if it is set. Slurm's count because not every cluster enforces them."""
    text = os.environ.get(name, "")
    return [int(text)] if text.isdecimal() and int(text) else []
