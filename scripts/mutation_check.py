"""Break a copy of the project on purpose, and confirm that a theorem's test fails each time.

python scripts/mutation_check.py

It exits with 1 if a mutation goes unnoticed. The project itself is only read.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
FOLDERS = ("caos_env", "agents", "tests", "scripts", "examples")
PLANNING = "agents/caos_agents/planning"
STRICT_GAIN = "tests/theorems/test_compliance.py::test_an_agent_shares_only_for_a_strict_gain"
OER_VALUE = "tests/theorems/test_compliance.py::test_a_compliant_agent_earns_her_oer_or_eoer_value"
NASH = "tests/theorems/test_nash.py::test_caos_is_a_nash_equilibrium"

GREEDY = "settings.prior.posterior_means(pulls, totals).argmax(axis=1).astype(np.int32)"


class Mutation(NamedTuple):
    """A wrong version of some text in a file, and the test that should notice."""

    name: str
    file: str
    #: Each piece of right text, and what replaces it.
    edits: dict[str, str]
    test: str


MUTATIONS = [
    Mutation(
        ">= for > in OER",
        f"{PLANNING}/oer.py",
        {" + TIE": " - TIE"},
        STRICT_GAIN,
    ),
    Mutation(
        ">= for > in OER for symmetric teams",
        f"{PLANNING}/sparse/lockstep.py",
        {" + TIE": " - TIE"},
        STRICT_GAIN,
    ),
    Mutation(
        "a relayed receipt counted twice",
        "caos_env/rules.py",
        {
            "if loaded and not _all_vouched(state, e):": "if loaded:",
            "if not state.vouched[e, receiver, origin]:": "if receiver != origin:",
            "if state.heard[e, agent, origin] == NOTHING:": "if True:",
        },
        OER_VALUE,
    ),
    Mutation(
        "rewards told before arms are checked",
        "agents/caos_agents/scripted/caos.py",
        {"memory.coalition & (view.shown == memory.arms)": "memory.coalition"},
        NASH,
    ),
    Mutation(
        "a greedy B",
        f"{PLANNING}/exact.py",
        {"_solo.choices(round, pulls, totals)": GREEDY},
        NASH,
    ),
]


def mutated(mutation: Mutation) -> str:
    """The text of the broken file."""
    text = (ROOT / mutation.file).read_text()
    for right, wrong in mutation.edits.items():
        if right not in text:
            sys.exit(f"{mutation.file} no longer has {right!r}: update {mutation.name!r}")
        text = text.replace(right, wrong)
    return text


def pytest(copy: Path, *tests: str) -> subprocess.CompletedProcess[str]:
    """Run tests against the copy's packages, which come before any installed ones."""
    packages = os.pathsep.join([str(copy), str(copy / "agents")])
    command = [sys.executable, "-m", "pytest", "-q", "-x", "--tb=native", *tests]
    variables = os.environ | {"PYTHONPATH": packages}
    return subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)


def is_caught(copy: Path, mutation: Mutation) -> bool:
    """Only a failed assertion counts: a mutant that crashes shows nothing about the test."""
    (copy / mutation.file).write_text(mutated(mutation))
    done = pytest(copy, mutation.test)
    shutil.copy2(ROOT / mutation.file, copy / mutation.file)
    return done.returncode == 1 and "AssertionError" in done.stdout


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy2(ROOT / "pyproject.toml", copy)
        for name in FOLDERS:
            shutil.copytree(ROOT / name, copy / name)
        sound = pytest(copy, *{mutation.test for mutation in MUTATIONS})
        if sound.returncode:
            sys.exit(f"The tests fail before anything is broken:\n{sound.stdout}{sound.stderr}")
        missed = 0
        for mutation in MUTATIONS:
            caught = is_caught(copy, mutation)
            missed += not caught
            verdict, test = "caught" if caught else "MISSED", mutation.test.rpartition(":")[2]
            print(f"{mutation.name}: {verdict} by {test}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
