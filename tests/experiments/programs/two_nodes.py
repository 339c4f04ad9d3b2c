"""Starts two Ray nodes, runs the command in `argv`, and kills a node if both hold a cell."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from ray.cluster_utils import Cluster

from caos_agents.experiments import quiet_ray

quiet_ray()
# Ray's files need a short path, and in this one they end with the namespace.
subprocess.run(["mount", "-t", "tmpfs", "ray", "/dev/shm"], check=True)
os.environ["RAY_TMPDIR"] = "/dev/shm"
folder = Path(os.environ["MOODY"])
alert = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 1000}
node = {"num_cpus": 1, "object_store_memory": 80 * 2**20}
head = node | {"include_dashboard": False, "_system_config": alert}
cluster = Cluster(initialize_head=True, head_node_args=head)
doomed = cluster.add_node(**node)

del os.environ["RAY_AUTH_MODE"]  # The command gets Ray's default, and the cluster's token.
sweep = subprocess.Popen(sys.argv[1:], env=os.environ | {"ADDRESS": cluster.address})
# Each node has one core, so when two cells are held, each node has one of them.
while sweep.poll() is None:
    started = [line.split() for line in (folder / "started").read_text().splitlines()]
    held = {int(pid) for horizon, pid in started if (folder / f"hold-{horizon}").exists()}
    if len(held) == 2:
        # A worker outlives its node's raylet for a moment, and if let go could still answer.
        (raylet,) = doomed.all_processes["raylet"]
        (worker,) = (p for p in psutil.Process(raylet.process.pid).children(True) if p.pid in held)
        worker.suspend()
        cluster.remove_node(doomed, allow_graceful=False)
        with suppress(psutil.NoSuchProcess):
            worker.kill()
        for hold in folder.glob("hold-*"):
            hold.unlink()
        break
    time.sleep(0.1)
os._exit(sweep.wait())  # The nodes end with the namespace.
