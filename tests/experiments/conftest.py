import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import pytest

import forked
from caos_agents.experiments.figures.style import STYLE

MOODY_SWEEP = """
agents = 2
arms = 2
mechanism = "moody"
[grid]
horizon = [1, 2, 3, 4]
[audit]
probes = ["exact"]
"""
# A background job inherits an ignored SIGINT. At a terminal, Ctrl-C has its usual handler.
COMMAND = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
from caos_agents.cli import main
main()
"""


class Bench:
    """A folder with the `moody` plugin and a sweep of four cells, run by the real command."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.programs = Path(__file__).parent / "programs"
        self.caos = [sys.executable, "-P", "-c", COMMAND]
        self.arguments = ["sweep", "sweep.toml", "--out", "out", "--plugin", "moody", "--json"]
        self.processes = []
        shutil.copy(self.programs / "moody.py", folder)
        (folder / "sweep.toml").write_text(MOODY_SWEEP)
        (folder / "started").touch()

    def start(self, *more, stderr=subprocess.PIPE):
        process = subprocess.Popen(
            [*self.caos, *self.arguments, *more],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
            start_new_session=True,
        )
        self.processes.append(process)
        return process

    def run(self, *more):
        return forked.caos(*self.arguments, *more, cwd=self.folder)

    def started(self):
        """The horizon and the process of each cell that has begun, each pair once."""
        lines = (self.folder / "started").read_text().splitlines()
        return [tuple(map(int, line.split())) for line in dict.fromkeys(lines)]

    def stored(self):
        """Each stored cell, and when it was written."""
        return {path.name: path.stat().st_mtime_ns for path in self.out.glob("cells/*.json")}

    @staticmethod
    def wait_until(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)


@pytest.fixture(scope="module", autouse=True)
def _quick_fonts():
    """Embedding TrueType fonts takes a third of a report's time. The docs' examples still do."""
    with patch.dict(STYLE, {"pdf.fonttype": 3}):
        yield


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setenv("MOODY", str(tmp_path))
    bench = Bench(tmp_path)
    yield bench
    for process in bench.processes:
        with process:
            process.kill()


@pytest.fixture
def tiny():
    """Makes the table of a quick sweep with the given grid."""

    def table(audit=None, **grid):
        audit = {"probes": ["exact"]} if audit is None else audit
        return {"agents": 2, "arms": 2, "horizon": 2, "grid": grid, "audit": audit}

    return table
