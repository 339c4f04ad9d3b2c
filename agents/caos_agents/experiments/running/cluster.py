"""Runs a sweep's cells on a Ray cluster. Results come back by Ray, so no disk need be shared."""

import importlib
import itertools
import logging
import os
import socket
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from caos_agents.experiments.cells import Cell, Outcome
from caos_agents.machine import WORKER_ENVIRONMENT
from caos_env import CaosError, inputs

#: How often a cell is started again after its worker or node has died.
RETRIES = 3


def quiet_ray() -> None:
    """Keep Ray, in this process, from calling anyone but its cluster. Call it before `ray.init`.

    Turning off usage statistics is not enough for a head node: its API server still asks the
    cloud's metadata addresses where it runs, and reports that statistics are off. So a head that
    this process starts has no API server, and with that no dashboard.
    """
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    for module, owner, name in (
        ("ray._private.node", "Node", "start_api_server"),
        ("ray._private.accelerators.tpu", None, "_get_tpu_metadata"),
    ):
        holder = importlib.import_module(module)
        holder = getattr(holder, owner) if owner else holder
        getattr(holder, name)  # Fails if Ray has moved it, where setting it would do nothing.
        setattr(holder, name, lambda *args, **kwargs: None)


def check_cluster(address: str) -> None:
    """Refuse at once what Ray would retry for minutes: an address at which nothing listens."""
    try:
        importlib.import_module("ray")
    except ImportError as error:
        raise CaosError(
            '--ray needs the cluster extra: run pip install ".[cluster]" in a clone of caos'
        ) from error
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
    cells: Sequence[Cell], plugins: Sequence[str], address: str
) -> Generator[Outcome, None, None]:
    """Each cell's outcome, as it comes. Closing the generator cancels the rest."""
    with _connected(address, plugins) as ray:
        task = ray.remote(num_cpus=1, max_retries=RETRIES)(_run)
        waiting = iter(cells)
        running: dict[Any, Cell] = {}
        while True:
            # A short queue keeps every core busy, those of nodes that join later too.
            room = 4 * int(ray.cluster_resources().get("CPU", 1)) + 4 - len(running)
            for cell in itertools.islice(waiting, max(room, 0)):
                running[task.remote(cell.settings, plugins)] = cell
            if not running:
                return
            ray.wait(list(running), timeout=1)
            for ready in ray.wait(list(running), num_returns=len(running), timeout=0)[0]:
                yield _fetch(ray, ready, running.pop(ready))


def _run(settings: dict[str, Any], plugins: Sequence[str]) -> bytes:
    from caos_agents.experiments.running.measuring import run_cell

    return run_cell(Cell(settings), plugins).encode()


def _fetch(ray: Any, ready: Any, cell: Cell) -> Outcome:
    try:
        return Outcome.decode(ray.get(ready))
    except ray.exceptions.RayError as error:
        last_line = str(error).strip().splitlines()[-1]
        return cell.failed(f"Ray's {type(error).__name__}: {last_line}")


@contextmanager
def _connected(address: str, plugins: Sequence[str]) -> Iterator[Any]:
    ray = importlib.import_module("ray")
    if ray.is_initialized():
        raise CaosError("this process is connected to Ray already; call ray.shutdown() first")
    quiet_ray()
    shipped = [sys.modules[name] for name in sorted({each.split(".")[0] for each in plugins})]
    variables = WORKER_ENVIRONMENT | {
        k: v for k, v in os.environ.items() if k == "CAOS_MEMORY_LIMIT"
    }
    try:
        ray.init(
            address,
            runtime_env={"env_vars": variables} | ({"py_modules": shipped} if shipped else {}),
            logging_level=logging.ERROR,
            log_to_driver=False,
        )
    except Exception as error:
        raise CaosError(f"can't use the Ray cluster {inputs.quoted(address)}: {error}") from error
    try:
        yield ray
    finally:
        ray.shutdown()
