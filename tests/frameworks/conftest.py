import os
import runpy
import subprocess
from pathlib import Path

import pytest

from namespace import run_isolated

ROOT = Path(__file__).parents[2]


def _side_python(variable):
    if variable not in os.environ:
        pytest.skip(f"needs {variable}, which .ci/frameworks sets")
    return os.environ[variable]


def _output(finished):
    assert finished.returncode == 0, finished.stderr[-3000:]
    return finished.stdout


@pytest.fixture
def with_library(tmp_path):
    """Runs a file of the project in a library's own environment, and returns what it printed."""

    def run(library, file, *arguments):
        python = _side_python(f"CAOS_{library.upper()}_PYTHON")
        command, env = [python, ROOT / file, *arguments], os.environ | {"OMP_NUM_THREADS": "1"}
        options = {"capture_output": True, "text": True, "timeout": 300}
        return _output(subprocess.run(command, cwd=tmp_path, env=env, **options))

    return run


@pytest.fixture(scope="session")
def with_rllib(tmp_path_factory):
    """The same for RLlib, with loopback as the only network, and a scratch home folder."""
    python = _side_python("CAOS_RLLIB_PYTHON")

    def run(file, *arguments):
        command, home = [python, ROOT / file, *arguments], tmp_path_factory.mktemp("home")
        return _output(run_isolated(command, cwd=home, env={"HOME": str(home)}))

    return run


@pytest.fixture
def run_script(capsys, monkeypatch, tmp_path):
    """Runs a script's command line in this process, which saves importing torch each time."""

    def run(file, *arguments, code=0):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend((ROOT / file).parent)
        monkeypatch.setattr("sys.argv", [file, *arguments])
        with pytest.raises(SystemExit) as ending:
            runpy.run_path(str(ROOT / file), run_name="__main__")
        assert ending.value.code == code
        return capsys.readouterr().err if code else capsys.readouterr().out

    return run


@pytest.fixture
def torch():
    torch = pytest.importorskip("torch")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield torch
    torch.set_num_threads(threads)
