"""Runs Python in a process of its own, without paying again for the imports of libraries.

The process is forked from one that holds the libraries and none of our code. Use `subprocess` to
test what is imported, or what depends on the variables that a library reads as it is imported.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

#: Those that aren't installed are passed over.
LIBRARIES = """numba numba.np.arraymath numba.np.arrayobj gymnasium pettingzoo scipy.special pandas
matplotlib.figure matplotlib.backends.backend_agg matplotlib.backends.backend_pdf jinja2 filelock
typer.main rich.console rich.table torch torch._dynamo stable_baselines3 sb3_contrib"""
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(LIBRARIES.split())


def python(*arguments, cwd=None):
    """As `subprocess.run([python, *arguments], capture_output=True, text=True)`.

    The arguments begin with a script, `-m` or `-c`.
    """
    arguments = list(map(str, arguments))
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        place = Path(cwd or ".").resolve()
        process = _FORKS.Process(target=_run, args=(arguments, place, dict(os.environ), outputs))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *(path.read_text() for path in outputs)
        )


def caos(*words, cwd=None):
    """The command."""
    return python("-m", "caos_agents", *words, cwd=cwd)


def _run(arguments, cwd, variables, outputs):
    gc.freeze()
    multiprocessing.set_start_method(None, force=True)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    first, *rest = arguments
    if first == "-m":
        sys.argv = rest
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        script = outputs[0].with_name("program.py")
        script.write_text(rest[0])
        sys.argv = ["-c", *rest[1:]]
        sys.path.insert(0, "")
        runpy.run_path(str(script), run_name="__main__")
    else:
        sys.argv = arguments
        sys.path.insert(0, str(Path(first).resolve().parent))
        runpy.run_path(first, run_name="__main__")
