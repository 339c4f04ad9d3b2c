"""Measure speed, reach and growth, each beside its peer, and print Markdown tables.

Every measurement runs in a process of its own, so that its peak memory can be read. An outside
solver is a command that takes two numbers, and prints the value and then the seconds that it took.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

JOBS = [sys.executable, str(Path(__file__).resolve().with_name("benchmark_jobs.py"))]
CAOS = [sys.executable, "-m", "caos_agents"]
TWO_ARMS = {"prior": "uniform", "arms": 2}
ROOT = Path(__file__).resolve().parents[1]
KNOWN_GAINS = ROOT / "tests" / "data" / "long-gains.json"
FORGIVING_GAINS = KNOWN_GAINS.with_name("forgiving-gains.json")
TIT_FOR_TAT, SWAP = (f"scripts.benchmark_mechanisms:{name}" for name in ("TitForTat", "Swap"))
FORGIVING = "experiments.forgiving:Forgiving"
THREE_VALUES = {
    "categorical": {
        "kind": "categorical",
        "values": [1, 3, 5],
        "instances": [[[0.1, 0.2, 0.7], [0.5, 0.3, 0.2]], [[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]],
    },
    "dirichlet": {"kind": "dirichlet", "values": [1, 3, 5], "alpha": [[1, 1, 1], [1, 1, 1]]},
}
#: The exit status of a game that is too large.
REFUSED = 2
_PARALLEL = """import caos_env
env = caos_env.parallel_env({}); env.reset(seed=0)
while env.agents: env.step({{agent: env.action_space(agent).sample() for agent in env.agents}})"""
FIRST_EPISODES = {
    "`parallel_env()`": _PARALLEL.format(""),
    "`parallel_env(factored=True)`": _PARALLEL.format("factored=True"),
    '`parallel_env(prior="gaussian")`': _PARALLEL.format("prior='gaussian'"),
    "`caos/seat-v0`": """import caos_env, gymnasium
env = gymnasium.make("caos/seat-v0"); env.reset(seed=0)
while not env.step(0)[2]: pass""",
}
Row = tuple[str, ...]


class Run(NamedTuple):
    output: str
    seconds: float
    cpu_seconds: float
    megabytes: float


def run(command: Sequence[str], expected: int = 0, cwd: Path | None = None) -> Run:
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cwd) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != expected:
        sys.exit(f"{shlex.join(command)} ended with status {child.returncode}, not {expected}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(output, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes)


def job(name: str, **arguments: Any) -> tuple[dict[str, float], str]:
    """A job's figures, and its peak memory."""
    done = run([*JOBS, name, json.dumps(arguments)])
    return json.loads(done.output), f"{done.megabytes:,.0f}"


def stepping(options: argparse.Namespace) -> Iterator[Row]:
    yield "steps a second", "ours", "rps_v2", "ratio", "target", "peak MB"
    for name, title, target in (
        ("parallel", "PettingZoo parallel environment", "8"),
        ("empty", "its limit: a function that only builds the same dictionaries", ""),
        ("plain", "one seat among CAOS agents, batched", "300"),
        ("seat", "the same, with the learner's added inputs (`Seat`)", "300"),
        ("vector", "all seats, batched", ""),
    ):
        rates, memory = job("beside_rps", kind=name, turns=options.turns)
        ours, peer = rates["ours"], rates["peer"]
        yield title, f"{ours:,.0f}", f"{peer:,.0f}", f"{ours / peer:.1f}", target, memory


def start(_: argparse.Namespace) -> Iterator[Row]:
    yield "the first episode after an install", "time", "CPU time", "peak MB"
    for title, program in FIRST_EPISODES.items():
        with tempfile.TemporaryDirectory() as empty:
            command = ["env", f"NUMBA_CACHE_DIR={empty}", sys.executable, "-c", program]
            yield title, *costs(run(command))


def commands(_: argparse.Namespace) -> Iterator[Row]:
    yield "job", "measured", "target", "peak MB"
    shares, memory = job("training")
    yield "training time in the environment", f"{shares['share']:.1%}", "under 10%", memory
    run([*CAOS, "audit", "--steps", "1000", "--seeds", "1"])  # Warms the caches.
    for title, command, target, repeats in (
        ("`caos audit`", [*CAOS, "audit"], "under 60 s", 1),
        ("`caos audit --probes exact`", [*CAOS, "audit", "--probes", "exact"], "under 20 s", 1),
        ("`import caos_env`", [sys.executable, "-c", "import caos_env"], "under 1 s", 5),
        ("`caos --help`", [*CAOS, "--help"], "under 1 s", 5),
    ):
        runs = sorted((run(command) for _ in range(repeats)), key=lambda each: each.seconds)
        middle = runs[repeats // 2]
        yield title, f"{middle.seconds:.2f} s", target, f"{middle.megabytes:,.0f}"


def solver(options: argparse.Namespace) -> Iterator[Row]:
    yield "value, uniform prior", "ours", "peer", "ratio", "target", "peak MB", "peer's MB"
    for quantity, agents, arms, horizon, peer, target in (
        ("caos", 3, 2, 100, "dense", "5"),
        ("caos_efficient", 3, 2, 100, "dense", ""),
        ("solo", 1, 2, 400, "dense", "3"),
        ("solo", 1, 3, 50, "optpol", "3"),
        ("solo", 1, 5, 20, "optpol", "3"),
    ):
        game = {"prior": "uniform", "agents": agents, "arms": arms, "horizon": horizon}
        ours, memory = job("value", quantity=quantity, **game)
        title = f"{quantity}: {agents} agents, " if agents > 1 else "solo: "
        title += f"{arms} arms, {horizon} rounds"
        if (command := getattr(options, peer)) is None:
            yield title, f"{ours['seconds']:.2f} s", f"no --{peer}", "", target, memory, ""
            continue
        theirs = run(
            [*shlex.split(command), str(agents if peer == "dense" else arms), str(horizon)]
        )
        value, seconds = map(float, theirs.output.split()[-2:])
        if min(abs(value * scale / ours["value"] - 1) for scale in (1, horizon)) > 1e-5:
            sys.exit(f"{title}: we get {ours['value']}, and the peer gets {value}")
        times = f"{ours['seconds']:.2f} s", f"{peer} {seconds:.2f} s"
        yield (
            title,
            *times,
            f"{seconds / ours['seconds']:.1f}",
            target,
            memory,
            f"{theirs.megabytes:,.0f}",
        )


def reach(_: argparse.Namespace) -> Iterator[Row]:
    yield "game", "value", "solved in", "then 1,000 episodes in", "their mean", "peak MB"
    crowd = {"agents": 32, "horizon": 12, **TWO_ARMS}
    games: dict[str, dict[str, Any]] = {
        "3 agents, 2 arms, 200 rounds": {"horizon": 200, **TWO_ARMS},
        "3 agents, 3 arms, 25 rounds": {"horizon": 25, "prior": "uniform"},
        "5 agents, 5 arms, 20 rounds, needle": {"agents": 5, "arms": 5, "horizon": 20},
        "32 agents, 2 arms, 12 rounds, OER": crowd,
        "32 agents, 2 arms, 12 rounds, EOER": crowd | {"efficient": True},
    }
    for title, game in games.items():
        ours, memory = job("value", quantity="caos", episodes=1_000, **game)
        played = f"{ours['play_seconds']:.1f} s", f"{ours['mean']:.2f} ± {ours['half']:.2f}"
        yield title, f"{ours['value']:.6f}", f"{ours['seconds']:.1f} s", *played, memory
    ours, memory = job("value", quantity="solo", agents=1, horizon=1_000, **TWO_ARMS)
    yield (
        "solo, 2 arms, 1,000 rounds",
        f"{ours['value']:.6f}",
        f"{ours['seconds']:.1f} s",
        "",
        "",
        memory,
    )


def exact(options: argparse.Namespace) -> Iterator[Row]:
    yield "`caos audit --probes exact`", "gain", "its error", "time", "CPU time", "peak MB"
    long = {"agents": 3, "horizon": 100, "team": "ucb", "mechanism": "rewards-first"}
    long |= {"efficient": True, "prior": {"kind": "uniform", "arms": 2}}
    cases = json.loads((options.gains or KNOWN_GAINS).read_text())
    cases += [] if options.gains else [{"game": long}]
    for game in {case["game"]["prior"]["kind"]: case["game"] for case in cases}.values():
        exact_audit(game | {"horizon": min(6, game["horizon"])})  # Warms the caches.
    yield from map(exact_row, cases)
    title, done = exact_audit(long | {"agents": 9, "horizon": 12}, expected=REFUSED)
    yield title, "refused", "", *costs(done)


def exact_row(case: dict[str, Any]) -> Row:
    title, done = exact_audit(case["game"], case.get("seat", 0))
    (gain,) = (probe["gain"] for probe in json.loads(done.output)["probes"])
    error = abs(gain - case.get("gain", gain))
    if error > 1e-8:
        sys.exit(f"{title}: we get a gain of {gain}, and the known one is {case['gain']}")
    return title, f"{gain:.6f}", f"{error:.0e}" if "gain" in case else "", *costs(done)


def exact_audit(game: dict[str, Any], seat: int = 0, expected: int = 0) -> tuple[str, Run]:
    """The game in a few words, and a run of the command on it."""
    title = "{agents}x{prior[arms]}x{horizon} `{prior[kind]}`, `{team}`, `{mechanism}`"
    flags = "--probes", "exact", "--seat", str(seat)
    return title.format_map(game), caos("audit", game, *flags, expected=expected)


def caos(command: str, game: dict[str, Any], *flags: str, expected: int = 0) -> Run:
    module, colon, _ = game.get("mechanism", "").partition(":")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "game.json")
        file.write_text(json.dumps(game))
        plugin = ["--plugin", module] if colon else []
        return run([*CAOS, command, str(file), *flags, *plugin, "--json"], expected, ROOT)


def bounds(_: argparse.Namespace) -> Iterator[Row]:
    head = "`caos audit --probes bounds`", "gain", "true gain", "width over what complying adds"
    yield *head, "time", "CPU time", "peak MB"
    needle = {"agents": 3, "horizon": 20, "efficient": True, "prior": {"kind": "needle", "arms": 3}}
    uniform = needle | {"prior": {"kind": "uniform", "arms": 2}}
    forgiving = {"mechanism": TIT_FOR_TAT}
    games = [
        *(needle | forgiving | {"horizon": rounds} for rounds in (20, 40, 60)),
        uniform | forgiving,
        needle | {"loss": 0.05},
        needle | {"loss": 0.05, "mechanism": FORGIVING},
        needle | {"mechanism": SWAP},
        needle | {"forgery": True, "signed": False},
    ]
    for game in (needle, uniform):
        caos("audit", game | forgiving | {"horizon": 3}, "--probes", "bounds")  # Warms the caches.
    for case in json.loads(FORGIVING_GAINS.read_text()):
        yield bounds_row(case["game"] | forgiving, case["seat"], case["gain"])
    yield from map(bounds_row, games)


def bounds_row(game: dict[str, Any], seat: int = 0, known: float | None = None) -> Row:
    title = "{agents}x{prior[arms]}x{horizon} `{prior[kind]}`".format_map(game)
    title += f", `{game.get('mechanism', 'caos').rpartition(':')[2]}`"
    title += f", {game['loss']:.0%} loss" if "loss" in game else ""
    title += ", unsigned lies" * ("forgery" in game)
    done = caos("audit", game, "--probes", "bounds", "--seat", str(seat))
    found = json.loads(done.output)
    low, high = found["epsilon"]["low"], found["epsilon"]["high"]
    if known is not None and not low - 1e-8 <= known <= high + 1e-8:
        sys.exit(f"{title}: we get a gain of {low} to {high}, and the known one is {known}")
    adds = found["compliant"] - found["solo"]
    width = f"{(high - low) / adds:.1%}" if adds > 0 else "it adds nothing"
    truth = "" if known is None else f"{known:.4f}"
    return title, f"{low:.4f} to {high:.4f}", truth, width, *costs(done)


def settled(_: argparse.Namespace) -> Iterator[Row]:
    yield "the default game at 1,000 rounds", "time", "CPU time", "peak MB"
    yield from solved_and_audited({}, 1_000)


def values(options: argparse.Namespace) -> Iterator[Row]:
    yield "3 agents, 2 arms, 3 values, 10 rounds", "time", "CPU time", "peak MB"
    for kind, prior in THREE_VALUES.items():
        for title, *cost in solved_and_audited({"prior": prior}, 10, "--only", "caos"):
            yield f"`{kind}`: {title}", *cost
        rates, memory = job("beside_coins", prior=prior, turns=options.turns)
        share = f"{rates['ours'] / rates['peer']:.0%} of a coin's rate"
        yield f"`{kind}`: PettingZoo steps", "", share, memory


def solved_and_audited(game: dict[str, Any], rounds: int, *solving: str) -> Iterator[Row]:
    for words in (["solve", *solving], ["audit", "--probes", "exact"]):
        caos(words[0], game | {"horizon": 4}, *words[1:])  # Warms the caches.
        done = caos(words[0], game | {"horizon": rounds}, *words[1:])
        yield f"`caos {' '.join(words)}`", *costs(done)


def networks(_: argparse.Namespace) -> Iterator[Row]:
    yield "`yardstick` of three 64-unit networks", "agent 0's range", "time", "CPU time", "peak MB"
    for title, sampling in (("greedy", False), ("sampling", True)):
        done = run([*JOBS, "networks", json.dumps({"sampling": sampling})])
        yield title, "{low:.3f} to {high:.3f}".format_map(json.loads(done.output)), *costs(done)


def costs(done: Run) -> Row:
    return f"{done.seconds:.1f} s", f"{done.cpu_seconds:.1f} s", f"{done.megabytes:,.0f}"


def growth(_: argparse.Namespace) -> Iterator[Row]:
    yield "ten times the", "job grows", "time grows", "memory grows"
    # Every agent may send to every other, so the job is the square of their number.
    for key, size in (("episodes", 10), ("horizon", 10), ("agents", 100)):
        grown, _memory = job("growth", key=key)
        yield key, str(size), f"{grown['seconds']:.1f}", f"{grown['bytes']:.1f}"


def giant(_: argparse.Namespace) -> Iterator[Row]:
    yield "one PettingZoo episode", "time", "peak MB"
    ours, memory = job("long_episode", agents=100, arms=100, horizon=10_000, prior="uniform")
    yield "100 agents, 100 arms, 10,000 rounds", f"{ours['seconds']:.1f} s", memory


def main() -> None:
    every = [stepping, start, commands, solver, growth, giant, reach]
    every += [exact, bounds, settled, values, networks]
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--turns", type=int, default=101, help="how often stepping is timed")
    parser.add_argument("--dense", metavar="COMMAND", help="a two-arm solver of AGENTS HORIZON")
    parser.add_argument("--optpol", metavar="COMMAND", help="a solo solver of ARMS HORIZON")
    parser.add_argument(
        "--gains", type=Path, metavar="FILE", help=f"other games for exact, like {KNOWN_GAINS.name}"
    )
    options = parser.parse_args()
    for name in options.only:
        for number, row in enumerate(parts[name](options)):
            print("| " + " | ".join(row) + " |", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main()
