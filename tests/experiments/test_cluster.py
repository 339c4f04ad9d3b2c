"""Whatever starts Ray, or asks for it at an address, runs with loopback as its only network."""

import json
import os
import re
import shlex
import shutil
import sys
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import Mock

import pytest

from caos_agents.experiments import load_results, quiet_ray, sweep
from caos_agents.experiments.running import cluster
from caos_agents.learned import learn_installed
from caos_env import CaosError
from namespace import needs_namespace, run_isolated

DATA = Path(__file__).parents[1] / "data"

pytestmark = [
    needs_namespace,
    pytest.mark.skipif(not find_spec("ray"), reason="needs the cluster extra"),
]


def on_two_nodes(bench, script, watch=()):
    """Runs a script among copies of the bench's files, on a disk that the nodes can't see."""
    for name in ("private", "nodes"):
        (bench.folder / name).mkdir()
    driver = f"""
        mount -t tmpfs private private && find . -maxdepth 1 -type f -exec cp {{}} private ';' &&
        cd private && {script} && cp -r out ../remote
    """
    nodes = [sys.executable, bench.programs / "two_nodes.py"]
    hidden = ["env", f"--chdir={bench.folder}", "unshare", "--mount", "sh", "-c", driver]
    run = run_isolated([*watch, *nodes, *hidden], cwd=bench.folder / "nodes")
    assert run.returncode == 0, run.stderr
    return run


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_two_nodes_with_no_shared_disk_give_the_local_results_though_one_is_killed(bench):
    for horizon in (2, 3, 4):
        (bench.folder / f"hold-{horizon}").touch()
    # With -D it doesn't wait for the nodes to end.
    watch = ["strace", "-Df", "--seccomp-bpf", "-qq", "-e", "trace=connect", "-o", "connections"]
    command = shlex.join([*bench.caos, *bench.arguments])
    run = on_two_nodes(bench, f'{command} --ray "$ADDRESS"', watch)
    assert json.loads(run.stdout)["ran"] == 4
    started = [horizon for horizon, _ in bench.started()]
    assert len(started) == 5, "the killed node's cell, and no other, is started again"

    connections = (bench.folder / "nodes" / "connections").read_text()
    hosts = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', connections))
    assert {host.removeprefix("::ffff:") for host in hosts} - {"::1"} == {"127.0.0.1"}

    assert bench.run("--workers", "0").returncode == 0
    local, remote = (bench.folder / name / "results.csv" for name in ("out", "remote"))
    assert remote.read_text() == local.read_text()


@pytest.mark.skipif(not learn_installed(), reason="needs the learn extra")
def test_a_cluster_that_wants_a_token_trains_learners_and_is_sent_only_the_users_files(bench):
    shutil.copy(bench.programs / "neural.py", bench.folder)
    shutil.copy(DATA / "policy-v1.safetensors", bench.folder / "saved")
    audit = {"probes": ["learned"], "deviators": ["saved"], "warm_start": False}
    audit |= {"steps": 500, "seeds": 1}
    table = {"horizon": 4, "mechanism": "neural:Neural", "audit": audit}
    (bench.folder / "sweep.toml").write_text(json.dumps(table))
    command = shlex.join([*bench.caos, *bench.arguments, "--plugin", "neural", "--ray", "auto"])
    sent = "find /dev/shm/ray/session_latest/runtime_resources -name '*.py' > ../sent"
    stranger = f"RAY_AUTH_TOKEN=wrong {command} 2> ../refusal; echo $? >> ../refusal"
    run = on_two_nodes(bench, f"{{ {stranger}; }} && {command} && {sent}")
    assert json.loads(run.stdout)["ran"] == 1
    assert re.search(r"can't use the Ray cluster.*token.*\n2\n$", read(bench, "refusal"), re.S)
    assert {Path(file).name for file in read(bench, "sent").split()} == {"moody.py", "neural.py"}
    results = load_results(bench.folder / "remote").set_index("probe")
    assert results.payoff["saved"] > 0
    assert (bench.folder / "remote" / results.policy.dropna().iloc[0]).is_file()


def read(bench, name):
    return (bench.folder / name).read_text()


def test_ray_is_left_as_it_was_and_a_renamed_function_is_a_clear_error(monkeypatch):
    from ray._private.accelerators import tpu
    from ray._private.node import Node

    monkeypatch.delenv("RAY_USAGE_STATS_ENABLED", raising=False)
    before = Node.start_api_server, dict(os.environ)
    with quiet_ray():
        assert Node.start_api_server is not before[0]
    monkeypatch.delattr(tpu, "_get_tpu_metadata")
    with pytest.raises(CaosError, match=r"this version of Ray has no .*_get_tpu_metadata"):
        quiet_ray()
    assert (Node.start_api_server, dict(os.environ)) == before


def test_an_address_with_no_cluster_is_refused_before_anything_is_written(bench):
    command = [*bench.caos, *bench.arguments, "--ray", "127.0.0.1:6379"]
    run = run_isolated(command, cwd=bench.folder)
    assert run.returncode == 2
    assert "no Ray cluster answers at '127.0.0.1:6379'" in run.stderr
    assert not bench.out.exists()


def test_a_cell_that_the_memory_monitor_always_kills_is_given_up(tmp_path, tiny, monkeypatch):
    """A stand-in for Ray, which retries such a task for ever unless it is given no retries."""
    from ray import exceptions

    ray = Mock(exceptions=exceptions, cluster_resources=dict)
    ray.remote()().remote.side_effect = lambda *_: object()
    ray.wait.side_effect = lambda running, **_: (running, [])
    ray.get.side_effect = exceptions.OutOfMemoryError("killed")
    monkeypatch.setattr(cluster, "_connected", lambda *_: nullcontext(ray))
    (failure,) = sweep(tiny(), tmp_path, ray="auto").failures
    assert "ran out of memory in 4 tries" in failure.reason
    assert (ray.get.call_count, ray.remote.call_args.kwargs["max_retries"]) == (4, 0)
