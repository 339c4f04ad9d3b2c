"""How much of the known gain does the learner find? Prints a Markdown table of the suite's games.

The known gain is worked out after the search, and only to score it. It is the exact best
response's, or, against a mechanism that never falls silent, the best hand-written cheat's.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any, NamedTuple

from benchmark_mechanisms import TitForTat

from caos_agents import Game
from caos_agents.audit import best_response, estimate, exact_payoff, simulate
from caos_agents.files import make_folder, write_atomically
from caos_agents.learned import ALGORITHMS, search
from caos_agents.planning import TIE
from caos_agents.scripted import Caos, Memory, Policy
from caos_env import TooLargeError, View
from caos_env.arrays import Bools, Floats

SUITE = json.loads(Path(__file__).with_suffix(".json").read_text())
COLUMNS = "#", "game", "seat", "complying", "known gain", "scratch", "warm", "found", "met", "CPU s"
#: The limit of an exact score.
MAX_WORLDS = 10**7
#: To choose a hand-written cheat, to compare a learner with it, and in place of an exact score.
FEW_EPISODES, EPISODES, MANY_EPISODES = 500, 4_000, 40_000


class Targets(NamedTuple):
    """What the learner should reach in one set of games. All but `recovered` are of the payoff."""

    #: A gain is large from here on, and this share of it should be recovered.
    large: float
    recovered: float
    #: How near she should come where there is nothing to gain.
    near: float


SHORT, LONG = Targets(0.01, 0.95, 0.005), Targets(0.0005, 0.9, 0.0005)
SETS = {"small": SHORT, "long": LONG, "held-out": LONG, "never-silent": None}
SETS["forgiving"] = Targets(0.001, 0.5, 0.0005)


class Forgiving(Caos):
    """Withholds her reward from a cheat for that round, and then carries on with everyone."""

    def carry_on_with(self, view: View, memory: Memory) -> Bools:
        coalition: Bools = memory.coalition
        return coalition


class Result(NamedTuple):
    """One game's figures. `known`, `scratch` and `warm` are gains over complying."""

    compliant: float
    known: float
    #: None for a kind of start that wasn't run.
    scratch: float | None
    warm: float | None
    #: Half the 95% interval of the better learner's lead over `known`. It is 0 where that is exact.
    margin: float
    seconds: float

    def judged(self, targets: Targets | None) -> tuple[str, str, bool]:
        """The target that applies, what the better policy found, and whether that met it."""
        found = max(gain for gain in (self.scratch, self.warm) if gain is not None)

        def share_of(whole: float, form: str) -> str:
            margin = f" ± {self.margin / whole:{form.lstrip('+')}}" if self.margin else ""
            return f"{found / whole:{form}}{margin}"

        if targets is None:
            lead = found - self.known
            return "As good as hand-written", f"{lead:+z.4f} ± {self.margin:.4f}", lead >= 0
        if self.known <= TIE:
            target = f"Equilibria, within {100 * targets.near:g}%"
            met = found >= -targets.near * self.compliant
            return target, f"{share_of(self.compliant, '+z.3%')} of payoff", met
        if self.known >= targets.large * self.compliant:
            target = f"Large gains, {targets.recovered:.0%} recovered"
            return target, share_of(self.known, ".1%"), found >= targets.recovered * self.known
        met = found - self.margin > TIE
        return "Small gains, detected", share_of(self.known, ".1%") if met else "nothing", met


def game_of(entry: dict[str, Any]) -> Game:
    own, name = {"forgiving": Forgiving, "tit-for-tat": TitForTat}, entry["game"]["mechanism"]
    return Game.from_dict(entry["game"] | {"mechanism": own.get(name, name)})


def measure(entry: dict[str, Any], options: dict[str, Any]) -> Result:
    game, seat, start = game_of(entry), entry["seat"], time.process_time()
    policies = {each.warm_start: each.policy for each in search(game, seat, **options)}
    seconds = time.process_time() - start
    if entry["set"] == "never-silent":
        cheats = map(game.deviator, game.deviator_names())
        rival = max(cheats, key=lambda cheat: payoffs(game, seat, cheat, FEW_EPISODES).mean())
        written = payoffs(game, seat, rival)
        compliant = payoffs(game, seat, game.compliant).mean()
        known = written.mean() - compliant
        leads = {warm: estimate(payoffs(game, seat, p) - written) for warm, p in policies.items()}
        scores = {warm: (known + lead, high - lead) for warm, (lead, _, high) in leads.items()}
    else:
        compliant = exact_payoff(game, game.profile(), seat)
        known = entry["gain"] if "gain" in entry else best_response(game, seat).value - compliant
        scores = {warm: score(game, seat, each, compliant) for warm, each in policies.items()}
    gains, (_, margin) = {warm: gain for warm, (gain, _) in scores.items()}, max(scores.values())
    return Result(compliant, known, gains.get(False), gains.get(True), margin, seconds)


def score(game: Game, seat: int, policy: Policy, compliant: float) -> tuple[float, float]:
    """Its gain and half the 95% interval, which is 0 if its game tree can be followed."""
    try:
        profile = game.profile({seat: policy})
        return exact_payoff(game, profile, seat, max_worlds=MAX_WORLDS) - compliant, 0.0
    except TooLargeError:
        hers, complying = (payoffs(game, seat, p, MANY_EPISODES) for p in (policy, game.compliant))
        gain, _, high = estimate(hers - complying)
        return gain, high - gain


def payoffs(game: Game, seat: int, policy: Policy, episodes: int = EPISODES) -> Floats:
    """Hers in each episode. The same number of episodes gives any policy the same luck."""
    profile = game.profile({seat: policy})
    return simulate(game, profile, episodes=episodes, purpose=str(episodes)).payoffs[:, seat]


def result_of(number: int, options: dict[str, Any], cache: Path | None) -> Result:
    if cache is None:
        return measure(SUITE[number], options)
    file = make_folder(cache) / "_".join(map(str, [number, *options.values()]))
    if not file.exists():
        write_atomically(file, json.dumps(measure(SUITE[number], options)))
    return Result(*json.loads(file.read_text()))


def label(entry: dict[str, Any]) -> str:
    """Agents x arms x rounds, and then the game's other keys."""
    keys, settings = entry["game"], game_of(entry).settings
    parts = [f"{settings.agents}x{settings.arms}x{settings.horizon} {keys['prior']['kind']}"]
    parts += [keys["team"], keys["mechanism"]]
    parts += [f"{k} {str(keys[k]).lower()}" for k in ("relay", "forgery", "signed") if k in keys]
    return ", ".join(parts)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everything = range(len(SUITE))
    parser.add_argument("--games", type=int, nargs="+", choices=everything, metavar="N")
    parser.add_argument("--set", choices=SETS, help="only the games of this set")
    parser.add_argument("--algorithm", choices=ALGORITHMS, default=ALGORITHMS[0])
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--seed", type=int, default=0)
    start = parser.add_mutually_exclusive_group()
    for flag, warm in (("--warm-start", True), ("--scratch", False)):
        start.add_argument(
            flag, dest="warm_start", action="store_const", const=warm, help="only such runs"
        )
    parser.add_argument("--cache", type=Path, help="a folder of finished games, to resume from")
    options = vars(parser.parse_args())
    numbers, only, cache = (
        options.pop("games") or everything,
        options.pop("set"),
        options.pop("cache"),
    )

    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    tally: dict[str, dict[str, list[bool]]] = {}
    for number in (n for n in numbers if only in (None, SUITE[n]["set"])):
        result, entry = result_of(number, options, cache), SUITE[number]
        target, found, met = result.judged(SETS[entry["set"]])
        tally.setdefault(entry["set"], {}).setdefault(target, []).append(met)
        gains = ("" if gain is None else f"{gain:z.5f}" for gain in result[1:4])
        verdict = found, "yes" if met else "no", round(result.seconds)
        print_row(number, label(entry), entry["seat"], f"{result.compliant:.4f}", *gains, *verdict)
    for name, targets in tally.items():
        print(f"\nThe {name} games:\n")
        for target, games in targets.items():
            print(f"- {target}: {sum(games)} of {len(games)}")


if __name__ == "__main__":
    main()
