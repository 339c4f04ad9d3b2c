"""Runs a command on a machine of its own: with loopback as its only network.

It has its own mounts and process tree too, so whatever it starts ends when it does.
"""

import os
import secrets
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray then takes loopback as its address, and doesn't look for a route to a public one.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Ray authenticates, and without a token of its own it would leave one in the home folder.
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
    "OMP_NUM_THREADS": "1",
}


def run_isolated(command, *, cwd=None, env=None, timeout=300):
    """Like `subprocess.run`, with the output captured as text. `env` adds to the environment."""
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    prelude = ["sh", "-c", 'ip link set lo up && "$@"', "sh"]
    inherited = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    return subprocess.run(
        [*_UNSHARE, *as_root, *prelude, *map(str, command)],
        cwd=cwd,
        env=inherited | _ENVIRONMENT | (env or {}),
        timeout=timeout,
        capture_output=True,
        text=True,
    )


@cache
def _possible():
    tools = Path("/proc/self/ns").exists() and shutil.which("unshare") and shutil.which("ip")
    return bool(tools) and run_isolated(["true"]).returncode == 0


needs_namespace = pytest.mark.skipif(
    not _possible(), reason="needs Linux namespaces, with unshare and ip"
)
