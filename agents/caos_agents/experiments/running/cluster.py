"""Runs a sweep's cells on a Ray cluster. Results come back by Ray, so no disk need be shared."""

import importlib
import logging
import os
import pickle
import pkgutil
import socket
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.experiments.running.parcel import Parcel
from caos_agents.experiments.running.runner import serving
from caos_agents.support.machine import WORKER_ENVIRONMENT
from caos_env import CaosError
from caos_env.support import inputs

#: How often a cell is started again after its worker or node has died, or run out of memory.
RETRIES = 3
_STATISTICS = "RAY_USAGE_STATS_ENABLED"
_CALLING_OUT = (
    "ray._private.node.Node.start_api_server",
    "ray._private.accelerators.tpu._get_tpu_metadata",
)


def quiet_ray() -> ExitStack:
    """Keep Ray, in this process, from calling anyone but its cluster. Call it before `ray.init`.

    Turning off usage statistics is not enough for a head node: its API server still asks the
    cloud's metadata addresses where it runs, and reports that statistics are off. So a head that
    this process starts has no API server, and with that no dashboard.

    `with quiet_ray():` undoes it all at the end of the block.
    """
    with ExitStack() as undo:
        if missing := _silence(undo):
            raise CaosError(
                f"this version of Ray has no {missing[0]}, so a node that starts here can't be "
                "kept quiet; start the cluster with `ray start`, and give its address"
            )
        return undo.pop_all()


def _silence(undo: ExitStack) -> list[str]:
    """Replace Ray's private functions that call out, and return those that it no longer has."""
    if (before := os.environ.get(_STATISTICS)) is None:
        undo.callback(os.environ.pop, _STATISTICS, None)
    else:
        undo.callback(os.environ.update, {_STATISTICS: before})
    os.environ[_STATISTICS] = "0"
    missing = []
    for path in _CALLING_OUT:
        owner, _, name = path.rpartition(".")
        try:
            holder = pkgutil.resolve_name(owner)
            undo.callback(setattr, holder, name, getattr(holder, name))
        except (ImportError, AttributeError):
            missing.append(path)
        else:
            setattr(holder, name, lambda *args, **kwargs: None)
    return missing


def check_cluster(address: str) -> None:
    """Refuse at once what Ray would retry for minutes: an address at which nothing listens."""
    try:
        importlib.import_module("ray")
    except ImportError as error:
        raise CaosError(
            '--ray needs the cluster extra: run pip install ".[cluster]" in a clone of caos'
        ) from error
    if address == "local":
        quiet_ray().close()
    if address in ("auto", "local"):
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise CaosError(f"a Ray address is HOST:PORT or auto, not {inputs.quoted(address)}")
    try:
        socket.create_connection((host, port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise CaosError(f"no Ray cluster answers at {inputs.quoted(address)}: {error}") from error


def run_on_cluster(
    cells: Sequence[Cell], parcel: Parcel, modules: Sequence[ModuleType], address: str
) -> Generator[Outcome, None, None]:
    """Each cell's outcome, as it comes. Closing the generator cancels the rest."""
    with _connected(address, modules) as ray:
        packed = ray.put(pickle.dumps(parcel))
        # The retries are ours. Given any, Ray retries without limit what its memory monitor kills:
        # see `TaskManager::AddPendingTask` and `task_oom_retries`, which a driver can't set.
        task = ray.remote(num_cpus=1, max_retries=0)(_run)
        waiting, deaths = deque(cells), Counter[str]()
        running: dict[Any, Cell] = {}
        while waiting or running:
            # A short queue keeps every core busy, those of nodes that join later too.
            room = 4 * int(ray.cluster_resources().get("CPU", 1)) + 4
            while waiting and len(running) < room:
                cell = waiting.popleft()
                running[task.remote(cell.settings, packed)] = cell
            ray.wait(list(running), timeout=1)
            for ready in ray.wait(list(running), num_returns=len(running), timeout=0)[0]:
                cell = running.pop(ready)
                try:
                    yield Outcome.decode(ray.get(ready))
                except ray.exceptions.RayError as error:
                    deaths[cell.id] += 1
                    if deaths[cell.id] > RETRIES or isinstance(error, ray.exceptions.RayTaskError):
                        yield cell.failed(_cause(ray, error))
                    else:
                        waiting.append(cell)


def _run(settings: dict[str, Any], parcel: bytes) -> bytes:
    return _serving(parcel)(settings)


@lru_cache(maxsize=1)
def _serving(parcel: bytes) -> Callable[..., bytes]:
    return serving(pickle.loads(parcel))


def _cause(ray: Any, error: Exception) -> str:
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return f"its node ran out of memory in {RETRIES + 1} tries; lower --memory-limit"
    last_line = str(error).strip().rpartition("\n")[2]
    return f"Ray's {type(error).__name__}: {last_line}"


@contextmanager
def _connected(address: str, modules: Sequence[ModuleType]) -> Iterator[Any]:
    ray = importlib.import_module("ray")
    if ray.is_initialized():
        raise CaosError("this process is connected to Ray already; call ray.shutdown() first")
    limit = {key: value for key, value in os.environ.items() if key == "CAOS_MEMORY_LIMIT"}
    shipped = {"py_modules": list(modules)} if modules else {}
    with ExitStack() as undo:
        _silence(undo)  # What is missing matters only to a new head, and that has been checked.
        undo.callback(ray.shutdown)
        try:
            ray.init(
                address,
                runtime_env={"env_vars": WORKER_ENVIRONMENT | limit, **shipped},
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        except Exception as error:
            cluster = inputs.quoted(address)
            raise CaosError(f"can't use the Ray cluster {cluster}: {error}") from error
        yield ray
