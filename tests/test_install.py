"""The project works when it is installed away from its checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_main_job_runs_from_a_wheel_built_from_a_git_url(tmp_path):
    clone, site = tmp_path / "clone", tmp_path / "site"
    for name in ("caos_env", "agents"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, clone)
    git = ("git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "-m", "Snapshot")
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--no-build-isolation"),
    )
    run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, f"git+{clone.as_uri()}")
    run(*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl"))
    shutil.rmtree(clone)
    # Compiled code is named by a digest of its source, so the checkout's saves half a minute here.
    for packages in (ROOT, ROOT / "agents"):
        for file in packages.glob("caos_*/**/*.nbc"):
            (copy := site / file.relative_to(packages)).parent.mkdir(exist_ok=True)
            shutil.copy(file, copy)

    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import caos_agents, caos_env; print(caos_agents.__file__, caos_env.__file__)"
    assert all(
        path.startswith(str(site)) for path in run(sys.executable, "-c", where, **there).split()
    )
    caos, flags = (
        site / "bin" / "caos",
        "--horizon 3 --mechanism rewards-first --steps 2000 --seeds 1",
    )
    found = json.loads(run(caos, "audit", *flags.split(), "--out", "out", "--json", **there))
    assert found["verdict"] == "exploitable"
    assert {probe["kind"] for probe in found["probes"]} == {"scripted", "learned", "exact"}
    run(caos, "report", "out", **there)
    assert "exploitable" in (tmp_path / "out" / "report.html").read_text()
