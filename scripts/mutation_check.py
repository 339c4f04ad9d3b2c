"""Break a copy of the project on purpose, and confirm that a test fails each time.

python scripts/mutation_check.py [WORD]    # only the mutations with WORD in their names

It exits with 1 if a mutation goes unnoticed. The project itself is only read.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
FOLDERS = ("caos_env", "agents", "tests", "scripts", "examples", "experiments")
PLANNING = "agents/caos_agents/planning"
STRICT_GAIN = "tests/theorems/test_compliance.py::test_an_agent_shares_only_for_a_strict_gain"
OER_VALUE = "tests/theorems/test_compliance.py::test_a_compliant_agent_earns_her_oer_or_eoer_value"
NASH = "tests/theorems/test_nash.py::test_caos_is_a_nash_equilibrium"
FORMS = "tests/admission/test_forms.py"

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
        {"_solo.choices(round, *counts)": GREEDY},
        NASH,
    ),
    Mutation(
        "the lowest of many values counted as another",
        "caos_env/priors/tally.py",
        {"1.0 * (reward > values[0])": "1.0"},
        "tests/env/test_priors.py::test_each_value_is_paid_as_often_as_the_posterior_says",
    ),
    Mutation(
        "a policy for other arms admitted",
        "agents/caos_agents/scripted/fitting.py",
        {'["agents", "arms", "rewards"]': '["agents", "rewards"]'},
        f"{FORMS}::test_a_mechanism_may_plan_under_a_wrong_prior_but_not_for_other_arms",
    ),
    Mutation(
        "a ceiling that counts no later evidence",
        "agents/caos_agents/valuing/exact/ceilings.py",
        {"(pullers or settings.agents) * int(end)": "0"},
        "tests/audit/test_bounds.py::test_a_ceiling_counts_all_that_the_others_may_yet_tell_her",
    ),
    Mutation(
        "a ceiling that forgets who would tell her",
        "agents/caos_agents/valuing/exact/closing.py",
        {"~step.sites.rows.deserted[numbers]": "0"},
        "tests/audit/test_bounds.py::test_a_ceiling_counts_all_that_the_others_may_yet_tell_her",
    ),
    Mutation(
        "the planner's ceiling taken too early",
        f"{PLANNING}/sparse/beliefs.py",
        {"again = (excess > 1) & (used < rounds + _FULL_DEPTH)": "again = excess < 0"},
        "tests/planning/test_settling.py::test_b_is_exact_far_from_the_end_and_at_unlikely_states",
    ),
    Mutation(
        "a write to the alarm overlooked in the proof of silence",
        "agents/caos_agents/scripted/silence.py",
        {"self._break(alarmed is not None and memory.departure is not alarmed)": "pass"},
        "tests/contract/test_promises.py::test_a_gain_is_found_with_promises_and_without",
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


def pytest(tests: list[str], mutation: Mutation | None = None) -> subprocess.CompletedProcess[str]:
    """Run tests in a copy of the project, whose packages come before any installed ones."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy2(ROOT / "pyproject.toml", copy)
        for name in FOLDERS:
            shutil.copytree(ROOT / name, copy / name)
        if mutation:
            (copy / mutation.file).write_text(mutated(mutation))
        # The compiled code that lies beside the source came too, and is named by what it holds.
        variables = {key: each for key, each in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        variables["PYTHONPATH"] = os.pathsep.join([str(copy), str(copy / "agents")])
        command = [sys.executable, "-m", "pytest", "-q", "-x", "--tb=native", *tests]
        return subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)


def is_caught(mutation: Mutation) -> bool:
    """Only a failed assertion counts: a mutant that crashes shows nothing about the test."""
    done = pytest([mutation.test], mutation)
    failed = any(sign in done.stdout for sign in ("AssertionError", "DID NOT RAISE"))
    return done.returncode == 1 and failed


def main(word: str = "") -> int:
    if not (chosen := [mutation for mutation in MUTATIONS if word in mutation.name]):
        sys.exit(f"No mutation has {word!r} in its name.")
    with ThreadPoolExecutor(2) as pool:
        control = pool.submit(pytest, sorted({mutation.test for mutation in chosen}))
        verdicts = pool.map(is_caught, chosen)
        if (sound := control.result()).returncode:
            sys.exit(f"The tests fail before anything is broken:\n{sound.stdout}{sound.stderr}")
        missed = 0
        for mutation, caught in zip(chosen, verdicts, strict=True):
            missed += not caught
            verdict, test = "caught" if caught else "MISSED", mutation.test.rpartition(":")[2]
            print(f"{mutation.name}: {verdict} by {test}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
